"""Wald tests by parameter name, with statsmodels' interface."""

import re
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import patsy
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from rrstats.base.arrays import Array, std_errors
from rrstats.base.errors import InputError, Unavailable, listing, suggestion, warn
from rrstats.base.fitting.variance import Variance


def _with_numbers_as_numbers(r_matrix: Any, names: list[str]) -> Any:
    """patsy would take the 0 of "age = 0", or of "age = 0.5", for a column that is labelled 0."""
    texts = [r_matrix] if isinstance(r_matrix, str) else r_matrix
    if not isinstance(texts, list | tuple) or not all(isinstance(each, str) for each in texts):
        return None
    numerals = [name for name in names if re.fullmatch(r"-?[\d.]+", name)]
    if not numerals:
        return None
    masked = [f"\0{name}" if name in numerals else name for name in names]
    try:
        constraint = patsy.DesignInfo(masked).linear_constraint(r_matrix)
    except (patsy.PatsyError, ValueError):
        return None
    if both := set(numerals) & set(re.findall(r"(?<![\w.\[])[\d.]+", " ".join(texts))):
        warn(
            f"In the constraint, {listing(sorted(both))} is taken as a number, although a "
            "parameter has that name. To test that parameter, give the constraint as a matrix.",
            UserWarning,
        )
    return constraint


class WaldTests:
    """The tests of a results class.

    statsmodels' own would spread one infinite parameter over every test, lose constraints on
    covariates in large units, and reject names with a colon under its formulaic engine.
    """

    model: Any
    params: Array
    cov_params_default: Array
    df_resid: float
    use_t: bool
    _variance: Variance

    def _constraint(self, r_matrix: Any) -> tuple[Array, Array]:
        names = self.model.data.param_names
        if (constraint := _with_numbers_as_numbers(r_matrix, names)) is not None:
            return constraint.coefs, constraint.constants[:, 0]
        try:
            constraint = patsy.DesignInfo(names).linear_constraint(r_matrix)
        except (patsy.PatsyError, ValueError) as error:
            raise InputError(
                f"The constraint cannot be read: {error}\nThe parameters are {listing(names, 20)}."
            ) from error
        return constraint.coefs, constraint.constants[:, 0]

    def _contrast(self, matrix: Array, cov_p: Any = None) -> tuple[Array, Array]:
        """Linear combinations and their covariance; NaN where they involve an unsettled value."""
        covariance = self.cov_params_default if cov_p is None else np.asarray(cov_p)
        used = matrix.any(axis=0)
        matrix, covariance = matrix[:, used], covariance[np.ix_(used, used)]
        with np.errstate(invalid="ignore"):
            effect = np.where(matrix != 0, matrix * self.params[used], 0).sum(axis=1)
        spread = matrix @ np.nan_to_num(covariance) @ matrix.T
        unknown = matrix[:, np.isnan(np.diag(covariance))].any(axis=1)
        spread[unknown] = spread[:, unknown] = np.nan
        return effect, spread

    def _wald(self, matrix: Array, null: Any = 0, cov_p: Any = None) -> tuple[float, int, float]:
        """The chi-square statistic, its degrees of freedom, and the p-value."""
        effect, spread = self._contrast(matrix, cov_p)
        return self._joint(matrix, effect - null, spread)

    def _joint(self, matrix: Array, gap: Array, spread: Array) -> tuple[float, int, float]:
        scale = std_errors(spread)
        if not len(matrix) or not (scale > 0).all():
            return np.nan, len(matrix), np.nan
        values, vectors = np.linalg.eigh(spread / np.outer(scale, scale))
        kept = values > 1e-13 * values[-1]
        df = int(kept.sum())
        if df < len(matrix) and df < np.linalg.matrix_rank(matrix):
            # Too few clusters to test this many constraints.
            return np.nan, len(matrix), np.nan
        statistic = float(((gap / scale @ vectors)[kept] ** 2 / values[kept]).sum())
        return statistic, df, self._variance.pvalue(statistic, df)

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each linear constraint, given by names (``"a:age = b:age"``) or as a matrix."""
        matrix, null = self._constraint(r_matrix)
        effect, spread = self._contrast(matrix, cov_p)
        error, df = std_errors(spread), self._variance.df or self.df_resid
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic = (effect - null) / error
        if self.use_t if use_t is None else use_t:
            return ContrastResults(effect=effect, t=statistic, sd=error, df_denom=df)
        return ContrastResults(
            effect=effect, statistic=statistic, sd=error, df_denom=df, distribution="norm"
        )

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear constraints jointly: by chi-square, or by F under a survey design."""
        matrix, null = self._constraint(r_matrix)
        statistic: Any
        statistic, df, _ = self._wald(matrix, null, cov_p)
        if invcov is not None:
            gap = self._contrast(matrix)[0] - null
            statistic = float(gap @ np.asarray(invcov) @ gap)
        df = df_constraints or df
        statistic = statistic if scalar else np.array([[statistic]])
        if self.use_t if use_f is None else use_f:
            denominator = self._variance.df or self.df_resid
            return ContrastResults(F=statistic / df, df_denom=denominator, df_num=df)
        return ContrastResults(
            chi2=statistic, df_denom=df, statistic=statistic, distribution="chi2", distargs=(df,)
        )

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term, in every equation. The arguments are statsmodels'."""
        terms = self.model._terms()
        groups = {name: at for name, at in terms.items() if len(at) > 1 or not skip_single}
        for part in combine_terms or []:
            groups[part] = sorted({j for name, at in terms.items() if part in name for j in at})
            if not groups[part]:
                raise InputError(f"No term's name contains {part!r}. {suggestion(part, terms)}")
        tests = [(name, self._selection(at)) for name, at in groups.items()]
        rows = {}
        for name, constraint in [*tests, *(extra_constraints or [])]:
            statistic, df, pvalue = self._wald(*self._constraint(constraint))
            rows[name] = (statistic / df if self._variance.df else statistic, pvalue, df)
        table = pd.DataFrame.from_dict(
            rows, "index", columns=["statistic", "pvalue", "df_constraint"]
        )
        if self._variance.df:
            table["df_denom"] = self._variance.df
        return WaldTestResults(None, "F" if self._variance.df else "chi2", None, table=table)

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: a factor may act through several equations. Use `t_test`."""
        raise Unavailable(
            "t_test_pairwise is not available. Name each pair in t_test, as in "
            "t_test('g[T.b] = g[T.c]'), and adjust the p-values with statsmodels' multipletests."
        )

    def _selection(self, positions: Sequence[int] | Array) -> Array:
        matrix = np.zeros((len(positions), len(self.params)))
        matrix[np.arange(len(positions)), positions] = 1
        return matrix
