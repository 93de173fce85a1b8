"""Predictions with their errors: by the delta method, or from draws."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array, row_blocks
from rrstats.base.inference.estimates import NORMAL, Estimate
from rrstats.base.inference.measures import IDENTITY, Scale
from rrstats.base.inference.tables import INTERVAL, tabulate
from rrstats.base.inference.variance import CovType
from rrstats.base.specifying.response import Response


class Prediction:
    """What `get_prediction` returns.

    Attributes
    ----------
    predicted, se : Series or DataFrame
        The predictions and their delta-method standard errors, or else their posterior means and
        deviations. `predicted_mean` and `se_mean` are the same.
    """

    def __init__(
        self, *predicted_and_errors: Any, scale: Scale = IDENTITY, cov_type: CovType = NORMAL
    ) -> None:
        self.predicted, self.se = self.predicted_mean, self.se_mean = predicted_and_errors
        self._scale, self._cov_type = scale, cov_type

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The predictions, with their errors and intervals.

        Parameters
        ----------
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        DataFrame
            A row with several predictions gets one line for each.
        """
        return self._table(alpha)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The two limits of `summary_frame`.

        Parameters
        ----------
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        ndarray
            The lower and the upper limit, as columns.
        """
        return self.summary_frame(alpha)[INTERVAL].to_numpy()

    def _table(self, alpha: float) -> pd.DataFrame:
        index = self.predicted.index
        if self.predicted.ndim == 2:
            labels = self.predicted.columns
            levels = [index.get_level_values(k).repeat(len(labels)) for k in range(index.nlevels)]
            index = pd.MultiIndex.from_arrays([*levels, np.tile(labels, len(index))])
        values, variances = np.ravel(self.predicted), np.ravel(self.se) ** 2
        return tabulate(Estimate(values, variances, index, self._scale, self._cov_type), alpha)


class PosteriorPrediction(Prediction):
    """Posterior means and deviations of the predictions, with credible intervals."""

    def __init__(self, response: Response, draws: Array, x: Array, index: pd.Index) -> None:
        self._response, self._draws, self._x = response, draws, x
        both = self._summarise(lambda values: (values.mean(1), values.std(1, ddof=1)))
        super().__init__(*(response.labelled(each, index) for each in both))

    def _summarise(self, statistics: Callable[[Array], Any]) -> Array:
        """Two statistics of each prediction's draws, each as rows by predictions."""
        summary = np.full((2, self._response.outputs, self._x.shape[1]), np.nan)
        complete = np.flatnonzero(~np.isnan(self._x).any(axis=0))
        for block in row_blocks(len(complete), len(self._draws) * self._response.outputs):
            rows = complete[block]
            summary[:, :, rows] = statistics(self._response(self._draws, self._x[:, rows]))
        return summary.transpose(0, 2, 1)

    def _table(self, alpha: float) -> pd.DataFrame:
        table = super()._table(alpha)
        limits = self._summarise(lambda values: np.quantile(values, [alpha / 2, 1 - alpha / 2], 1))
        table[INTERVAL] = limits.reshape(2, -1).T
        return table
