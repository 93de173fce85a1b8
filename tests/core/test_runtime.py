"""Threads, forks and the choice of vector path."""

import _thread
import ctypes.util
import functools
import multiprocessing
import operator
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from rrstats._core import runtime, scaling
from tests import studies

ROOT = Path(__file__).parents[2]


def estimates(family):
    results = family.fit(studies.survey(20_000))
    return np.append(results.params, results.bse)


@pytest.mark.parametrize("family", [*studies.FAMILIES, studies.COX], ids=str)
def test_results_do_not_depend_on_the_thread_count(family):
    runs = []
    for threads in (1, 2, 3):
        with threadpool_limits(threads):
            assert runtime.thread_count() in (1, threads)
            runs.append(estimates(family))
    assert_array_equal(runs[0], runs[1])
    assert_array_equal(runs[0], runs[2])


def test_fits_in_several_python_threads():
    expected = [estimates(family) for family in studies.FAMILIES]
    before = threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        for ours, theirs in zip(pool.map(estimates, studies.FAMILIES), expected, strict=True):
            assert_array_equal(ours, theirs)
    assert threadpool_info() == before


@pytest.mark.skipif(sys.platform != "linux", reason="forking is safe only on Linux")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_fit_after_a_fork():
    expected = estimates(studies.PCL)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(estimates, [studies.PCL]).get(60), expected)


FORK_THEN_IMPORT = """
import ctypes, os, signal
work = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda _: None)
ctypes.CDLL("libgomp.so.1").GOMP_parallel(work, None, 2, 0)
if not os.fork():
    signal.alarm(60)
    from tests import studies
    print(studies.BINARY.fit(studies.survey(20_000)).converged, flush=True)
    os._exit(0)
os.wait()
"""


@pytest.mark.skipif(not ctypes.util.find_library("gomp"), reason="it needs GNU OpenMP")
def test_an_import_after_a_fork_from_a_user_of_openmp():
    command = [sys.executable, "-W", "ignore", "-c", FORK_THEN_IMPORT]
    environment = os.environ | {"OMP_NUM_THREADS": "2"}
    assert subprocess.check_output(command, env=environment, cwd=ROOT, text=True) == "True\n"


@pytest.mark.skipif(not shutil.which("cc"), reason="it needs a C compiler")
@pytest.mark.parametrize("flag", ["-ffast-math", "-Ofast", "-ffinite-math-only", "-O3"])
def test_the_build_stops_under_fast_math(flag):
    command = ["cc", flag, "-fsyntax-only", ROOT / "rrstats/_core/simd.c"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert bool(run.returncode) == ("Take the flag out" in run.stderr) == (flag != "-O3")


def test_the_environment_chooses_the_path_and_the_threads():
    code = "from rrstats._core import runtime as r; print(r.vector_path(), r.thread_count())"
    environment = os.environ | {"RRSTATS_SIMD": "baseline", "OMP_NUM_THREADS": "1"}
    output = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert output.split() == ["baseline", "1"]
    with pytest.raises(ValueError, match="no vector path"):
        runtime.set_vector_path("mmx")


def test_a_missing_extension_says_how_to_build_it():
    code = "import sys; sys.modules['rrstats._core.pcl'] = None; import rrstats"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode and "pip install -e ." in run.stderr


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_pass_midway(threads, interruptible):
    width, out = 300, np.zeros((1, 60_000))
    line = np.append(0, np.full(width - 1, -1)).astype(np.intc)
    matrix, zeros = np.broadcast_to(2.0, (out.size, width)), np.zeros(width)
    long_pass = functools.partial(scaling.standardize, matrix, None, zeros, zeros + 1, line, out)
    with threadpool_limits(threads), pytest.raises(KeyboardInterrupt):
        # No Python code runs between the two calls, so the kernel is the first to see the signal.
        list(map(operator.call, [_thread.interrupt_main, long_pass]))
    assert out[0, 0] == 2
    # A second thread might finish while the first waits for a core.
    assert threads > 1 or out[0, -1] == 0
