"""What the tests and the docstring examples share."""

import importlib.util
import os
import sys
import zlib

import pytest

os.environ["MPLBACKEND"] = "agg"
EXTRAS = {"matplotlib": "plot", "nutpie": "bayes", "arviz": "bayes", "distributed": "cluster"}
EXTRAS |= dict.fromkeys(["great_tables", "docx", "openpyxl"], "report")
EXTRAS |= dict.fromkeys(["bed_reader", "pgenlib", "cyvcf2", "yaml"], "genetics")
ABSENT = {name: extra for name, extra in EXTRAS.items() if not importlib.util.find_spec(name)}
collect_ignore = ["tests/plots"] * ("matplotlib" in ABSENT)


def pytest_addoption(parser):
    parser.addoption("--one-in", type=int, default=1, help="run a fixed sample of the tests")


def pytest_collection_modifyitems(config, items):
    step = config.getoption("--one-in")
    items[:] = [item for item in items if zlib.crc32(item.nodeid.encode()) % step == 0]


def pytest_configure():
    if ABSENT and os.environ.get("RRSTATS_EVERY_EXTRA"):
        raise pytest.UsageError(f"RRSTATS_EVERY_EXTRA is set, but {', '.join(ABSENT)} is missing.")


def absent_extra(error):
    """The extra whose absence caused an error, if any did."""
    while error is not None:
        if isinstance(error, ModuleNotFoundError) and error.name in ABSENT:
            return ABSENT[error.name]
        # A doctest's failure holds the error of its first example to fail.
        error = getattr(error, "failures", [error])[0]
        error = error.exc_info[1] if hasattr(error, "exc_info") else error.__context__
    return None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except (Exception, pytest.fail.Exception) as error:
        if extra := absent_extra(error):
            pytest.skip(f"the {extra!r} extra is not installed")
        raise


pytest_runtest_setup = pytest_runtest_call


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
