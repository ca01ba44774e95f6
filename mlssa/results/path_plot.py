"""The figure of sample paths, beside the solution of the rate equations."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from mlssa.budgets import LONG_WORK, NEGLIGIBLE_WORK
from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.jacobian import TooDense
from mlssa.deterministic.rate_equations import RateEquations
from mlssa.deterministic.solver import Solver
from mlssa.display.labels import captions
from mlssa.errors import SimulationError
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import symbols_in
from mlssa.model.internal import for_rate_equations, network_of, values_of
from mlssa.model.model import Model
from mlssa.model.quantity import every_species, parse_quantity
from mlssa.model.quantity_traits import Traits, traits_of
from mlssa.plotting.courses import Courses, plot_samples
from mlssa.plotting.series import UNKNOWN, Floats, Series, choose_quantities, measure_of
from mlssa.results.path_values import PathValues

_SOLVED_POINTS = 600  # about one for each pixel across a panel


def plot_paths(
    source: PathValues,
    ax: Axes | None,
    of: str | Sequence[str] | None,
    panels: bool | None,
    rate_equations: bool,
) -> Axes:
    names, time_unit = source._outline.names, source._outline.time_unit
    model, times, note = source.model, source.times, ""
    texts = asked = [of] if isinstance(of, str) else list(() if of is None else of)
    if not (texts := texts or list(every_species(network_of(model)) if model else source.species)):
        raise ValueError("the model has no species that reactions change. Name a quantity in of.")
    values = [source[text].astype(float) for text in texts]
    if not asked:
        places, note = choose_quantities(values, ax, panels)
        texts, values = [texts[i] for i in places], [values[i] for i in places]

    traits: dict[str, Traits | None] = {}
    solved: dict[str, Floats] = {}
    fine = np.linspace(times[0], times[-1], _SOLVED_POINTS if len(times) > 1 else 1)
    if model:
        network = network_of(model)
        names, time_unit = network.lexicon.labels(texts), model.time_unit
        traits = {text: traits_of(text, network, values_of(model)) for text in texts}
        if rate_equations:
            # A condition on the one solution says nothing of how often it holds on paths.
            means = [text for text, each in traits.items() if each and each.kind == "mean"]
            solved = _solved(model, means, fine)

    def measure(text: str) -> str | None:
        counted = "molecules" if not model and text in source.species else None
        return measure_of(text, None, found.unit if (found := traits.get(text)) else counted)

    series = [
        Series(name, measure(text), value, solved=solved.get(text, UNKNOWN))
        for text, name, value in zip(texts, captions(texts, names), values, strict=True)
    ]
    return plot_samples(ax, Courses(series, times, fine, time_unit, note), panels)


def _solved(model: Model, texts: Sequence[str], times: Floats) -> dict[str, Floats]:
    """For those that are no path statistics; or for none, if solving fails or takes too long."""
    network = network_of(model)
    parsed = {text: parse_quantity(text, network, values_of(model)) for text in texts}
    plain = {text: each.formula for text, each in parsed.items() if not each.records}
    if not plain:
        return {}
    formulas = network.evaluable(plain.values())
    try:
        with np.errstate(all="ignore"):
            runnable = Runnable(for_rate_equations(model), None, frozenset(symbols_in(*formulas)))
            equations = RateEquations(runnable, NEGLIGIBLE_WORK)
            solver = Solver(equations, most_work=LONG_WORK)
            solver.advance(times[-1])
            values = evaluate(formulas, runnable.values_at(solver.solution().at(times).T), times)
    except (SimulationError, TooDense):
        return {}
    return {text: value + 0 * times for text, value in zip(plain, values, strict=True)}
