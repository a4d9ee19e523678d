"""Builds the Cython core. Everything else is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# No contraction: the interpreter must round as the machine code does, on every processor.
FLAGS = (
    []
    if os.name == "nt"
    else [
        "-O3",
        "-g0",
        "-ffp-contract=off",
        "-fno-math-errno",
        "-fno-wrapv",
        "-Wno-unused-function",
    ]
)
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
    "cpow": True,
    "auto_pickle": False,
}

extensions = [
    Extension(f"pyide._core.{path.stem}", [path.as_posix()], extra_compile_args=FLAGS)
    for path in sorted(Path("pyide/_core").glob("*.pyx"))
]
setup(
    ext_modules=cythonize(extensions, build_dir="build/cython", compiler_directives=DIRECTIVES),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
