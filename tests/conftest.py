import pytest

from tests import studies


@pytest.fixture
def data():
    return studies.survey()


@pytest.fixture(params=studies.FAMILIES, ids=str)
def family(request):
    return request.param


@pytest.fixture(params=studies.LIKELIHOODS, ids=str)
def likelihood(request):
    return request.param
