"""The compiled kernels: arrays in, sums out."""

from pathlib import Path

_FORKED_WITHOUT_EXEC = 0x40


def _inherits_openmp() -> bool:
    """Whether this process is a fork, and had GNU OpenMP before the kernels were loaded."""
    try:
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
        forked = bool(flags & _FORKED_WITHOUT_EXEC)
        return forked and b"libgomp" in Path("/proc/self/maps").read_bytes()
    except (OSError, IndexError, ValueError):
        return False


_inherited = _inherits_openmp()
try:
    from rrstats._core import coding, cox, hidden_state, pcl, runtime, saddlepoint, scaling, sparse
except ImportError as error:
    raise ImportError(
        f"The compiled core of rrstats could not be loaded from {__path__[0]}. Build it with "
        "`pip install -e .` in the repository (it needs a C compiler). After a plain "
        "`pip install .`, start Python outside the repository, whose sources hide the "
        "installed copy."
    ) from error
if _inherited:
    runtime.after_fork()

__all__ = ["coding", "cox", "hidden_state", "pcl", "runtime", "saddlepoint", "scaling", "sparse"]
