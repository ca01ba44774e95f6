"""The .pxi files that stiff.pyx includes document the arguments."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

LARGEST_COUNT: float
SHORTEST_STEP: float

class Formulas:
    def __init__(self, program: Any, constants: _Floats, address: int = 0) -> None: ...
    def values(self, state: _Floats) -> _Floats: ...
    def gradient(self, formula: int, state: _Floats) -> _Floats: ...

class Equations:
    def __init__(self, system: Any, tables: Any, laws: Formulas, flows: Formulas) -> None: ...
    def linearised(self, state: _Floats) -> tuple[_Floats, _Floats, _Floats]: ...

class Stepper:
    firings: Any
    attempts: int
    crossed: int
    worst: int
    watching: int
    length: float
    stuck: bool
    def __init__(
        self,
        eq: Equations,
        watched: Formulas,
        doubts: Formulas,
        state: _Floats,
        scales: _Floats,
        tolerance: float,
        depth: float,
    ) -> None: ...
    def as_watched(self) -> _Floats: ...
    def advance(self, end: float, longest: float, steps: _Floats) -> int: ...

def eliminate(
    pattern: NDArray[np.uint8], most_products: float, tick: Callable[[], None]
) -> tuple[NDArray[np.int32], float]: ...
def adjoint_steps(
    eq: Equations, middles: _Floats, lengths: _Floats, adjoints: _Floats, kept: _Floats
) -> None: ...
def adjoint_pieces(
    eq: Equations, middles: _Floats, lengths: _Floats, first: NDArray[np.intp], adjoints: _Floats
) -> None: ...
def variance_steps(
    eq: Equations, middles: _Floats, lengths: _Floats, adjoints: _Floats, variances: _Floats
) -> None: ...
def covariance_steps(
    eq: Equations, middles: _Floats, lengths: _Floats, covariance: _Floats
) -> None: ...
