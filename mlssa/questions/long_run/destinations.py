"""Where the rate equations lead, far beyond any span that paths could cover."""

from __future__ import annotations

from mlssa.budgets import NEGLIGIBLE_WORK
from mlssa.deterministic.rate_equations import Floats
from mlssa.deterministic.solver import MOST_STEPS, TOLERANCES, OutOfWork, Solver
from mlssa.errors import SimulationError
from mlssa.questions.long_run.courses import Courses
from mlssa.questions.long_run.structure import Structure
from mlssa.runtime.launch import Start

_SOLVED_SPANS = 1e6  # A saturated enzyme takes very long to clear a far start.
_FORCED_SPANS = 10  # Switches in time may go on throughout, and each one costs a step.
STEPS_TO_REST = 1000  # A rough solution that takes more is cycling, and would never end.


def destination(
    structure: Structure, start: Start, span: float, most_steps: int = MOST_STEPS
) -> tuple[Floats, SimulationError | None]:
    """Where the rate equations lead, roughly; and what stopped them on the way, if anything did."""
    if not structure.equations:
        return start.state, OutOfWork()
    state, spans = start.state, _FORCED_SPANS if structure.runnable.system.forced else _SOLVED_SPANS
    try:
        solver = Solver(structure.equations, TOLERANCES[-1], NEGLIGIBLE_WORK, start, most_steps)
        state = solver.state
        solver.advance(solver.time + span)
        solver.advance(solver.time + spans * span)
    except SimulationError as error:
        return state, error
    return state, None


def comes_to_rest(courses: Courses, path: int = 0) -> bool:
    """Whether they do so in a stable state, so that what seemed to cycle or to grow will settle."""
    structure, start = courses.structure, courses.ends[:, path]
    if structure.events or structure.runnable.system.forced:
        return False
    end, error = destination(structure, Start(start, start), courses.span, STEPS_TO_REST)
    return not error and structure.slowest_mode(end[:, None]).stable
