"""The compiled kernels: arrays in, sums out."""

try:
    from rrstats._core import coding, hidden_state, pcl, runtime, scaling
except ImportError as error:
    raise ImportError(
        f"The compiled core of rrstats could not be loaded from {__path__[0]}. Build it with "
        "`pip install -e .` in the repository (it needs a C compiler). After a plain "
        "`pip install .`, start Python outside the repository, whose sources hide the "
        "installed copy."
    ) from error

__all__ = ["coding", "hidden_state", "pcl", "runtime", "scaling"]
