"""One hidden yes/no outcome: its specification, and the results of fitting it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.errors import BoundaryWarning, InputError, check_choice, listing, warn
from rrstats.base.hidden.margins import MarginalEffects
from rrstats.base.hidden.results import HiddenStateResults
from rrstats.base.hidden.specification import HiddenSpecification, Moments, Shares
from rrstats.base.inference.estimates import INTERVAL, INTERVAL_NAMES, Estimand, Fit, tabulate
from rrstats.base.inference.measures import PROPORTION
from rrstats.base.inference.profile import drop_for
from rrstats.base.reporting.results import require_model_based
from rrstats.base.reporting.summary import Content
from rrstats.base.specifying.links import BINARY_LINKS
from rrstats.base.specifying.specification import ModelState

# The table of the shares without and with the outcome.
PREVALENCE = {"all": PROPORTION}
_CURVE_DROPS = np.linspace(0.125, 3.5, 28) ** 2 / 2


@dataclass(frozen=True, kw_only=True, eq=False)
class PrevalenceSpecification(HiddenSpecification):
    takes_by = True

    def _which_edge(self, fit: Fit) -> str:
        return f" (the prevalence is {int(fit.coefficients.values[0] > 0)})"


P = TypeVar("P", bound=PrevalenceSpecification)


def prevalence_quantities(
    shares: Shares, moment: Callable[[Array], tuple[float, Array]]
) -> dict[str, Estimand]:
    """What `prevalence` and `get_margeff` ask for. `moment` is as `Moments.from_counts`."""
    objective, link = shares.objective, BINARY_LINKS[shares.response.link]
    found: dict[str, Estimand] = {"shares": shares}
    found["moment"] = Moments(objective.reports, moment, ["all"])
    if (slopes := MarginalEffects(objective.parameters, link, dummy=False)).labels:
        found |= {"slopes": slopes, "changes": MarginalEffects(objective.parameters, link, True)}
    return found


def margins_name(model: ModelState, dummy: bool) -> str:
    if not slopes_of(model).any():
        raise InputError("Marginal effects need a covariate. Add one to the formula.")
    return "changes" if dummy else "slopes"


def slopes_of(model: ModelState) -> Array:
    return np.asarray((model.roles == "outcome") & ~model.is_intercept)


def check_logit(model: ModelState) -> None:
    if model.response.link != "logit":
        raise InputError(
            f"Coefficients under link={model.response.link!r} are not log odds ratios. "
            "Use get_margeff(), or fit with link='logit'."
        )


def table_by_level(
    model: ModelState, by: Any, modelled: bool, row: Callable[[Any, Array | None], pd.DataFrame]
) -> pd.DataFrame:
    """A `row` for each level and its mask. A `modelled` estimate needs `by` in the formula."""
    if by is None:
        return row("all", None)
    rows = []
    for level, domain in (levels := _domains(model, by, modelled)).items():
        try:
            rows.append(row(level, domain))
        except InputError as error:
            raise InputError(f"In the level {level!r} of by: {error}") from error
    index = pd.Index(list(levels), name=by if isinstance(by, str) else None)
    return pd.concat(rows).set_axis(index)


def _domains(model: ModelState, by: Any, modelled: bool) -> Mapping[Any, Array]:
    sample = model.specification.sample
    model.specification.parameters.covariates.check_unchanged()
    codes, levels = sample.groups(by, "by", needed=False)
    name = by if isinstance(by, str) else getattr(by, "name", None)
    if modelled and not model.intercept_only and name not in sample.equation.variables:
        raise InputError(
            f"by={name or 'an array'!r} is not a covariate of the model, so the fitted "
            "probabilities do not reflect it. Add that column to the formula."
        )
    return {level: codes == code for code, level in enumerate(levels)}


@dataclass(frozen=True)
class Profile:
    """What `profile` returns.

    Attributes
    ----------
    curve : DataFrame
        `prevalence`, and its `likelihood` relative to the maximum.
    intervals : DataFrame
        The confidence interval, and the prevalences whose likelihood is at least 1/8 and 1/16.
    """

    curve: pd.DataFrame
    intervals: pd.DataFrame

    def __repr__(self) -> str:
        return f"Profile likelihood of the prevalence\n{self.intervals}"


class PrevalenceResults(HiddenStateResults[P]):
    """A fitted `RRBinary`, or a logically defined outcome."""

    _estimators: tuple[str, ...] = ("mle", "moment")

    def prevalence(
        self, estimator: str = "mle", by: Any = None, *, alpha: float = 0.05, ci: str | None = None
    ) -> pd.DataFrame:
        """The share of people who have the outcome.

        Parameters
        ----------
        estimator : str
            ``"mle"`` or ``"moment"``; for a logical outcome also ``"complete_case"`` or
            ``"all_available"``. Only maximum likelihood uses the covariates: it averages the
            fitted probabilities, and its error includes the sampling of the covariates.
        by : str, optional
            A column whose levels each get a row. Without covariates each level gets its own fit.
            With covariates, the column must be among them.
        alpha : float
            One minus the intervals' coverage.
        ci : {"profile", "wald"}, optional
            By default, profile for an unweighted fit without covariates, and else Wald on the
            logit scale. Moment estimates take plain Wald intervals.

        Returns
        -------
        DataFrame
            The row ``all``, or one for each level of `by`.
        """
        check_choice("estimator", estimator, self._estimators)
        if estimator == "moment" and ci not in (None, "wald"):
            raise InputError("Moment estimates have Wald intervals only. Use estimator='mle'.")
        table = table_by_level(
            self._state.model,
            by,
            estimator == "mle",
            lambda _, domain: self._prevalence(estimator, domain, ci, alpha),
        )
        self._warn_about(table, estimator, announced=by is None and estimator == "mle")
        return table

    def odds_ratios(self, alpha: float = 0.05, *, ci: str | None = None) -> pd.DataFrame:
        """The exponentials of the outcome's coefficients.

        Parameters
        ----------
        alpha : float
            One minus the intervals' coverage.
        ci : {"wald", "profile"}, optional
            As in `conf_int`.

        Returns
        -------
        DataFrame
            A row for each coefficient. The intercept's is the baseline odds.
        """
        check_logit(self._state.model)
        return self._odds_ratios(alpha, self._state.model.roles == "outcome", ci)

    def get_margeff(self, *, dummy: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """Average marginal effects on the probability of the outcome.

        As in statsmodels, each is the derivative in one column of the design matrix, averaged
        over the sample, with the covariates held fixed in its error. So ``x`` and ``I(x ** 2)``
        count as unrelated columns.

        Parameters
        ----------
        dummy : bool
            For 0/1 columns, give the change from the reference level in place of a derivative.
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        DataFrame
            A row for each column but the intercept.
        """
        name = margins_name(self._state.model, bool(dummy))
        return tabulate(self._state.estimate(name), alpha)

    def profile(self, alpha: float = 0.05) -> Profile:
        """The profile likelihood of the prevalence.

        Parameters
        ----------
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        Profile
            The curve, with its support and confidence intervals.
        """
        require_model_based(self._state, "A profile likelihood")
        shares = self._state.estimate("shares")
        estimate = shares.value[1]

        def limits(drop: float) -> Array:
            return shares.profile_limits([PROPORTION], drop)[0]

        drops = {f"{100 * (1 - alpha):.6g}%": drop_for(alpha), "1/8": np.log(8), "1/16": np.log(16)}
        intervals = pd.DataFrame([limits(drop) for drop in drops.values()], list(drops), INTERVAL)
        intervals.insert(0, "estimate", estimate)
        # A limit at 0 or 1 is where the range ended, not where the likelihood fell this far.
        points = [(estimate, 1.0)] + [
            (limit, np.exp(-drop))
            for drop in _CURVE_DROPS
            for limit in limits(drop)
            if 0 < limit < 1
        ]
        return Profile(
            pd.DataFrame(sorted(points), columns=["prevalence", "likelihood"]), intervals
        )

    def _warn_about(self, table: pd.DataFrame, estimator: str, announced: bool) -> None:
        estimate = table["estimate"].to_numpy()
        messages = []
        if (outside := (estimate < -1e-12) | (estimate > 1 + 1e-12)).any():
            messages.append(
                f"The moment estimate for {listing(table.index[outside])} lies outside 0 to 1. "
                "estimator='mle' stays in the range."
            )
        messages += filter(None, [self._lacking_intervals(table)])
        if not (messages or announced) and (edge := (estimate == 0) | (estimate == 1)).any():
            messages.append(
                f"The prevalence for {listing(table.index[edge])} lies on the edge of its range."
            )
        if messages:
            warn(" ".join(messages), BoundaryWarning)

    def _prevalence(
        self, estimator: str, domain: Array | None, ci: str | None, alpha: float
    ) -> pd.DataFrame:
        """A table of one row."""
        if estimator == "moment":
            return tabulate(self._state.estimate("moment", domain), alpha)

        def moments() -> pd.DataFrame | None:
            try:
                return self._prevalence("moment", domain, ci, alpha) if estimator == "mle" else None
            except InputError:
                return None

        shares = self._state.estimate("shares" if estimator == "mle" else estimator, domain)
        return self._tabulate(shares, alpha, ci, PREVALENCE, moments)

    def _profile_interval(self, parameter: int, alpha: float) -> Any:
        limits = self._state.estimate("shares").profile_limits([PROPORTION], drop_for(alpha))
        return BINARY_LINKS[self._state.model.response.link].scale.forward(limits[0])

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        model, table = self._state.model, self._prevalence("mle", None, None, alpha)
        kind = INTERVAL_NAMES[self._state.estimate("shares").interval_kind(None)]
        averaged = "" if model.intercept_only else " averaged over the sample"
        content.tables.append((f"Prevalence{averaged}, {level} {kind} interval", table))
        self._add_coefficients(content, alpha)
        if not model.intercept_only and model.response.link == "logit":
            ratios = self._odds_ratios(alpha, slopes_of(model))
            content.tables.append(("Odds ratios", ratios))
        content.notes += filter(None, [self._lacking_intervals(table), self._if_swamped(table)])

    def _if_swamped(self, table: pd.DataFrame) -> str | None:
        """When a device's noise rules a rare trait's error, its Wald interval lies too high."""
        state, (share, error) = self._state, table.iloc[0, :2]
        wald = state.cov_type.model_based and not state.model.intercept_only and self.converged
        noisy = error**2 > 2 * share * (1 - share) / self.nobs
        if not (wald and noisy and error > 0.2 * min(share, 1 - share)):
            return None
        return (
            "The device's noise is large beside this prevalence, so its interval can cover too "
            "little. That of prevalence('moment') covers better."
        )
