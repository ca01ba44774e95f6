"""One step in time on a fixed projection: forward for probabilities, and back for the adjoint."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

from mlssa.deterministic.rate_equations import Floats
from mlssa.master_equation.projection import Projection

EDGE_WORK = 4  # of finding an edge's rate, or of writing it into the jump matrix
VECTOR_WORK = 2  # for each state, of an operation on whole vectors
STEP_ROUND_OFF = 4e-16  # the most that one product or solve adds to a relative error

# Takes a time, and how much the result gains for each unit of each edge's rate at that time.
Collector = Callable[[float, Floats], None]


class Step(NamedTuple):
    """occupancy: the integral of the probabilities over the step.
    lost: the probability that has left the projection, or that the step has dropped.
    error: that of each probability, where it has to be estimated.
    round_off: a relative error of them all.
    """

    probabilities: Floats
    occupancy: Floats
    lost: float
    error: Floats | None
    round_off: float


class Stepper(ABC):
    """tail: the Poisson probability that an exponential may drop.
    integrates: whether the occupancy must be accurate too, which it need not be to show a loss.
    """

    order: ClassVar[float]  # the power of the length by which the estimated error grows

    def __init__(self, projection: Projection, tail: float, integrates: bool) -> None:
        self.projection, self.tail, self.integrates = projection, tail, integrates

    @abstractmethod
    def work(self, length: float) -> float: ...

    @abstractmethod
    def step(self, before: Floats, time: float, length: float) -> Step: ...

    @abstractmethod
    def step_back(
        self, before: Floats, time: float, length: float, adjoint: Floats, reward: Floats,
        collect: Collector,
    ) -> Floats:  # fmt: skip
        """The adjoint before the step, where the result is the `adjoint` times the probabilities
        after it, plus the `reward` times the occupancy.
        """
