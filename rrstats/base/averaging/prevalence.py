"""The tables of one yes/no outcome, whether from a fit or from a posterior."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.averaging.averages import Average, Averages
from rrstats.base.averaging.by_group import GroupResults
from rrstats.base.averaging.curves import Curve, curve_table
from rrstats.base.averaging.groups import Groups
from rrstats.base.averaging.marginal_effects import MarginalEffects
from rrstats.base.errors import BoundaryWarning, InputError, check_alpha, listing, warn
from rrstats.base.fitting.state import FitState
from rrstats.base.indexes import stacked
from rrstats.base.inference.estimates import Linear
from rrstats.base.inference.tables import tabulate
from rrstats.base.reading.counterfactual import combinations_of
from rrstats.base.reading.terms import is_alone, terms_of
from rrstats.base.specifying.specification import ModelState


def slopes_of(model: ModelState) -> Array:
    return np.asarray((model.roles == "outcome") & ~model.is_intercept)


def check_logit(model: ModelState) -> None:
    if model.response.link == "identity":
        raise InputError(
            "These coefficients are differences in means, and not log odds ratios. See params; "
            "or for a list experiment, fit with estimator='mle'."
        )
    if model.response.link != "logit":
        raise InputError(
            f"Coefficients under link={model.response.link!r} are not log odds ratios. "
            "Use get_margeff(), or fit with link='logit'."
        )


class PrevalenceTables(GroupResults):
    """The outcome's coefficients are the first of the parameters."""

    def get_margeff(
        self, *, dummy: bool = False, alpha: float = 0.05, at: Any = None, details: bool = False
    ) -> pd.DataFrame:
        """Average marginal effects on the probability of the outcome.

        A variable moves through every term that has it: a square, a spline or an interaction has
        no row of its own. A term that stands alone, as ``np.log(bmi)`` may, is per unit of itself.
        The errors hold the covariates fixed.

        Parameters
        ----------
        dummy : bool
            For a 0/1 variable, or a factor that stands alone, give the change from the reference
            in place of a derivative. Any other factor always gets its changes.
        alpha : float
            One minus the intervals' coverage.
        at : dict, optional
            A value, or a list of them, for some variables. Everyone is set to each combination.
        details : bool
            Whether to add `pvalue`, and `kind`: ``"slope"`` or ``"change"``.

        Returns
        -------
        DataFrame
            Indexed by any variables of `at`, and then by term.
        """
        check_alpha(alpha)
        model, name = self._state.model, "changes" if dummy else "slopes"
        self._check_probabilities("get_margeff")
        if not slopes_of(model).any():
            raise InputError("Marginal effects need a covariate. Add one to the formula.")
        if at is None or (isinstance(at, str | Mapping) and at in ("overall", {})):
            return self._effects(self._state.estimate(name), alpha, details).rename_axis(None)
        if not isinstance(at, Mapping):
            raise InputError(
                f"'at' cannot be {at!r}: marginal effects are averaged over the sample. To set "
                "some variables first, give a dict, as in at={'age': [30, 60]}."
            )
        estimand = model.specification.quantities[name]
        assert isinstance(estimand, MarginalEffects)
        rows = estimand.rows.of()
        choices = {key: rows.values(key, values, "at") for key, values in at.items()}
        index, settings = combinations_of(choices)
        found = [self._evaluate(replace(estimand, setting=each), None) for each in settings]
        for key, values in choices.items():
            rows.warn_of_extrapolation(key, values.values())
        return stacked([self._effects(each, alpha, details) for each in found], index)

    def effect_curve(
        self, variable: str, at: Any = None, *, reference: Any = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The prevalence, or the odds ratio, along one variable. `plots.curve` draws it.

        Parameters
        ----------
        variable : str
            A column of the data that the formula uses, in any number of terms.
        at : list or dict, optional
            Its values: by default 50, from its 1st to its 99th percentile. A dict may give values
            to other variables too.
        reference : optional
            Without it, a row is the mean prediction with everyone set to those values. With it, a
            row is the odds ratio against this value, with the other covariates held.
        alpha : float
            One minus the intervals' coverage. They are pointwise.

        Returns
        -------
        DataFrame
            Indexed by any other variables of `at`, and then by `variable`.
        """
        check_alpha(alpha)
        self._check_probabilities("effect_curve")
        model = self._state.model
        specification = model.specification
        specification.parameters.covariates.check_unchanged()
        rows = Averages(specification.sample, specification.response)
        curve = Curve.read(rows.of(), specification.sample.people, variable, at)
        if reference is not None:
            check_logit(model)
            contrasts = curve.contrasts(reference)
            weights = np.pad(contrasts, [(0, 0), (0, len(self.params) - contrasts.shape[1])])
            ratios = self._state.evaluate(Linear(weights)).exponentiated()
            return curve_table(tabulate(ratios, alpha), curve.index, "Odds ratio")
        measures = self._measures_of("shares")
        points = (self._evaluate(Average(rows, each), None) for each in curve.settings)
        table = pd.concat([tabulate(each, alpha, None, measures) for each in points])
        curve.warn_of_extrapolation()
        table = curve_table(table, curve.index, "Prevalence")
        self._warn_about(table, announced=False)
        return table

    def _effects(self, found: Any, alpha: float, details: bool) -> pd.DataFrame:
        labels, terms = found.labels, terms_of(self._state.model.response.equations[0])
        table = tabulate(replace(found, labels=labels.get_level_values(0).rename("term")), alpha)
        by_column = labels.names[0] == "column"
        if by_column and not all(is_alone(term, terms) for term in terms if term.pieces):
            warn(
                "This file holds no rows, and its marginal effects move each column alone. That "
                "is wrong for a variable in an interaction, a power or a spline. Fit it again.",
                UserWarning,
            )
        if details:
            table = table.assign(pvalue=found.pvalues(), kind=labels.get_level_values(1))
        if self.converged and (lost := table["estimate"].isna().to_numpy()).any():
            warn(
                f"The slope of {listing(table.index[lost])} is infinite for some people, as at a "
                "jump or a square root's zero, so it has no average. Use effect_curve.",
                BoundaryWarning,
            )
        return table

    def _prevalence(
        self,
        quantity: str,
        by: Any,
        standardize: Any,
        details: bool,
        ci: str | None,
        alpha: float,
    ) -> pd.DataFrame:
        self._check_probabilities("prevalence")
        whole = by is None and standardize is None
        if whole and not details:
            table = self._whole(quantity, ci, alpha)
        else:
            groups, found, tables = self._by_group(by, standardize, quantity, ci, alpha)
            table = pd.concat(tables).set_axis(groups.index)
            if details:
                table = table.assign(**self._details(groups, found, table["std_err"].to_numpy()))
        self._warn_about(table, announced=whole and quantity == "shares")
        return table

    def _details(self, groups: Groups, found: list[Any], errors: Array) -> dict[str, Array]:
        state, count = self._state, len(found)
        sample = state.model.specification.sample
        codes = np.ones(len(sample.people), int) if groups.codes is None else groups.codes + 1
        people, total = (
            np.bincount(codes, each)[1:] for each in (sample.people, sample.population)
        )
        deff, df = np.ones(count), np.full(count, np.inf)
        if isinstance(state, FitState) and not state.fit.variance.has_design_effect:
            deff[:] = np.nan
        elif isinstance(state, FitState) and not state.cov_type.model_based:
            for k, estimand in enumerate(groups.estimands):
                movement = estimand.linearise(state.fit, groups.domain(k)).movement(state.fit)
                simple = state.fit.variance.of_simple_samples(movement, codes)[-1, -1]
                deff[k] = errors[k] ** 2 / simple if simple > 0 else np.nan
                df[k] = np.inf if found[k].cov_type.df is None else found[k].cov_type.df
        with np.errstate(divide="ignore"):
            effective = people / deff
        named = {"nobs": people.round().astype(int), "weighted_total": total, "deff": deff}
        return named | {"effective_nobs": effective, "df": df}


class FittedPrevalence(PrevalenceTables):
    """Those of a fit."""

    def prevalence(
        self,
        estimator: str = "mle",
        by: Any = None,
        *,
        alpha: float = 0.05,
        ci: str | None = None,
        standardize: Any = None,
        details: bool = False,
    ) -> pd.DataFrame:
        """The share of people who have the outcome.

        Parameters
        ----------
        estimator : str
            ``"mle"`` or ``"moment"``; for a logical outcome also ``"complete_case"`` or
            ``"all_available"``. Only maximum likelihood uses the covariates: it averages the
            fitted probabilities, and its error includes the sampling of the covariates.
        by : str or list, optional
            A column whose levels each get a row, or several. Without covariates each level gets
            its own fit. With covariates, the columns must be among them. A row is crude: it is
            for the group's own people, **unadjusted**, unless you give `standardize`.
        alpha : float
            One minus the intervals' coverage.
        ci : {"profile", "wald", "beta"}, optional
            By default, profile for an unweighted, crude estimate without covariates, and else Wald
            on the logit scale. Moment estimates take plain Wald intervals. ``"beta"`` is Korn
            and Graubard's, which the NCHS requires; it serves even a count of zero.
        standardize : "sample" or dict, optional
            ``"sample"`` adjusts for the covariates: everyone is set to each group, and the
            predictions are averaged. A dict from columns to their levels' shares, as in
            ``{"age_band": {"young": 0.6, "old": 0.4}}``, standardises directly.
        details : bool
            Whether to add `nobs`, `weighted_total`, `deff`, `effective_nobs` and `df`.

        Returns
        -------
        DataFrame
            The row ``all``, or one for each group.
        """
        return self._prevalence(self._quantity(estimator), by, standardize, details, ci, alpha)
