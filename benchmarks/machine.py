"""The hardware and the software that a measurement was made with."""

from __future__ import annotations

import contextlib
import os
import platform
import re
from importlib import metadata
from pathlib import Path

import mlssa
from mlssa.codegen.runnable import Runnable

_PACKAGES = (
    "numpy", "scipy", "rebop", "libroadrunner", "python-copasi", "gillespy2", "bngsim", "stormpy",
)  # fmt: skip
_KERNELS = {8: "AVX-512", 4: "AVX2", 1: "portable"}


def hardware() -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError):
        if named := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            processor = named[1]
    kernels = _KERNELS[Runnable(mlssa.load("gene_expression")).engine.VECTOR_WIDTH]
    return f"{processor}, {os.cpu_count()} cores, {kernels} kernels, {platform.system()}"


def software() -> str:
    versions = [f"Python {platform.python_version()}", f"mlssa {mlssa.__version__}"]
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    return ", ".join(versions)
