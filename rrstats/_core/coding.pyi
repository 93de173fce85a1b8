from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def whole_number_codes(values: _Array) -> tuple[_Array, _Array] | None: ...
def sort_by_group(group: _Array, groups: int, weight: _Array) -> tuple[_Array, _Array, _Array]: ...
