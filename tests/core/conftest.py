import pytest

from rrstats._core import runtime


@pytest.fixture(params=runtime.vector_paths())
def vector_path(request):
    before = runtime.vector_path()
    runtime.set_vector_path(request.param)
    yield request.param
    runtime.set_vector_path(before)
