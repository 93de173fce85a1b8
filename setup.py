"""Build the Cython extensions. Everything else is in pyproject.toml."""

import os
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError

CORE = "rrstats/_core"
# Cython's own code for memory views, which is then compiled once, and not into every kernel.
SHARED = "rrstats._core._cython"
OPENMP_PROBE = "#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n"


class BuildExtensions(build_ext):
    """Add optimisation flags, and OpenMP where the compiler has it."""

    def build_extensions(self) -> None:
        msvc = self.compiler.compiler_type == "msvc"
        compile_flags, link_flags = (["/openmp"], []) if msvc else (["-fopenmp"], ["-fopenmp"])
        if os.environ.get("RRSTATS_OPENMP") == "0" or not self._links(compile_flags, link_flags):
            self.warn("building without OpenMP: rrstats will use one thread")
            compile_flags, link_flags = [], []
        for extension in self.extensions:
            extension.extra_compile_args = ["/O2"] if msvc else ["-O3", "-g0", "-fno-math-errno"]
            if extension.name.endswith(".runtime"):
                extension.extra_compile_args += compile_flags
                extension.extra_link_args = link_flags
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()

    def _links(self, compile_flags: list[str], link_flags: list[str]) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(OPENMP_PROBE)
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=compile_flags)
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=link_flags)
            except CCompilerError:
                return False
        return True


def extension(name: str, *c_sources: str) -> Extension:
    return Extension(
        f"rrstats._core.{name}",
        [f"{CORE}/{source}" for source in (f"{name}.pyx", *c_sources)],
        include_dirs=[CORE],
        depends=[header.as_posix() for header in sorted(Path(CORE).glob("*.h"))],
    )


setup(
    cmdclass={"build_ext": BuildExtensions},
    ext_modules=cythonize(
        [
            extension("runtime", "simd.c"),
            extension("links"),
            extension("hidden_state"),
            extension("pcl"),
            extension("cox"),
            extension("sparse"),
            extension("saddlepoint"),
            extension("scaling"),
            extension("coding"),
            Extension(SHARED, []),
        ],
        shared_utility_qualified_name=SHARED,
        build_dir="build",
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
        },
    ),
)
