import signal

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


@pytest.fixture
def interruptible():
    """A shell starts a background job with Ctrl-C's signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
