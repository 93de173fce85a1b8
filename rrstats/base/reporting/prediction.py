"""Predictions with their errors."""

from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.fitting.variance import Variance
from rrstats.base.reporting.tables import INTERVAL, Scale, wald_table


def label_rows(values: Array, index: pd.Index, labels: list[str] | None) -> Any:
    """A Series if each row has one prediction, and else a DataFrame with these columns."""
    if labels is None:
        return pd.Series(values[:, 0], index=index)
    return pd.DataFrame(values, index=index, columns=labels)


class Prediction:
    """What `get_prediction` returns.

    Attributes
    ----------
    predicted, se : Series or DataFrame
        The predictions and their delta-method standard errors. `predicted_mean` and `se_mean`
        are the same.
    """

    def __init__(self, predicted: Any, std_err: Array, scale: Scale, variance: Variance) -> None:
        self.predicted = self.predicted_mean = predicted
        labels = list(predicted.columns) if predicted.ndim == 2 else None
        self.se = self.se_mean = label_rows(std_err, predicted.index, labels)
        self._scale, self._variance = scale, variance

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Estimates and Wald intervals. A row with several predictions gets one line for each."""
        index = self.predicted.index
        if self.predicted.ndim == 2:
            labels = self.predicted.columns
            levels = [index.get_level_values(k).repeat(len(labels)) for k in range(index.nlevels)]
            index = pd.MultiIndex.from_arrays([*levels, np.tile(labels, len(index))])
        estimate, std_err = np.ravel(self.predicted), np.ravel(self.se)
        return wald_table(estimate, std_err, self._variance.quantile(alpha), index, self._scale)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The two limits of `summary_frame`, as an array."""
        return self.summary_frame(alpha)[INTERVAL].to_numpy()
