import subprocess
import sys

import rrstats

OPTIONAL = {"matplotlib", "nutpie", "arviz", "xarray", "dask", "distributed"}


def test_importing_loads_no_optional_package():
    code = "import sys, rrstats; from rrstats import *; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert {"rrstats.planning", "statsmodels"} <= loaded
    assert not loaded & OPTIONAL


def test_every_exported_name_exists():
    assert [name for name in rrstats.__all__ if not hasattr(rrstats, name)] == []
