"""Path statistics as rewards: integrals over time, whose means need no states of their own."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from mlssa.codegen.laws import without_guards
from mlssa.estimation.problem import Problem
from mlssa.estimation.quantities import STEPS
from mlssa.master_equation.limits import Unsolvable
from mlssa.model.calculus import derivative
from mlssa.model.expression import ONE, TIME, Expr, add, substitute, symbol, symbols_in, walk

# Firings are counted in the states, for the spread of their mean, up to this product of the roots
# of all the counts. That is some thousands of states.
_SMALL_SIZE = 50


def with_rewards(
    problem: Problem, means: bool, long_run: bool
) -> tuple[list[Expr], dict[str, Expr]]:
    """The observables with a symbol for each integral, and the rate of each such symbol."""
    network, observables = problem.runnable.system.network, problem.quantities.observables
    rewards = {id_: network.flows[id_] for id_ in network.accumulators.integrals}
    stand_ins = {}
    for met, time in network.accumulators.passages:
        for part in walk(observables):
            if part.op == "if" and part.args[1] is symbol(time):
                stand_ins[part] = symbol(name := f"#until {met}")
                rewards[name] = ONE - symbol(met)
    formulas = substitute(observables, stand_ins)
    for place, name in _needing_more(problem, formulas, rewards, means).items():
        what = "time_average()" if name in network.flows else "this first_time()"
        remedy = "Use" if name in network.flows else "Ask for that first time alone, or use"
        raise Unsolvable(
            f"it gives only the mean of {what}, and {[*observables.values()][place]!r} needs more",
            f'{remedy} method="auto", which samples paths.',
        )
    for counter, rate in _busy_counters(problem, long_run).items():
        rewritten = substitute(formulas, {symbol(counter): symbol(name := f"#{counter}")})
        if not _needing_more(problem, rewritten, [*rewards, name], means):
            formulas, rewards[name] = rewritten, rate
    return formulas, rewards


def _needing_more(
    problem: Problem, formulas: list[Expr], names: Collection[str], means: bool
) -> dict[int, str]:
    """The observables in which the mean of one of these integrals cannot stand for it."""
    varying, found = {*problem.runnable.system.network.state_ids, *names}, {}
    for place, formula in enumerate(formulas):
        read = [name for name in symbols_in(formula) if name in names]
        slopes = [derivative(formula, symbol(name)) for name in read]
        in_steps = symbols_in(*(part for part in walk([formula]) if part.op in STEPS))
        is_linear = varying.isdisjoint(symbols_in(*slopes)) and set(read).isdisjoint(in_steps)
        if read and not (means and is_linear and place not in problem.quantities.centred):
            found[place] = read[0]
    return found


def _busy_counters(problem: Problem, long_run: bool) -> dict[str, Expr]:
    """The rate of each count of firings that may take many states, and that nothing reads."""
    system, path, found = problem.runnable.system, problem.solving.path, dict[str, Expr]()
    counted = system.network.accumulators
    read = {id_ for link in system.influence.links for id_ in link.reads}
    for id_ in (*counted.counters, *counted.reverses.values()):
        row, kept = system.species_row[id_], system.influence.upstream([symbol(id_)])
        rows = [system.species_row[each] for each in kept if each in system.species_row]
        size = np.sqrt(1 + np.abs(path.states[:, rows]).max(axis=0)).prod() if path else 0.0
        if (long_run or size > _SMALL_SIZE) and id_ not in read:
            channels = np.flatnonzero(system.changes.dense()[row])
            rate = add(*without_guards(system.rates[channel] for channel in channels))
            found |= {} if TIME in walk([rate]) else {id_: rate}
    return found
