"""`approximate`."""

from __future__ import annotations

import math
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mlssa.budgets import LONG_WORK
from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.rate_equations import RateEquations
from mlssa.deterministic.solver import solve
from mlssa.deterministic.span import natural_span
from mlssa.deterministic.steady_state import steady_state
from mlssa.errors import MlssaWarning
from mlssa.estimation.gaussian import Gaussian
from mlssa.estimation.quantities import Quantities
from mlssa.estimation.request import Question, checked_quantities
from mlssa.model.expression import TIME, walk
from mlssa.model.internal import for_rate_equations, network_of
from mlssa.model.model import Model
from mlssa.model.quantity import every_species
from mlssa.questions.approximation.doubts import doubts
from mlssa.results.approximation import Approximation, Deferred
from mlssa.sampling import arguments

_POINTS = 201  # forty for each cycle of a span that shows five


def approximate(
    model: Model, of: str | Sequence[str] | None = None, t: Any = None
) -> Approximation:
    """Solve the rate equations, with the spread between cells from the linear noise approximation.

    It is quick, however stiff the model. Both hold only in the limit of many molecules, so there
    is no error bar. The result's notices say where it is likely to be far out.

    Args:
        model: The model, from `load` or `Model`.
        of: A quantity or a list of them, as in `estimate`. By default every species that varies,
            or in a model without any, every id that has a rate rule.
        t: A time, an increasing sequence of times, or `math.inf` for the steady state that is
            reached from the initial state. By default, 201 even times. They cover the time course
            of an archive's SED-ML, or else the time in which the model settles or shows about
            five cycles.

    Returns:
        The solution as `value`, and the standard deviation between cells as `sd`.

    Raises:
        ValueError: If an argument is wrong, as with an unknown species.
        SimulationError: If the equations have no solution, or reach no steady state.

    Examples:
        >>> import math
        >>> import mlssa
        >>> steady = mlssa.approximate(mlssa.load("gene_expression"), "M", t=math.inf)
        >>> print(f"{steady.value:.0f} molecules, with a standard deviation of {steady.sd:.1f}")
        250 molecules, with a standard deviation of 15.8
    """
    model = arguments.checked_model(model)
    if of is None and not (of := every_species(network_of(model))):
        raise ValueError("the model has no species that reactions change. Name a quantity in of.")
    texts = checked_quantities(of, t)
    times = () if t is None else arguments.checked_times_or_long_run("t", t)
    arguments.check_solvable("t", times)
    solved = for_rate_equations(model)
    quantities = Quantities(texts, model, ())
    if quantities.records:
        quantities = Quantities(texts, solved, ())
        solved = quantities.model
    if times == (math.inf,):
        if quantities.records:
            raise ValueError("a path statistic has no steady state. Give a time, or use estimate.")
        for formula, text in quantities.observables.items():
            if TIME in walk([formula]):
                raise ValueError(
                    f"{text!r} reads the time, so it has no steady state. Give a time."
                )
    for notice in quantities.notices:
        warnings.warn(notice.message, MlssaWarning, stacklevel=2)
    with np.errstate(all="ignore"):
        equations = RateEquations(Runnable(solved, None, quantities.reads))
        if not times:
            span = network_of(model).span or natural_span(equations)
            times = tuple(arguments.even_times(span, _POINTS))
        if times[0] == math.inf:
            solution = steady_state(equations, quantities.observables)
        else:
            solution = solve(equations, times[-1])
        gaussian = Gaussian(quantities, solution, np.array(times))
        value = gaussian.values
    many_times = t is None or arguments.is_sequence(t)
    question = Question(model, texts, times, arguments.is_sequence(of), many_times)

    quick, lock = gaussian.least_work() < LONG_WORK, threading.Lock()

    def deferred(compute: Callable[[], Any]) -> Deferred:
        def alone() -> Any:
            with lock, np.errstate(all="ignore"):  # The equations serve one thread at a time.
                return compute()

        return Deferred(alone, quick)

    return Approximation(
        value=question.shaped(value),
        sd=deferred(lambda: question.shaped(gaussian.spreads())),
        notices=deferred(
            lambda: (*model.notices, *quantities.notices, *doubts(question, gaussian))
        ),
        **question.fields(),
    )
