from typing import Any, TypeAlias

from numpy.typing import NDArray
from scipy.sparse import csr_array

_Array: TypeAlias = NDArray[Any]
_Chain: TypeAlias = tuple[_Array, _Array, _Array] | None

def risk_set_sums(
    x: _Array,
    weight: _Array,
    beta: _Array,
    second: bool = True,
    chain: _Chain = None,
    pools: csr_array | None = None,
    single: bool = False,
) -> tuple[_Array, _Array, Any]: ...
def pcl_derivatives(
    x: _Array,
    weight: _Array,
    subtype: _Array,
    beta: _Array,
    log_total: _Array,
    mean: _Array,
    spread: _Array | None = None,
) -> tuple[float, _Array, _Array | None, _Array]: ...
def control_influence(
    x: _Array,
    weight: _Array,
    beta: _Array,
    log_total: _Array,
    mean: _Array,
    cases: _Array,
    contrasts: csr_array,
    contrast: _Array,
    covariate: _Array,
    chain: _Chain = None,
    pooled: bool = False,
) -> _Array: ...
