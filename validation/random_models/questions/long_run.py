"""What a chain with constant rates comes to: its limiting law, and its time to stop."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu

from validation.master_equation import Floats
from validation.random_models.network import evaluate
from validation.random_models.questions.chain import POWERS, Chain, check_leak


def limiting_law(chain: Chain) -> Floats:
    """Each closed class has its stationary law, weighted by the chance of ending in it."""
    moves, escapes, start, states = _reachable_part(chain)
    classes, closed = _classes(moves)
    passing, entering = ~np.isin(classes, closed), start.copy()
    if len(closed) == 1:  # It is certain, even where the wait for it is too long to solve for.
        entering = 1.0 * ~passing / np.sum(~passing)
    elif passing.any():
        stays = splu(_outflow(moves, passing)).solve(start[passing])
        check_leak(escapes[passing] @ stays)
        entering += moves[:, passing] @ stays
    law = np.zeros(chain.size)
    for members in (np.flatnonzero(classes == each) for each in closed):
        within = moves[members][:, members].T.toarray()
        law[states[members]] = entering[members].sum() * _stationary(within)
    check_leak(escapes @ law[states] * chain.system.end)
    return law


def moments_of_stopping(chain: Chain) -> Floats:
    """The raw moments of the time until the chain stops. They are infinite if it may never."""
    moves, escapes, start, states = _reachable_part(chain)
    classes, closed = _classes(moves)
    going = ~chain.stopped[states]
    if np.isin(classes[going], closed).any():
        return np.where(POWERS == 0, 1, np.inf)
    if not going.any():
        return 1.0 * (POWERS == 0)
    # The k-th moment of a phase-type law is k!·1ᵀ(−G)⁻ᵏp.
    factors, term, moments = splu(_outflow(moves, going)), start[going], [1.0]
    check_leak(escapes[going] @ factors.solve(term))
    for power in POWERS[1:]:
        term = power * factors.solve(term)
        moments.append(term.sum())
    return np.array(moments)


def _reachable_part(chain: Chain) -> tuple[sparse.csr_array, Floats, Floats, NDArray[np.intp]]:
    """Among the reachable states: rates of moves, rates out of the box, the start, and places.

    It starts after the last timed assignment.
    """
    system, start, values = chain.system, chain.start, chain.system.values
    assert not system.wave
    if system.timed:
        (start,) = chain.laws([system.schedule[-1][0]])
        for _, variable, value in system.schedule:
            values |= {variable: evaluate(value, values)} if variable in values else {}
    generator, arrivals = chain.generator(values)
    moves = sparse.csr_array(sum(arrivals.values()))
    distances = dijkstra(moves.T, indices=np.flatnonzero(start), min_only=True)
    states = np.flatnonzero(np.isfinite(distances))
    escapes, total = -generator.sum(axis=0), -generator.diagonal()
    escapes[escapes < 1e-12 * total] = 0  # round-off, where nothing leaves
    return moves[states][:, states], escapes[states], start[states], states


def _classes(moves: sparse.csr_array) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Each state's communicating class, and the classes that nothing leaves."""
    _, classes = connected_components(moves, connection="strong")
    targets, sources = (classes[each] for each in moves.nonzero())
    return classes, np.setdiff1d(classes, sources[sources != targets])


def _outflow(moves: sparse.csr_array, among: NDArray[np.bool_]) -> sparse.csc_array:
    """Minus the generator, among these states."""
    return sparse.csc_array((sparse.diags_array(moves.sum(axis=0)) - moves)[among][:, among])


def _stationary(rates: Floats) -> Floats:
    """By the elimination of Grassmann, Taksar and Heyman, with `rates[i, j]` from i to j.

    It never subtracts, so the weights of two basins are right however seldom paths cross.
    """
    for k in range(len(rates) - 1, 0, -1):
        into, out = np.flatnonzero(rates[:k, k]), np.flatnonzero(rates[k, :k])
        rates[into, k] /= rates[k, out].sum()
        rates[np.ix_(into, out)] += np.outer(rates[into, k], rates[k, out])
    weights = np.ones(len(rates))
    for k in range(1, len(rates)):
        weights[k] = weights[:k] @ rates[:k, k]
    return weights / weights.sum()
