"""One hidden yes/no outcome: its specification, and the results of fitting it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.averaging.averages import Averages
from rrstats.base.averaging.groups import Groups
from rrstats.base.averaging.marginal_effects import marginal_quantities
from rrstats.base.averaging.prevalence import FittedPrevalence, check_logit, slopes_of
from rrstats.base.errors import check_alpha, check_choice
from rrstats.base.hidden.beta_interval import Binomial, beta_limits, refusal
from rrstats.base.hidden.results import HiddenStateResults
from rrstats.base.hidden.specification import HiddenSpecification, L, Moments, Shares
from rrstats.base.inference.estimates import INTERVAL_NAMES, Estimand, Fit
from rrstats.base.inference.measures import PROPORTION
from rrstats.base.inference.profile import drop_for
from rrstats.base.inference.tables import INTERVAL
from rrstats.base.reading.sample import Sample
from rrstats.base.reporting.results import require_model_based
from rrstats.base.reporting.summary import Content
from rrstats.base.specifying.links import BINARY_LINKS

# The table of the shares without and with the outcome.
PREVALENCE = {"all": PROPORTION}
_CURVE_DROPS = np.linspace(0.125, 3.5, 28) ** 2 / 2


@dataclass(frozen=True, kw_only=True, eq=False)
class PrevalenceSpecification(HiddenSpecification):
    binomial: Callable[[], Binomial]

    def __post_init__(self) -> None:
        tables = {**self.tables, "binomial": lambda fit: self.binomial().table(self.sample.people)}
        object.__setattr__(self, "tables", tables)

    def _which_edge(self, fit: Fit) -> str:
        return f" (the prevalence is {int(fit.coefficients.values[0] > 0)})"


def prevalence_quantities(
    sample: Sample, shares: Shares, moment: Callable[[Array], tuple[Any, Array]]
) -> dict[str, Estimand]:
    """What `prevalence` and `get_margeff` ask for. `moment` is as `Moments.from_counts`."""
    objective = shares.objective
    found = {"shares": shares, "moment": Moments(objective.reports, moment, ["all"])}
    return found | marginal_quantities(Averages(sample, shares.response), objective.parameters)


def _is_beta(ci: Any) -> bool:
    check_choice("ci", "wald" if ci is None else ci, ["profile", "wald", "beta"])
    return bool(ci == "beta")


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


class PrevalenceResults(FittedPrevalence, HiddenStateResults[L]):
    """A fitted `RRBinary`, or a logically defined outcome."""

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
        check_alpha(alpha)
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

    def _whole(self, quantity: str, ci: str | None, alpha: float) -> pd.DataFrame:
        if not _is_beta(ci):
            return super()._whole(quantity, ci, alpha)
        row, table = self._binomial(quantity), super()._whole(quantity, "wald", alpha)
        found, own = (
            self._state.estimate(name) for name in (row["quantity"] or quantity, quantity)
        )
        table[INTERVAL] = [beta_limits(found, own.cov_type.df, row, alpha)]
        return table

    def _by_group(
        self, by: Any, standardize: Any, quantity: str, ci: str | None, alpha: float
    ) -> tuple[Groups, list[Any], list[pd.DataFrame]]:
        if not _is_beta(ci):
            return super()._by_group(by, standardize, quantity, ci, alpha)
        row, specification = self._binomial(quantity), self._state.model.specification
        assert isinstance(specification, PrevalenceSpecification)
        groups, own, tables = super()._by_group(by, standardize, quantity, "wald", alpha)
        with warnings.catch_warnings(action="ignore"):
            others = self._groups(by, standardize, row["quantity"] or quantity)
        people = specification.sample.people * specification.binomial().counted
        for k, table in enumerate(tables):
            found = own[k] if row["quantity"] in ("", quantity) else self._of_group(others, k)
            row["counted"] = people[groups.averaged(k)].sum()
            table[INTERVAL] = [beta_limits(found, own[k].cov_type.df, row, alpha)]
        return groups, own, tables

    def _binomial(self, quantity: str) -> pd.Series:
        if quantity == "shares" and not self._state.model.intercept_only:
            raise refusal("estimator='mle' with covariates")
        return self._state.table("binomial").iloc[0].copy()

    def _profile_interval(self, parameter: int, alpha: float) -> Any:
        if not self._state.model.intercept_only:
            return np.nan, np.nan
        limits = self._state.estimate("shares").profile_limits([PROPORTION], drop_for(alpha))
        return BINARY_LINKS[self._state.model.response.link].scale.forward(limits[0])

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        model, table = self._state.model, self._whole("shares", None, alpha)
        kind = INTERVAL_NAMES[self._state.estimate("shares").interval_kind(None)]
        averaged = " averaged over the sample" if slopes_of(model).any() else ""
        content.tables.append((f"Prevalence{averaged}, {level} {kind} interval", table))
        self._add_coefficients(content, alpha)
        if averaged and model.response.link == "logit":
            ratios = self._odds_ratios(alpha, slopes_of(model))
            content.tables.append(("Odds ratios", ratios))
        content.notes += filter(None, [self._lacking_intervals(table)])
