"""Time a fit beside its peer, in one process, and measure its memory."""

import os
import platform
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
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


def baselines(own: ModuleType, name: str) -> dict[str, Callable[..., Any]]:
    """Our NumPy fit, and the reference folder's file of this name if there is one."""
    fits, path = {"NumPy": own.fit}, SHARED / "baselines" / name
    if path.exists():
        fits[name] = runpy.run_path(str(path))["fit"]
    return fits


def has_r(package: str) -> bool:
    """Whether R and this package are installed. If not, it says what is skipped."""
    command = ["Rscript", "-e", f"library({package})"]
    if shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode:
        return True
    print(f"Skipped: a comparison that needs R with {package}.")
    return False


def in_r(package: str, setup: str, timed: str, data: pd.DataFrame) -> tuple[float, np.ndarray]:
    """The seconds that R takes for the code `timed`, and its value. It calls the table `data`."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "data.csv"), index=False)
        Path(folder, "fit.R").write_text(
            f'library({package}); data <- read.csv("data.csv")\n{setup}\n'
            f"time <- system.time(value <- {{ {timed} }})\n"
            'cat(time[["elapsed"]], format(value, digits = 15))'
        )
        run = subprocess.run(["Rscript", "fit.R"], cwd=folder, capture_output=True, check=True)
    took, *value = map(float, run.stdout.split())
    return took, np.array(value)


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
