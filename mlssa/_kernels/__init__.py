"""The compiled path loops, in the fastest form that this machine can run."""

from __future__ import annotations

import functools
import importlib
import importlib.util
import os
from typing import TYPE_CHECKING, cast

from mlssa._kernels.cpu import supported

if TYPE_CHECKING:
    from mlssa._kernels.engine import Engine


@functools.cache
def available() -> tuple[str, ...]:
    """The instruction sets that were built and can run here, fastest first."""
    return tuple(n for n in supported() if importlib.util.find_spec(f"{__name__}.engine_{n}"))


def instruction_set() -> str:
    forced = os.environ.get("MLSSA_ISA", "").strip().lower()
    if forced and forced not in available():
        raise ValueError(
            f"MLSSA_ISA={forced!r} cannot run here. Unset it, or use {' or '.join(available())}."
        )
    return forced or available()[0]


def load_engine() -> Engine:
    return cast("Engine", importlib.import_module(f"{__name__}.engine_{instruction_set()}"))
