from typing import Any, TypeAlias

from numpy.typing import NDArray
from scipy.sparse import csr_array

_Array: TypeAlias = NDArray[Any]

def loglike_score(
    link: str,
    split: int,
    x: _Array,
    weight: _Array,
    coef: _Array,
    reports: csr_array,
    report: _Array,
    score: bool = True,
) -> tuple[float, _Array]: ...
def nested_score(
    split: int,
    x: _Array,
    weight: _Array,
    coef: _Array,
    reports: csr_array,
    report: _Array,
    blocks: bool = False,
) -> tuple[float, _Array, Any]: ...
def loglike_hessian(
    link: str,
    split: int,
    x: _Array,
    weight: _Array,
    coef: _Array,
    reports: csr_array,
    report: _Array,
    predictor: _Array,
    covariate: _Array,
) -> tuple[float, _Array, _Array]: ...
def softmax_hessian(
    x: _Array,
    weight: _Array,
    coef: _Array,
    reports: csr_array,
    report: _Array,
    features: csr_array,
    feature: _Array,
    covariate: _Array,
) -> tuple[float, _Array, _Array, _Array]: ...
def row_terms(
    link: str, split: int, x: _Array, coef: _Array, reports: csr_array, report: _Array
) -> tuple[_Array, _Array, _Array]: ...
def row_curvature(
    link: str, split: int, x: _Array, coef: _Array, reports: csr_array, report: _Array
) -> tuple[_Array, _Array, _Array]: ...
