"""Build the kernels, and put the example models in the package."""

import multiprocessing
import os
import platform
import runpy
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_py import build_py

KERNELS = Path("mlssa/_kernels")
FLAGS = runpy.run_path(str(KERNELS / "flags.py"))
CHECKED = os.environ.get("MLSSA_DEBUG") == "1"
NATIVE = os.environ.get("MLSSA_NATIVE") == "1"


def extension(name, flags=()):
    tuning = ["-O1", "-g"] if CHECKED else ["-O3", "-g0"]
    return Extension(
        f"mlssa._kernels.{name}",
        [str(KERNELS / f"{name}.pyx")],
        include_dirs=[str(KERNELS)],
        depends=[str(header) for header in KERNELS.glob("*.h")],
        extra_compile_args=[*flags, *([] if sys.platform == "win32" else tuning + FLAGS["COMMON"])],
    )


def runs_here(flags):
    """Whether this processor has each extension that `flags` name. True if that is unknown."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC"))
    query = [*compiler, "-march=native", "-dM", "-E", "-x", "c", os.devnull]
    try:
        macros = subprocess.run(query, capture_output=True, text=True, check=True).stdout.split()
    except (OSError, subprocess.CalledProcessError):
        return True
    return all(f"__{flag[2:].upper()}__" in macros for flag in flags if flag.startswith("-m"))


class BuildWithExamples(build_py):
    def run(self):
        super().run()
        target = Path(self.build_lib, "mlssa", "_examples")
        self.mkpath(str(target))
        for example in Path("models/sbml").glob("*.xml"):
            self.copy_file(str(example), str(target / example.name))


vectors = platform.machine() == "x86_64" and sys.platform != "win32"
engines = [
    extension(f"engine_{name}", flags + ([] if sys.platform == "win32" else FLAGS["ENGINE"]))
    for name, flags in FLAGS["INSTRUCTION_SETS"].items()
    if name == "baseline" or (vectors and (not NATIVE or runs_here(flags)))
]
stiff = extension("stiff", FLAGS["INSTRUCTION_SETS"]["baseline"])
directives = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
}
setup(
    ext_modules=cythonize(
        [*engines, stiff, extension("adjoint"), extension("cpu")],
        include_path=[str(KERNELS)],
        compiler_directives=directives,
        # Elsewhere, each worker would run this file again.
        nthreads=os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0,
        build_dir="build/checked" if CHECKED else "build/cython",
    ),
    cmdclass={"build_py": BuildWithExamples},
    options={"build_ext": {"parallel": os.cpu_count()}},
)
