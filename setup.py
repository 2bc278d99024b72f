"""Builds the Cython kernels. The metadata is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# No -march: simd.h picks the instruction set at run time. No -ffast-math: NaN must reach the solver's checks.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv", "-Wno-attributes", "-Wno-psabi"]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
}

kernels = [
    Extension(
        f"petscphase._kernels.{source.stem}",
        [str(source)],
        include_dirs=["cython_ext"],
        depends=["cython_ext/simd.h"],
        extra_compile_args=FLAGS,
    )
    for source in sorted(Path("cython_ext").glob("*.pyx"))
]

setup(
    ext_modules=cythonize(kernels, build_dir="build", include_path=["cython_ext"], compiler_directives=DIRECTIVES),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
