"""Keeps "auto" from the master equation, which would leave paths untested on small models."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

_SWITCH = "MLSSA_ONLY_PATHS"


@contextmanager
def only_paths(is_on: bool = True) -> Iterator[None]:
    """Put it around the call itself, so that it holds in a study's worker processes too."""
    before = os.environ.pop(_SWITCH, None)
    if is_on:
        os.environ[_SWITCH] = "1"
    try:
        yield
    finally:
        os.environ.pop(_SWITCH, None)
        if before is not None:
            os.environ[_SWITCH] = before
