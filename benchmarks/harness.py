"""Time a fit beside its peer, in one process, and measure its memory."""

import importlib.util
import os
import platform
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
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


@contextmanager
def watching_the_host() -> Iterator[None]:
    """Report how long a virtual machine's cores were taken away, which hurts threads most."""

    def ticks() -> np.ndarray:
        stat = Path("/proc/stat")
        return np.array(stat.read_text().split()[1:9] if stat.exists() else [0] * 8, dtype=float)

    before = ticks()
    yield
    user, nice, system, *_, stolen = ticks() - before
    if stolen:
        print(f"\nThe host took {stolen / (user + nice + system + stolen):.0%} of the busy time.")


def baseline(name: str) -> ModuleType:
    path = SHARED / "baselines" / f"{name}.py"
    specification = importlib.util.spec_from_file_location(name, path)
    if not path.exists() or specification is None or specification.loader is None:
        sys.exit(f"Skipped: {path} is absent. Set RRSTATS_SHARED to the folder that has it.")
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


def seconds(call: Callable[[], Any], repeats: int = 1) -> float:
    """The mean time of a call."""
    # Idle worker threads spin for a moment, and would slow whichever call came next.
    time.sleep(0.2)
    start = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - start) / repeats


def interleaved(calls: Sequence[Callable[[], Any]], rounds: int) -> np.ndarray:
    """Calls by rounds of seconds, after a round to warm up. A brief call is repeated for 0.2 s."""
    repeats = [max(1, int(0.2 / seconds(call))) for call in calls]
    return np.transpose([list(map(seconds, calls, repeats)) for _ in range(rounds)])


def spread(ratios: np.ndarray) -> str:
    """The median and the range."""
    digits = 0 if np.median(ratios) >= 20 else 1 if np.median(ratios) >= 3 else 2
    middle, low, high = (f"{value:,.{digits}f}" for value in np.quantile(ratios, [0.5, 0, 1]))
    return f"{middle} ({low} to {high})"


def print_row(*cells: Any, heading: bool = False) -> None:
    """A line of a Markdown table."""
    print("\n" * heading + "|", " | ".join(map(str, cells)), "|", flush=True)
    if heading:
        print("|---" * len(cells) + "|")


def peak_bytes(call: Callable[[], Any]) -> int:
    """The most memory held at once beyond the inputs. The kernels allocate through NumPy."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
