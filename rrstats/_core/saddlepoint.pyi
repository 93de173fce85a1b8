from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def quadratic_forms(score: _Array, variance: _Array, least: _Array) -> _Array: ...
def deviance(
    score: _Array,
    variance: _Array,
    x: _Array,
    weight: _Array,
    slopes: _Array,
    possible: tuple[Any, _Array] | None = None,
) -> float: ...
