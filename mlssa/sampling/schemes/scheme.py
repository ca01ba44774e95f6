"""What a scheme declares, and how one or two of them make a path loop."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from mlssa.codegen.features import ModelFeature
from mlssa.codegen.system import System
from mlssa.runtime.faults import translated
from mlssa.runtime.grids import Grid
from mlssa.runtime.launch import FEWEST_LANES, Launch, Start, Stop
from mlssa.runtime.path_starts import PathStarts
from mlssa.sampling.compiled import CompiledModel, Effort

# Assumed until paths have been counted: enough that a path's fixed costs hardly matter.
TYPICAL_EVENTS = 1e5
_PARTING_STEPS = 2  # The paths of a pair part only on what happens within this many coarse steps.


@dataclass(frozen=True)
class Scheme(ABC):
    """A way to simulate a path, alone or coupled to a partner that takes longer steps."""

    order: ClassVar[float]  # the bias falls as this power of the step; infinite if there is none
    features: ClassVar[frozenset[ModelFeature]]  # those that it supports
    kinds: ClassVar[tuple[str, str]]  # what results call its level alone, and with a partner
    # Whether it follows the rate equations themselves between grid points, and not Euler's map.
    follows_flow: ClassVar[bool]

    def supports(self, system: System) -> bool:
        return system.features <= self.features

    def couples_to(self, partner: Scheme) -> bool:
        """Whether a kernel runs this scheme beside that one."""
        return False

    def parting_share(self, loop: Loop) -> float:
        """As the loop's partner: the share of rare events that part it from the finer path."""
        return min(1.0, _PARTING_STEPS * loop.refinement / loop.grid.steps)

    def lanes(self, compiled: CompiledModel) -> int:
        """The paths in a full block."""
        return compiled.costs.lanes

    @abstractmethod
    def predicted_work(self, loop: Loop, events: float) -> float:
        """Of one path and its partner, without controls, if an exact path has this many events."""

    @abstractmethod
    def run(self, loop: Loop, recorder: Any, launch: Launch, events: float) -> Effort:
        """Call the kernel, and count its work."""

    def runs_singly(self, loop: Loop, paths: int, events: float) -> bool:
        """Whether paths run one after another, so that a chunk need not fill a block of lanes."""
        return False


@dataclass(frozen=True)
class ControlTables:
    """The updates that make a path's control variates; see _kernels/control.pxi."""

    updates: NDArray[np.int64]
    terms: NDArray[np.int32]
    weights: NDArray[np.float64]
    update_start: NDArray[np.int32]
    reported: NDArray[np.int32]
    rows: int
    hold: int
    work: float  # terms that one path sums
    tail: NDArray[np.float64]  # for each order; see estimation/controls/tails.py

    def for_engine(self, engine: Any) -> Any:
        return engine.Control(
            self.updates, self.terms, self.weights, self.update_start, self.reported, self.rows,
            self.hold,
        )  # fmt: skip


@dataclass(frozen=True, eq=False)
class Loop:
    """Paths of one scheme on one grid. A partner takes `refinement` of those steps as one.

    controls: the path's, and then its partner's.
    start: at the grid's first time, in place of the model's initial state.
    bursts: from each grid point, every channel fires this many times at once. That amplifies noise.
    most_work: for a hybrid path, beyond which `WorkLimitReached` is raised.
    most_events: for an exact path. Beyond about this many, `EventLimitReached` is raised.
    to_the_end: `Unfinished` is raised unless each exact path stops or comes to rest.
    """

    compiled: CompiledModel
    scheme: Scheme
    grid: Grid
    partner: Scheme | None = None
    refinement: int = 1
    controls: tuple[ControlTables, ...] = ()
    start: Start | None = None
    bursts: NDArray[np.float64] | None = None
    most_work: float = math.inf
    most_events: float = math.inf
    to_the_end: bool = False

    def __post_init__(self) -> None:
        if self.partner and not self.scheme.couples_to(self.partner):
            raise TypeError(f"No kernel couples {self.scheme} to {self.partner}.")

    @property
    def paired(self) -> bool:
        return self.partner is not None

    @property
    def amplified(self) -> bool:
        return self.bursts is not None

    @property
    def exact(self) -> bool:
        return self.scheme.order == math.inf

    @property
    def order(self) -> float:
        """Of its bias. A step misses extremes by its noise, which goes as its square root."""
        rough = self.compiled.runnable.system.network.accumulators.has_extremes
        return 0.5 if rough and not self.exact else self.scheme.order

    @property
    def parting_share(self) -> float:
        """About the share of rare events that show in its samples, if they last the whole run."""
        return self.partner.parting_share(self) if self.partner else 1.0

    @property
    def kind(self) -> str:
        return self.scheme.kinds[self.paired]

    @property
    def control_order(self) -> int:
        return len(self.controls[0].tail) if self.controls else 0

    def predicted_work(self, events: float) -> float:
        """Of one path, before any has been counted."""
        return self.scheme.predicted_work(self, events) + self.control_work()

    def control_work(self) -> float:
        return self.compiled.costs.control(sum(control.work for control in self.controls))

    def kernel_inputs(self) -> tuple[Any, Any]:
        runnable = self.compiled.runnable
        network = runnable.network if self.start is None else runnable.starting_from(*self.start)
        return network, self.grid.for_engine(runnable)

    def run(
        self, recorder: Any, seed: NDArray, stop: Stop, events: float,
        starts: PathStarts | None = None,
    ) -> Effort:  # fmt: skip
        """Fill `recorder`. `events` is a guess of those on one exact path.

        starts: each path's own. The loop's `start` then gives only the time and the switches.
        """
        runnable, paths = self.compiled.runnable, recorder.paths
        lanes = min(self.compiled.costs.lanes, FEWEST_LANES * math.ceil(paths / FEWEST_LANES))
        controls = [control.for_engine(runnable.engine) for control in self.controls]
        launch = replace(Launch(lanes, seed, stop, self.bursts, *controls), starts=starts)
        with translated(runnable):
            effort = self.scheme.run(self, recorder, launch, events)
        summing = paths * self.control_work()
        return effort + Effort(0, summing, summing, notices=frozenset(runnable.notices))
