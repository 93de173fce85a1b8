"""What results say about a random intercept."""

from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.errors import InputError, check_alpha, check_switch
from rrstats.base.hidden.results import HiddenStateResults
from rrstats.base.hidden.specification import LatentSpecification
from rrstats.base.inference.estimates import Estimate
from rrstats.base.inference.tables import INTERVAL, estimate_table, tabulate
from rrstats.base.specifying.response import Response
from rrstats.randomized.grouped.search import RESIDUAL
from rrstats.randomized.grouped.specification import GroupedSpecification


class GroupedResults(HiddenStateResults[LatentSpecification]):
    def variance_components(self, alpha: float = 0.05) -> pd.DataFrame:
        """How much the groups of a random intercept differ.

        Parameters
        ----------
        alpha : float
            One minus the intervals' coverage. They are Wald's for the log deviation, or at a
            deviation of 0 the profile likelihood's.

        Returns
        -------
        DataFrame
            The intercept's `sd` and `variance`, and `icc`: its share of the variance on the
            link's latent scale.
        """
        self._require_groups("variance_components")
        line = tabulate(self._state.estimate("log_sd"), alpha).iloc[0]
        with np.errstate(over="ignore", divide="ignore"):
            sd = np.exp(line[["estimate", *INTERVAL]].to_numpy(float))
            icc = 1 / (1 + RESIDUAL[self._state.model.response.link] / sd**2)
            values = np.array([sd, sd**2, icc])
        errors = values[:, 0] * [1, 2, 2 * (1 - icc[0])] * line["std_err"]
        return estimate_table(
            [values[:, 0], errors, values[:, 1:]], ["sd", "variance", "icc"], alpha
        )

    def group_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each group's random intercept, given its answers, with the parameters at their estimates.

        Parameters
        ----------
        alpha : float
            One minus the intervals' coverage. They take each posterior to be normal.

        Returns
        -------
        DataFrame
            A row for each group: the posterior mean and deviation, and `mode`, which lme4 gives.
        """
        check_alpha(alpha)
        self._require_groups("group_effects")
        specification = self._state.model.specification
        assert isinstance(specification, GroupedSpecification)
        mean, spread, mode = specification.group_effects(self._state.fit.maximum.point)
        return tabulate(Estimate(mean, spread**2, specification.levels), alpha).assign(mode=mode)

    def test_random_intercept(self) -> pd.DataFrame:
        """Test that the groups do not differ.

        Returns
        -------
        DataFrame
            The row ``likelihood_ratio``. A deviation of 0 is on the edge of its range, so the
            p-value is half the chi-square's, or 1 if that is the estimate.
        """
        self._require_groups("test_random_intercept")
        return self._state.table("random intercept")

    def predict(
        self, exog: Any = None, transform: bool = True, *, conditional: bool = False
    ) -> Any:
        """The probability of the trait, for the fitted rows or for new ones.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New covariates, or by default the fitted rows. A row with a missing one gives NaN.
        transform : bool
            False means that `exog` already holds the columns of the design matrix.
        conditional : bool
            With a random intercept: in a typical group, whose intercept is 0, and not averaged
            over the groups.

        Returns
        -------
        Series
            A value for each row.
        """
        return self._labelled(*self._rows(exog, transform, conditional))

    def get_prediction(
        self, exog: Any = None, transform: bool = True, *, conditional: bool = False
    ) -> Any:
        """Predict, with standard errors and intervals.

        Parameters
        ----------
        exog, transform, conditional : optional
            As in `predict`.

        Returns
        -------
        Prediction
            Its ``summary_frame()`` is the table.
        """
        return self._with_errors(*self._rows(exog, transform, conditional))

    def _is_conditional(self, conditional: Any) -> bool:
        if check_switch("conditional", conditional):
            self._require_groups("conditional=True")
        return bool(conditional)

    def _rows(self, exog: Any, transform: bool, conditional: Any) -> tuple[Any, Any, Response]:
        x, index, response = self._state.model.rows_to_predict(exog, transform)
        return x, index, response.within_group() if self._is_conditional(conditional) else response

    def _require_groups(self, what: str) -> None:
        if not self._state.model.response.is_marginal:
            raise InputError(
                f"{what} needs a fit with random_intercept. Give the model that option."
            )

    def _edge_interval(self, parameter: int, alpha: float) -> Any:
        state = self._state
        if state.model.response.is_marginal and parameter == len(state.params) - 1:
            return tabulate(state.estimate("log_sd"), alpha)[INTERVAL].to_numpy()[0]
        return super()._edge_interval(parameter, alpha)

    def _coefficient_profile(self, parameter: int, alpha: float) -> Any:
        if self._state.model.response.is_marginal and np.isinf(self._state.params[parameter]):
            return self._edge_interval(parameter, alpha)
        return super()._coefficient_profile(parameter, alpha)
