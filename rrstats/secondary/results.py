"""Results for a secondary outcome."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.errors import Unavailable
from rrstats.base.fits import Fit
from rrstats.base.optimizers import Search
from rrstats.base.results import Estimates, Results
from rrstats.base.summary import Content
from rrstats.base.variance import Variance

_POOR_OVERLAP = 0.01


class SecondaryResults(Results):
    """A fitted `SecondaryOutcome`."""

    def __init__(
        self, model: Any, fit: Fit, estimates: Estimates, variance: Variance, search: Search
    ) -> None:
        super().__init__(model, fit, estimates, variance, search)
        self._family = model._glm.family
        self._prediction_scale = self._family.scale
        weighting = "inverse-probability" if model.propensity is None else "doubly"
        self._estimator = f"{weighting} weighted {model.family} regression"

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """exp of the coefficients, for ``family="binomial"``. The intercept's row is an odds.

        Parameters
        ----------
        alpha : float
            One minus the intervals' coverage.
        """
        if self.model.family != "binomial":
            raise Unavailable(
                f"family={self.model.family!r} has no odds ratios. See params and summary()."
            )
        return self._odds_ratios(alpha, np.ones(len(self.params), dtype=bool))

    def _require_likelihood(self, what: str) -> NoReturn:
        raise Unavailable(
            f"{what} needs a true likelihood, and a weighted estimating equation is not one. "
            "Use wald_test or wald_test_terms."
        )

    def _prediction_errors(self, x: Array) -> Array:
        glm = self.model._glm
        spread = np.sqrt(np.maximum(((self._estimates.working_covariance @ x) * x).sum(axis=0), 0))
        slope = glm.spread * self._family.variance(glm.mean(self._fit.point, x))
        return np.where(self._fit.undetermined(x.T), np.nan, slope * spread)[:, None]

    def _problems(self) -> list[tuple[str, type[Warning]]]:
        return super()._problems() + [(doubt, UserWarning) for doubt in self.model._phases.doubts]

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        family, phases, propensity = self._family, self.model._phases, self.model._propensity
        slopes = np.arange(len(self.params)) != self.model._covariates.constant(
            self.model._equation
        )
        if family.ratios and slopes.any():
            ratios = self._odds_ratios(alpha, slopes)
            content.tables.append((f"{family.ratios}, {level} Wald intervals", ratios))
        everything = np.ones(len(self.params), dtype=bool)
        design = {
            "cohort": np.round(phases.sizes).astype(int),
            "sampled": phases.survey.units.astype(int),
            "weight": 1 / phases.survey.fraction,
        }
        content.tables += [
            (f"Coefficients ({family.unit})", self._coefficients(alpha, everything)),
            (f"Strata of {phases.name}", pd.DataFrame(design, phases.strata.labels)),
        ]
        if propensity and min(propensity.limits[0], 1 - propensity.limits[1]) < _POOR_OVERLAP:
            content.notes.append(
                f"Some propensities are within {_POOR_OVERLAP} of 0 or 1. A few large weights can "
                "then decide the estimates, and the standard errors tend to be too small."
            )
