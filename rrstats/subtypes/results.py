"""Results of the two-stage model: odds ratios, subtype effects and tests."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import linalg

from rrstats.base.arrays import Array
from rrstats.base.errors import BoundaryWarning, InputError, Unavailable, listing, warn
from rrstats.base.fitting.fits import Fit
from rrstats.base.fitting.optimizers import Search
from rrstats.base.fitting.variance import Variance
from rrstats.base.reporting.results import Estimates, Results
from rrstats.base.reporting.summary import Content
from rrstats.base.reporting.tables import LOGIT, PLAIN, hypothesis_table, wald_table
from rrstats.base.storage.keeping import Kept, answer
from rrstats.subtypes.description import cases_by_subtype
from rrstats.subtypes.effects import in_given_order
from rrstats.subtypes.scan import score_scan
from rrstats.subtypes.second_stage import Contrasts
from rrstats.subtypes.separate import separate_fits


class SubtypeResults(Results):
    """A fitted `TwoStagePolytomous`."""

    _kept: ClassVar[dict[str, Kept]] = {
        "subtype effects": answer("_subtype_effects"),
        "association": answer("test_association"),
        "heterogeneity": answer("test_heterogeneity"),
        "characteristics": answer("test_characteristics"),
        "interactions": answer("test_interactions"),
        "cases": answer("_cases"),
    }

    def __init__(
        self, model: Any, fit: Fit, estimates: Estimates, variance: Variance, search: Search
    ) -> None:
        super().__init__(model, fit, estimates, variance, search)
        self._by_pcl = model.estimator == "pcl"
        self._estimator = (
            "pseudo-conditional likelihood (PCL)" if self._by_pcl else "maximum likelihood"
        )
        self._prediction_scale = PLAIN if self._by_pcl else LOGIT

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The exponentials of the second-stage parameters.

        ``age`` is the odds ratio for the reference subtype. ``age:er[T.1]`` is a ratio of odds
        ratios: how many times larger it is at that level than at the first.
        """
        return self._odds_ratios(alpha, self._is_slope)

    def subtype_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each subtype's log odds ratios against the controls, by term and characteristics."""
        effect, error = self._subtype_effects()
        return wald_table(effect, error, self._variance.quantile(alpha), self.model._effect_index())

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
            tables[name] = self._tests(lambda part, k=k: part.varies_with(found, k))
        table = pd.concat(tables, names=["characteristic"]).swaplevel()
        order = pd.MultiIndex.from_product([tables[found.names[0]].index, found.names])
        return table.loc[order].set_axis(in_given_order(order.set_names(table.index.names)))

    def test_interactions(self) -> pd.DataFrame:
        """For each term and interaction of characteristics, the Wald test that it is zero."""
        groups, rows = self.model._terms(), {}
        for term, part in self.model._study.stage.by_term.items():
            for name in dict.fromkeys(part.terms):
                if ":" in name:
                    rows[term, name] = self._wald(self._selection(groups[f"{term}:{name}"]))
        if not rows:
            raise InputError(
                "The second stage has no interactions that the data identify. See 'pairwise'."
            )
        index = pd.MultiIndex.from_tuples(rows, names=["term", "interaction"])
        return hypothesis_table(list(rows.values()), in_given_order(index))

    def posterior(self) -> pd.DataFrame:
        """Each case's probability of each subtype, given its covariates and characteristics."""
        if self._by_pcl:
            raise InputError("PCL does not estimate the subtypes' shares. Use estimator='mle'.")
        model = self.model
        cases = model._study.cases
        values = model._method.posterior(self._fit.point, cases)
        return pd.DataFrame(values, model._sample.index[cases], model._response.labels)

    def compare_estimators(self) -> pd.DataFrame:
        """The second-stage parameters by PCL and by maximum likelihood.

        Both are consistent if the model holds, so a wide gap puts it in doubt, and draws a
        warning. PCL leans on the controls' tails, where a risk that is not linear shows most.

        Returns
        -------
        DataFrame
            Both estimates and errors, and `gap`: PCL less MLE, in PCL's standard errors.
        """
        if self.model._sample.survey is not None or not self.model._study.found.complete:
            raise InputError(
                "PCL takes no survey design and no missing characteristics, so there is nothing "
                "to compare. Fit the complete cases, unweighted, to check the model this way."
            )
        pcl, mle = (
            (self, self._by_other_estimator) if self._by_pcl else (self._by_other_estimator, self)
        )
        slopes = mle._is_slope
        table = pd.DataFrame(
            {
                "pcl": pcl.params,
                "pcl_std_err": pcl.bse,
                "mle": mle.params[slopes],
                "mle_std_err": mle.bse[slopes],
            },
            index=pcl._names(pcl._is_slope),
        )
        table["gap"] = (table["pcl"] - table["mle"]) / table["pcl_std_err"]
        # The MLE is efficient, so the gap's variance is at most PCL's, and this test is cautious.
        if pcl._wald(np.eye(len(table)), mle.params[slopes])[2] < 0.01:
            worst = table["gap"].abs().idxmax()
            warn(
                f"PCL and maximum likelihood are far apart ({worst!r} by "
                f"{abs(table['gap'][worst]):.1f} standard errors), so the linear model for risk "
                "is in doubt. Try a transformation of that covariate, or categories.",
                UserWarning,
            )
        return table

    def separate_fits(self, alpha: float = 0.05, *, ordinal: Any = None) -> pd.DataFrame:
        """Among the cases, the usual regression of each characteristic on the covariates.

        A characteristic with two levels takes a logit, an ordered categorical a proportional-odds
        model, and any other a multinomial logit against its first level. Each uses the cases that
        have it, and unlike the two-stage model ignores the other characteristics.

        Parameters
        ----------
        alpha : float
            One minus the intervals' coverage.
        ordinal : list of str, optional
            The characteristics whose levels are in order, in place of the ordered categoricals.

        Returns
        -------
        DataFrame
            Log odds ratios by characteristic, level and term, with `pvalue`, `model` and `nobs`.
        """
        self._require_plain_sample("separate_fits")
        return separate_fits(self.model._study, alpha, ordinal)

    def score_scan(
        self, variants: Any, second_stage: str = "additive", n_jobs: int = 1
    ) -> pd.DataFrame:
        """Test many further covariates, one at a time, with this fit as the null model.

        On PCL results, the null is first fitted by maximum likelihood.

        Parameters
        ----------
        variants : array, DataFrame or memory map
            The data's rows by variants, read a block at a time. NaN is missing, and so is a
            negative value in an integer type; a missing value takes its variant's mean.
        second_stage : str
            How a variant's effect may depend on the characteristics.
        n_jobs : int
            The number of joblib workers.

        Returns
        -------
        DataFrame
            For each variant, the score test of any effect (`statistic`, `df`, `pvalue`); the score
            test among the cases that it differs by subtype (`heterogeneity_pvalue`); and
            `n_missing`. A constant variant gives NaN, and a warning counts these.
        """
        self._require_plain_sample("score_scan")
        null = self._by_other_estimator if self._by_pcl else self
        return score_scan(
            null.model._study, null.model._method, null._fit, variants, second_stage, n_jobs
        )

    @cached_property
    def _by_other_estimator(self) -> "SubtypeResults":
        return self.model._with_estimator("mle" if self._by_pcl else "pcl").fit()._results

    def _require_plain_sample(self, what: str) -> None:
        if not (self._by_pcl or self._variance.model_based):
            raise InputError(
                f"{what} assumes independent, unweighted rows, and would ignore "
                f"cov_type={self.cov_type!r}. Use the model's own terms and Wald tests."
            )

    @property
    def _is_slope(self) -> Array:
        return self.model._is_slope

    def _subtype_effects(self) -> tuple[Array, Array]:
        """The estimates and their errors, from working units."""
        study, effects, errors = self.model._study, [], []
        for term, part in study.stage.by_term.items():
            matrix = part.matrix[part.known]
            for column in study.stage.terms[term]:
                at = self.model._intercepts + study.stage.slopes[column]
                covariance = self._estimates.working_covariance[np.ix_(at, at)]
                variance = (matrix @ covariance * matrix).sum(axis=1)
                variance[self._fit.undetermined(matrix @ self._selection(at))] = np.nan
                unit = study.covariates.scale[study.covariates.columns(study.equation)[column]]
                effects.append(matrix @ self._fit.point[at] / unit)
                errors.append(np.sqrt(np.maximum(variance, 0)) / unit)
        return np.concatenate(effects), np.concatenate(errors)

    def _tests(self, contrasts: Callable[..., Array]) -> pd.DataFrame:
        stage, rows = self.model._study.stage, []
        part: Contrasts
        for term, part in stage.by_term.items():
            at = np.concatenate([stage.slopes[column] for column in stage.terms[term]])
            matrix = linalg.block_diag(*[contrasts(part)] * len(stage.terms[term]))
            # In working units, where the covariance is well conditioned.
            matrix = matrix @ self._selection(self.model._intercepts + at)
            spread = matrix @ self._estimates.working_covariance @ matrix.T
            spread[self._fit.undetermined(matrix)] = np.nan
            rows.append(self._joint(matrix, matrix @ self._fit.point, spread))
        return hypothesis_table(rows, pd.Index(list(stage.by_term), name="term"))

    def _require_likelihood(self, what: str) -> None:
        if self._by_pcl:
            raise Unavailable(
                f"{what} does not apply to PCL: the cases share their controls, so the "
                "pseudo-conditional likelihood is not a true likelihood. Use the Wald tests, or "
                "estimator='mle'."
            )
        super()._require_likelihood(what)

    def _nested_df(self, restricted: Any) -> int:
        """Count the slopes alone: one fit may leave out an intercept that the other holds."""
        needed = restricted.model._method.surviving(restricted._fit.point)
        if not self.model._study.present[needed].all():
            raise InputError(
                "The models are not nested: the saturated one leaves out a subtype to which the "
                "other gives some incomplete cases. Use test_heterogeneity()."
            )
        return int(self._is_slope.sum() - restricted._is_slope.sum())

    def _problems(self) -> list[tuple[str, type[Warning]]]:
        problems, study = super()._problems(), self.model._study
        sentences = []
        if (edge := self._estimates.unsettled & ~self._is_slope).any():
            sentences.append(
                f"Only incomplete cases could have some subtypes, so "
                f"{listing(self._names(edge), 3)} is on the edge of its range (minus infinity) or "
                "undetermined, and is held. The other estimates and their errors are sound."
            )
        if (unseen := np.flatnonzero(study.possible & ~study.present)).size:
            sentences.append(
                f"No case is known to have {listing(study.found.labels(unseen), 3)}, so the "
                "saturated second stage leaves it out: its share is held at zero."
            )
        return problems or [(" ".join(sentences), BoundaryWarning)] * bool(sentences)

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        heterogeneity = self.test_heterogeneity()
        tests = {"any effect": self.test_association()}
        tests["differs by subtype"] = heterogeneity[heterogeneity["df"] > 0]
        content.tables += [
            (f"Odds ratios, {level} Wald intervals", self.odds_ratios(alpha)),
            ("Coefficients (log odds)", self._coefficients(alpha, self._is_slope)),
            ("Wald tests", pd.concat({name: t for name, t in tests.items() if len(t)}).swaplevel()),
        ]
        content.tables.append(self._cases())
        content.notes += self.model._notes()

    def _cases(self) -> tuple[str, pd.DataFrame]:
        study, expected = self.model._study, None
        if not study.found.complete:
            expected = self.model._method.expected_cases(self._fit.point)
        return cases_by_subtype(study, expected)
