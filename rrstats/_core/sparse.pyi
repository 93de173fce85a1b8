from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

TILE_WIDTH: int

def compress(
    values: _Array, usual: _Array, order: _Array, people: _Array, leading: int
) -> tuple[_Array, _Array, _Array, _Array]: ...
def add_products(
    out: _Array,
    begin: _Array,
    end: _Array,
    who: _Array,
    value: _Array,
    table: _Array,
    linear: int,
    squared: int,
    first: int,
) -> None: ...
