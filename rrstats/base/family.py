"""Each model class with what belongs to it, under the name that saved files know it by."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults, LikelihoodResultsWrapper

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
    results: Callable[[LikelihoodModel, FitState], LikelihoodModelResults]
    posterior: Callable[[LikelihoodModel, PosteriorState], LikelihoodModelResults]
    wrapper: Callable[[LikelihoodModelResults], LikelihoodResultsWrapper]

    def show(
        self,
        model: LikelihoodModel,
        state: FitState | PosteriorState,
        wrapped: bool = True,
        use_t: bool | None = None,
    ) -> LikelihoodResultsWrapper | LikelihoodModelResults:
        """The results that users hold."""
        if isinstance(state, FitState):
            results = self.results(model, state)
        else:
            results = self.posterior(model, state)
        if use_t is not None:
            results.use_t = use_t
        return self.wrapper(results) if wrapped else results


FAMILIES: dict[str, Family] = {}
_BY_CLASS: dict[type, Family] = {}


def register(family: Family) -> None:
    name = family.model.__name__
    owner = FAMILIES.get(name, family).model.__module__
    if owner.startswith("rrstats.") and owner != family.model.__module__:
        raise TypeError(f"Saved files know a model by its name, and {name} is taken. Rename it.")
    FAMILIES[name] = _BY_CLASS[family.model] = family


def family_of(model: LikelihoodModel) -> Family:
    """A user's subclass belongs to the family that it extends."""
    return next(_BY_CLASS[kind] for kind in type(model).__mro__ if kind in _BY_CLASS)
