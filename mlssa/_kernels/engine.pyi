"""What each engine_* module offers. The .pxi files document the arguments."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Work = dict[str, Any]

class Engine(Protocol):
    OPERATIONS: tuple[str, ...]
    VECTOR_WIDTH: int
    HYBRID_LANES: int
    LONGEST_CASCADE: int
    RATE_RULE_TOLERANCE: float
    Fault: type[Exception]
    Program: Any
    Network: Any
    Grid: Any
    Graph: Any
    HybridTables: Any
    Control: Any
    Recorder: Any
    Transitions: Any
    Search: Any
    Diagonals: Any
    Elimination: Any
    distinct_rows: Any
    forced_walks: Any
    sum_by_state: Any
    strong_components: Any
    most_downstream: Any
    dissect: Any

    def tau_leap(self, network: Any, grid: Any, recorder: Any, run: Any) -> _Work: ...
    def coupled_leaps(
        self, network: Any, grid: Any, recorder: Any, run: Any, refinement: int
    ) -> _Work: ...
    def exact_paths(
        self, network: Any, grid: Any, recorder: Any, run: Any, graph: Any, paired: bool
    ) -> _Work: ...
    def hybrid_paths(
        self,
        network: Any,
        grid: Any,
        recorder: Any,
        run: Any,
        tables: Any,
        scheme: Any,
        partner: Any,
        most_steps: float,
        most_events: float,
    ) -> _Work: ...
    def mean_field(
        self, network: Any, grid: Any, run: Any, states: _Floats, every: int
    ) -> _Work: ...
    def centred_moments(self, samples: _Floats) -> _Floats: ...
    def co_moments(self, samples: _Floats) -> tuple[_Floats, _Floats]: ...
    def poisson_draws(self, means: _Floats, seed: NDArray[np.uint64]) -> _Floats: ...
    def exponential_draws(self, size: int, seed: NDArray[np.uint64]) -> _Floats: ...
