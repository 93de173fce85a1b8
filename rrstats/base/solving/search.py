"""The search that `fit` asks for: ours, or one of statsmodels' followed by ours."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from statsmodels.base.model import LikelihoodModel

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, check_choice
from rrstats.base.keywords import reject_unknown
from rrstats.base.solving.newton import Differentiable
from rrstats.base.solving.warm_start import LargeObjective, warm_start

_FIT_OPTIONS = ["start_params", "method", "maxiter", "disp", "cov_type", "cov_kwds"]
_TUNING = {
    "newton": [],
    "bfgs": ["gtol", "norm", "epsilon"],
    "lbfgs": ["m", "pgtol", "factr", "maxfun"],
    "cg": ["gtol", "norm", "epsilon"],
    "ncg": ["avextol", "epsilon"],
    "nm": ["xtol", "ftol", "maxfun"],
    "powell": ["xtol", "ftol", "maxfun"],
    "basinhopping": ["niter", "niter_success", "T", "stepsize", "interval", "minimizer", "seed"],
    "minimize": ["min_method", "tol"],
}


@dataclass(frozen=True)
class Search:
    # A search with fewer steps than this was cut short on purpose, and is not started again.
    PATIENT: ClassVar[int] = 100

    method: str = "newton"
    maxiter: int = PATIENT
    disp: bool = False
    tuning: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("method", self.method, _TUNING)
        known = _FIT_OPTIONS + _TUNING[self.method]
        reject_unknown(self.tuning, known, f"fit(method={self.method!r})")
        if not isinstance(self.maxiter, int | np.integer) or self.maxiter < 0:
            raise InputError(f"maxiter is {self.maxiter!r}, but must be a whole number from 0.")

    def approach(
        self, objective: Differentiable, start: Array, people: int
    ) -> tuple[Array, int, int]:
        """Run a statsmodels optimiser, if one was named, or else take any warm start.

        Returns where Newton's method starts, the steps it may take, and those taken so far. It
        finishes a search that claims to have converged, because only it can tell a peak from a
        slope towards infinity. After a failed search it takes no step.
        """
        if self.method == "newton":
            taken = 0
            if self.maxiter >= self.PATIENT and isinstance(objective, LargeObjective):
                start, taken = warm_start(objective, start)
            return start, self.maxiter, taken
        # Line searches try wild points, where the log-likelihood is minus infinity.
        with np.errstate(invalid="ignore", over="ignore"):
            result = _Adapter(objective, people).fit(
                start,
                method=self.method,
                maxiter=self.maxiter,
                disp=self.disp,
                skip_hessian=True,
                warn_convergence=False,
                **self.tuning,
            )
        record = result.mle_retvals
        steps = self.PATIENT if record["converged"] else 0
        return np.atleast_1d(result.params), steps, int(record.get("iterations", 0))


class _Adapter(LikelihoodModel):
    """The mean log-likelihood on the standardised scale, as statsmodels' optimisers take it."""

    def __init__(self, objective: Differentiable, people: int) -> None:
        super().__init__(np.zeros(1))
        self._objective, self._people = objective, people

    def loglike(self, params: Array) -> float:
        return self._objective(np.atleast_1d(params), 0)[0] / self._people

    def score(self, params: Array) -> Array:
        return self._objective(params, 1)[1] / self._people

    def hessian(self, params: Array) -> Array:
        return self._objective(params, 2)[2] / self._people
