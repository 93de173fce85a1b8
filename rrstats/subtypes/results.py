"""Results of the two-stage model: odds ratios, subtype effects and tests."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from rrstats.base.arrays import Array
from rrstats.base.errors import Unavailable, listing
from rrstats.base.results import Results
from rrstats.base.summary import Content
from rrstats.base.tables import PLAIN, hypothesis_table, wald_table
from rrstats.subtypes.second_stage import Contrasts


class SubtypeResults(Results):
    """A fitted `TwoStagePolytomous`."""

    _title = "Two-stage polytomous logistic regression"
    _estimator = "pseudo-conditional likelihood (PCL)"
    _prediction_scale = PLAIN

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments[:-1])
        self._working_covariance = arguments[-1]

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The exponentials of the second-stage parameters.

        ``age`` is the odds ratio for the reference subtype. ``age:er[T.1]`` is a ratio of odds
        ratios: how many times larger it is at that level than at the first.
        """
        return self._odds_ratios(alpha, self._is_slope)

    def subtype_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each subtype's log odds ratios against the controls, by term and characteristics."""
        study, tables = self.model._study, []
        levels = study.found.frame()
        for term, part in study.stage.by_term.items():
            matrix = part.matrix[part.known]
            for column in study.stage.terms[term]:
                at = self.model._intercepts + study.stage.slopes[column]
                covariance = self.cov_params_default[np.ix_(at, at)]
                variance = (matrix @ np.nan_to_num(covariance) * matrix).sum(axis=1)
                variance[matrix[:, np.isnan(np.diag(covariance))].any(axis=1)] = np.nan
                index = pd.MultiIndex.from_arrays(
                    [[self.model._equation.names[column]] * len(matrix)]
                    + [np.asarray(values)[part.known] for _, values in levels.items()],
                    names=["term", *levels.columns],
                )
                error, quantile = np.sqrt(np.maximum(variance, 0)), self._variance.quantile(alpha)
                tables.append(wald_table(matrix @ self.params[at], error, quantile, index))
        table = pd.concat(tables)
        return table.set_axis(_in_given_order(table.index))

    def test_association(self) -> pd.DataFrame:
        """For each covariate term, the Wald test that it has no effect on any subtype."""
        return self._tests(lambda part: np.eye(len(part.names)))

    def test_heterogeneity(self) -> pd.DataFrame:
        """For each covariate term, the Wald test that its effect is the same on every subtype.

        Where the second stage imposes that, there is nothing to test: `df` is 0 and the rest NaN.
        """
        return self._tests(lambda part: part.differences(np.zeros(len(part.known), dtype=int)))

    def test_characteristics(self) -> pd.DataFrame:
        """For each term and characteristic, the Wald test that the effect does not depend on it.

        The other characteristics are held fixed, and any interactions with them are included.
        """
        found = self.model._study.found
        tables = {}
        for k, name in enumerate(found.names):
            others = np.where(np.arange(len(found.names)) == k, 0, found.grid)
            reference = np.ravel_multi_index(tuple(others.T), found.shape)
            tables[name] = self._tests(lambda part, same=reference: part.differences(same))
        table = pd.concat(tables, names=["characteristic"]).swaplevel()
        order = pd.MultiIndex.from_product([tables[found.names[0]].index, found.names])
        return table.loc[order].set_axis(_in_given_order(order.set_names(table.index.names)))

    @property
    def _is_slope(self) -> Array:
        return np.arange(len(self.params)) >= self.model._intercepts

    def _tests(self, contrasts: Callable[..., Array]) -> pd.DataFrame:
        stage, rows = self.model._study.stage, []
        part: Contrasts
        for term, part in stage.by_term.items():
            at = np.concatenate([stage.slopes[column] for column in stage.terms[term]])
            matrix = linalg.block_diag(*[contrasts(part)] * len(stage.terms[term]))
            rows.append(self._wald(matrix @ self._selection(self.model._intercepts + at)))
        return hypothesis_table(rows, pd.Index(list(stage.by_term), name="term"))

    def _require_likelihood(self, what: str) -> None:
        if self.model.estimator == "pcl":
            raise Unavailable(
                f"{what} does not apply to PCL: the cases share their controls, so the "
                "pseudo-conditional likelihood is not a true likelihood. Use the Wald tests, or "
                "estimator='mle'."
            )
        super()._require_likelihood(what)

    def _prediction_errors(self, x: Array) -> Array:
        return self.model._method.prediction_errors(self._fit, self._working_covariance, x)

    def _facts(self) -> dict[str, str]:
        study = self.model._study
        found, cases = study.found, study.sample.people[study.is_case].sum()
        stages = {term: part.wording for term, part in study.stage.by_term.items()}
        if len(set(stages.values())) > 1:
            stage = "; ".join(f"{term}: {wording}" for term, wording in stages.items())
        else:
            stage = next(iter(stages.values()))
        return {
            "Second stage": stage,
            "First levels": found.labels(np.array([0]))[0],
            "Subtypes": f"{len(found.grid):,}, of which {study.present.sum():,} have cases",
            "Cases, controls": f"{cases:,.0f}, {self.nobs - cases:,.0f}",
        }

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        study, heterogeneity = self.model._study, self.test_heterogeneity()
        tests = {"any effect": self.test_association()}
        tests["differs by subtype"] = heterogeneity[heterogeneity["df"] > 0]
        content.tables += [
            (f"Odds ratios, {level} Wald intervals", self.odds_ratios(alpha)),
            ("Coefficients (log odds)", self._coefficients(alpha, self._is_slope)),
            ("Wald tests", pd.concat({name: t for name, t in tests.items() if len(t)}).swaplevel()),
        ]
        content.notes.append(
            "A plain term is the odds ratio for the reference subtype: first levels, and zero on "
            "any trend. A term that adds a characteristic multiplies it."
        )
        if not all(part.known.all() for part in study.stage.by_term.values()):
            absent = study.found.labels(np.flatnonzero(~study.present))
            content.notes.append(
                f"The saturated second stage leaves out the subtypes that no case has: "
                f"{listing(absent, 30)}. Their terms are held at zero, which changes what the "
                "others mean: read subtype_effects()."
            )


def _in_given_order(index: pd.MultiIndex) -> pd.MultiIndex:
    """Levels in order of appearance, so that pandas sees the index as sorted, and slices it."""
    parts = [pd.factorize(index.get_level_values(k)) for k in range(index.nlevels)]
    return pd.MultiIndex(
        [levels for _, levels in parts], [codes for codes, _ in parts], names=index.names
    )
