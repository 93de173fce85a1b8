"""Each model class with what belongs to it, under the name that saved files know it by."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rrstats.base.fitting.posterior import PosteriorState
from rrstats.base.fitting.state import FitState
from rrstats.base.options import Declared
from rrstats.base.reading.source import Source
from rrstats.base.specifying.specification import Specification


@dataclass(frozen=True)
class Family:
    """`specify` takes the caller's rows, and a value for each of `options`."""

    model: type
    options: Declared
    specify: Callable[[Source, Any], Specification]
    results: Callable[[Any, FitState], Any]
    posterior: Callable[[Any, PosteriorState], Any]
    wrapper: Callable[[Any], Any]

    def show(
        self,
        model: Any,
        state: FitState | PosteriorState,
        wrapped: bool = True,
        use_t: bool | None = None,
    ) -> Any:
        """The results that users hold."""
        if isinstance(state, FitState):
            results = self.results(model, state)
        else:
            results = self.posterior(model, state)
        if use_t is not None:
            results.use_t = use_t
        return self.wrapper(results) if wrapped else results


FAMILIES: dict[str, Family] = {}


def family_of(model: object) -> Family:
    """A user's subclass belongs to the family that it extends."""
    known = {family.model: family for family in FAMILIES.values()}
    return next(known[kind] for kind in type(model).__mro__ if kind in known)
