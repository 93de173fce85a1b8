"""Time a fit beside its peer, in one process, and measure its memory."""

import importlib.util
import os
import platform
import statistics
import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from threadpoolctl import threadpool_info

import rrstats

SHARED = Path(os.environ.get("RRSTATS_SHARED", Path(__file__).parents[2] / "shared"))


def use_native_blas() -> None:
    """Start again without the settings that pin OpenBLAS to an old kernel and slow the peers."""
    pinned = {"OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"}
    if pinned & set(os.environ):
        environment = {name: value for name, value in os.environ.items() if name not in pinned}
        os.execve(sys.executable, sys.orig_argv, environment)


def describe_machine() -> None:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    print("processor:", models[0] if models else platform.processor())
    rrstats.show_versions()
    for pool in threadpool_info():
        print(f"{pool['prefix']}: {pool['num_threads']} threads", pool.get("architecture", ""))


def baseline(name: str) -> ModuleType:
    path = SHARED / "baselines" / f"{name}.py"
    specification = importlib.util.spec_from_file_location(name, path)
    if not path.exists() or specification is None or specification.loader is None:
        sys.exit(f"Skipped: {path} is absent. Set RRSTATS_SHARED to the folder that has it.")
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


def seconds(call: Callable[[], Any]) -> float:
    # Idle worker threads spin for a moment, and would slow whichever call came next.
    time.sleep(0.2)
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def speed_ratio(ours: Callable[[], Any], peer: Callable[[], Any], rounds: int = 7) -> str:
    """How many times faster ours is: the median and the range over interleaved rounds."""
    pairs = [(seconds(ours), seconds(peer)) for _ in range(rounds)]
    ratios = [theirs / own for own, theirs in pairs]
    own, theirs = (statistics.median(times) for times in zip(*pairs, strict=True))
    return (
        f"{statistics.median(ratios):.2f} times as fast (range {min(ratios):.2f} to "
        f"{max(ratios):.2f}; {own:.3f} s against {theirs:.3f} s)"
    )


def peak_bytes(call: Callable[[], Any]) -> int:
    """The most memory held at once beyond the inputs. The kernels allocate through NumPy."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
