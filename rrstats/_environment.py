"""What a bug report needs to know."""

import platform
from importlib import metadata

from rrstats._core import runtime
from rrstats._version import __version__


def show_versions() -> None:
    """Print the versions in use, the vector instructions, and the number of threads.

    Examples
    --------
    >>> show_versions()
    rrstats: ...
    threads: ...
    """
    facts = {"rrstats": __version__, "python": platform.python_version()}
    facts["system"] = f"{platform.system()} {platform.machine()}"
    for name in ("numpy", "scipy", "pandas", "patsy", "statsmodels", "threadpoolctl"):
        facts[name] = metadata.version(name)
    facts["vector path"] = f"{runtime.vector_path()} (of {', '.join(runtime.vector_paths())})"
    facts["threads"] = str(runtime.thread_count())
    print("\n".join(f"{name}: {value}" for name, value in facts.items()))
