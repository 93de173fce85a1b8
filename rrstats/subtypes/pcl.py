"""The pseudo-conditional fit: each case against all the controls, with no intercepts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from rrstats.base.arrays import Array, indices
from rrstats.base.errors import InputError, counted
from rrstats.base.inference.estimates import Fit
from rrstats.base.inference.variance import CovType, Influence, Variance
from rrstats.base.solving import newton
from rrstats.base.solving.maximum import Maximum, RegressionMaximum, Search
from rrstats.base.specifying.specification import Pseudolikelihood
from rrstats.subtypes.chain import Chain
from rrstats.subtypes.pcl_search import Searched
from rrstats.subtypes.pooling import Pooling
from rrstats.subtypes.pseudolikelihood import PseudoLikelihood
from rrstats.subtypes.specification import SubtypeSpecification, parameter_map, shared_fields
from rrstats.subtypes.study import Study

COV_TYPES = {
    "pooled": "sandwich, allowing for the shared controls (pooled)",
    "pcl": "sandwich, allowing for the shared controls",
}
_MUCH_LARGER = 2
_PSEUDO = Pseudolikelihood(
    "does not apply to PCL: the cases share their controls, so the pseudo-conditional likelihood "
    "is not a true likelihood. Use the Wald tests, or estimator='mle'.",
    "needs a true likelihood, and PCL is not one: the cases share their controls, so its "
    "posterior would be too narrow. Build the model with estimator='mle'.",
)


def specify_pcl(study: Study) -> "PseudoSpecification":
    """The parameters are the slopes alone."""
    if not study.found.complete:
        gaps = zip(study.found.names, (study.found.codes < 0).sum(axis=0), strict=True)
        where = [f"{name!r} is missing for {counted(gap, 'case')}" for name, gap in gaps if gap]
        raise InputError(
            f"PCL needs every characteristic of every case, but {' and '.join(where)}. "
            "Use estimator='mle', which keeps these cases."
        )
    stage, covariates = study.stage, study.covariates
    layout = stage.layout(stage.matrix[study.present], study.covariate, 0)
    # A constant cancels from the pseudo-likelihood, so the kernels never see it.
    features, x = replace(layout, covariate=layout.covariate - 1), covariates.x[1:]
    cases, weight = study.known_rows[study.present], covariates.stored(study.sample.weight)
    controls = len(weight) - cases.sum()
    objective = PseudoLikelihood(
        features,
        Chain.find(features, study.found.grid[study.present]),
        Pooling(features, controls),
        (x[:, :controls], weight[:controls]),
        (x[:, controls:], weight[controls:]),
        np.repeat(indices(np.arange(len(cases))), cases),
        study.known_cases[study.present],
        covariates,
    )
    return PseudoSpecification(
        **shared_fields(study, parameter_map(study, layout, []), study.predicted),
        objective=objective,
        estimator="pseudo-conditional likelihood (PCL)",
        pseudolikelihood=_PSEUDO,
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class PseudoSpecification(SubtypeSpecification):
    objective: PseudoLikelihood

    def variance(self, cov_type: str | None, cov_kwds: Mapping[str, Any]) -> Variance:
        cov_type = "pooled" if cov_type is None else cov_type
        if cov_type not in list(COV_TYPES) or cov_kwds:
            raise InputError(
                f"PCL has only its own sandwich covariances, 'pooled' and 'pcl', and not "
                f"cov_type={cov_type!r} or cov_kwds. Leave them out, or use estimator='mle'."
            )
        return _Sandwich(CovType(cov_type, COV_TYPES[cov_type]), self.sample)

    def remarks(self, fit: Fit) -> list[str]:
        best = fit.maximum
        if not isinstance(best, _PseudoMaximum) or not best.pooled_gain > _MUCH_LARGER:
            return []
        advice = ", and cov_type='pooled' covers better" * (fit.variance.kind.name == "pcl")
        return [
            "A few controls who look like cases carry these estimates, so they are imprecise. "
            f"estimator='mle' is more precise{advice}."
        ]

    def maximize(self, start: Array | None, search: Search) -> Maximum:
        study, objective = self.study, self.objective
        start = self.default_start() if start is None else start
        searched = Searched(objective)
        start, steps, taken = search.approach(searched, start, self.sample.nobs)
        ascent = newton.maximize(searched, start, steps, search.disp, reach=study.covariates.reach)
        best = _PseudoMaximum.at(ascent, objective, taken)
        # The information is from just before a last, vanishing step. So may the risk sets be.
        at = searched.near(best.point, newton.TOLERANCE) or objective.risk_sets(best.point)
        best.shared = dict.fromkeys(COV_TYPES, objective.shared(at))
        if objective.has_large_share(at):
            both = best.shared["pcl"], objective.shared(at, pooled=True)
            own, pooled = (float(np.sum(best.inverse * each)) for each in both)
            # The pooled sum trusts the model, and falls short where risk is not linear.
            best.shared["pooled"], best.pooled_gain = both[pooled > own], pooled / (own or np.nan)
        return best


class _PseudoMaximum(RegressionMaximum):
    shared: dict[str, Array]
    pooled_gain = 1.0


class _Sandwich(Variance):
    def of_point(self, maximum: Maximum) -> Array:
        assert isinstance(maximum, _PseudoMaximum)
        return maximum.inverse + maximum.inverse @ maximum.shared[self.kind.name] @ maximum.inverse

    def of_total(self, influence: Influence, width: int) -> NoReturn:
        raise InputError("PCL has no variance for a sum over people. Use estimator='mle'.")
