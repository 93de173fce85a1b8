from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def column_summary(matrix: _Array) -> tuple[_Array, _Array, _Array]: ...
def standardize(
    matrix: _Array, order: _Array | None, centre: _Array, scale: _Array, line: _Array, out: _Array
) -> _Array: ...
