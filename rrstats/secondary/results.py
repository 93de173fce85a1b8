"""Results for a secondary outcome."""

from typing import Any, ClassVar, NoReturn

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.errors import Unavailable
from rrstats.base.fitting.fits import Fit
from rrstats.base.fitting.optimizers import Search
from rrstats.base.fitting.variance import Variance
from rrstats.base.reporting.results import Estimates, Results
from rrstats.base.reporting.summary import Content
from rrstats.base.storage.keeping import Kept, answer
from rrstats.secondary.glm import FAMILIES

_POOR_OVERLAP = 0.01


class SecondaryResults(Results):
    """A fitted `SecondaryOutcome`."""

    _kept: ClassVar[dict[str, Kept]] = {
        "slopes": answer("_slopes"),
        "strata": answer("_strata"),
        "poor overlap": answer("_poor_overlap"),
    }

    def __init__(
        self, model: Any, fit: Fit, estimates: Estimates, variance: Variance, search: Search
    ) -> None:
        super().__init__(model, fit, estimates, variance, search)
        self._family = FAMILIES[model.family]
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

    def _problems(self) -> list[tuple[str, type[Warning]]]:
        return super()._problems() + [(doubt, UserWarning) for doubt in self.model._phases.doubts]

    def _slopes(self) -> Array:
        return np.arange(len(self.params)) != self.model._covariates.constant(self.model._equation)

    def _strata(self) -> tuple[str, pd.DataFrame]:
        phases, column = self.model._phases, self.model._options["sampled_on"]
        design = {
            "cohort": np.round(phases.sizes).astype(int),
            "sampled": phases.survey.units.astype(int),
            "weight": 1 / phases.survey.fraction,
        }
        name = column if isinstance(column, str) else getattr(column, "name", None)
        return f"Strata of {name or 'sampled_on'}", pd.DataFrame(design, phases.strata.labels)

    def _poor_overlap(self) -> bool:
        fitted = self.model._propensity
        return fitted is not None and min(fitted.limits[0], 1 - fitted.limits[1]) < _POOR_OVERLAP

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        family, slopes = self._family, self._slopes()
        if family.ratios and slopes.any():
            ratios = self._odds_ratios(alpha, slopes)
            content.tables.append((f"{family.ratios}, {level} Wald intervals", ratios))
        everything = np.ones(len(self.params), dtype=bool)
        content.tables += [
            (f"Coefficients ({family.unit})", self._coefficients(alpha, everything)),
            self._strata(),
        ]
        if self._poor_overlap():
            content.notes.append(
                f"Some propensities are within {_POOR_OVERLAP} of 0 or 1. A few large weights can "
                "then decide the estimates, and the standard errors tend to be too small."
            )
