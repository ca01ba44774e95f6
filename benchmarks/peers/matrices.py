"""SciPy and Storm on a chain's master equation, each in a process that a CPU timer can end."""

from __future__ import annotations

import math
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply

from benchmarks.chains import CHAINS, Chain
from benchmarks.timing import timed
from benchmarks.workloads import Unavailable

Solve = Callable[[], float]


def _values(chain: Chain, formula: str, states: np.ndarray) -> np.ndarray:
    counts = dict(zip(chain.initial, states.T, strict=True))
    return eval(formula, counts) * np.ones(len(states))


def _moves(chain: Chain, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row in `states` that each starts from, the state that it ends in, and its rate."""
    rates = np.array([_values(chain, law, states) for law in chain.laws.values()])
    if chain.is_passage:
        rates *= 1 - _values(chain, chain.of, states)
    ends = states + np.array(chain.changes())[:, None]
    is_on = (rates > 0) & (ends <= [chain.box[id_] for id_ in chain.initial]).all(axis=2)
    return np.nonzero(is_on)[1], ends[is_on], rates[is_on]


def generator(chain: Chain) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """On the states that can be reached in the box. Also the start, and each state's quantity."""
    shape = [chain.box[id_] + 1 for id_ in chain.initial]
    first = np.ravel_multi_index(tuple(chain.initial.values()), shape)
    seen, new = set(), {first}
    while new:
        seen |= new
        ends = _moves(chain, np.transpose(np.unravel_index(list(new), shape)))[1]
        new = set(np.ravel_multi_index(ends.T, shape).tolist()) - seen
    keys = np.array(sorted(seen))
    states = np.transpose(np.unravel_index(keys, shape))
    sources, ends, rates = _moves(chain, states)
    targets = np.searchsorted(keys, np.ravel_multi_index(ends.T, shape))
    places = targets.astype(np.int32), sources.astype(np.int32)
    inflow = sparse.csr_array((rates, places), shape=(len(keys), len(keys)))
    matrix = inflow - sparse.diags_array(inflow.sum(axis=0))
    return matrix.tocsr(), 1.0 * (keys == first), _values(chain, chain.of, states)


def _exponential(chain: Chain, tolerance: float) -> Solve:
    matrix, start, values = generator(chain)
    matrix *= chain.t
    return lambda: values @ expm_multiply(matrix, start)


def _bdf(chain: Chain, tolerance: float) -> Solve:
    matrix, start, values = generator(chain)
    options = {"jac": matrix.tocsc(), "rtol": tolerance, "atol": tolerance**2}

    def solve() -> float:
        solved = solve_ivp(
            lambda _, p: matrix @ p, (0, chain.t), start, "BDF", [chain.t], **options
        )
        return values @ solved.y[:, -1]

    return solve


def _prism(chain: Chain) -> str:
    """The names get a prefix, since PRISM keeps most single capitals for itself."""
    lines = ["ctmc", "module chain"]
    lines += [f"{id_} : [0..{chain.box[id_]}] init {n};" for id_, n in chain.initial.items()]
    for law, changes in zip(chain.laws.values(), chain.changes(), strict=True):
        moved = [
            (id_, f"{id_} + ({n})") for id_, n in zip(chain.initial, changes, strict=True) if n
        ]
        guard = " & ".join(f"{end} >= 0 & {end} <= {chain.box[id_]}" for id_, end in moved)
        update = " & ".join(f"({id_}' = {end})" for id_, end in moved)
        lines.append(f"[] {guard} -> {law} : {update};")
    asked = 'label "met" = {};' if chain.is_passage else "rewards true : {}; endrewards"
    text = "\n".join([*lines, "endmodule", asked.format(chain.of)])
    return re.sub(r"\b(?=[A-Z])", "n", text)


def _storm(chain: Chain, tolerance: float) -> Solve:
    import stormpy

    # With a relative precision, it would solve a rare event twice over.
    precision = str(tolerance * min(chain.reference, 1))
    settings = ["--timebounded:precision", precision, "--timebounded:absolute"]
    stormpy.developer.set_from_exploded_string(settings)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "chain.sm")).write_text(_prism(chain))
        program = stormpy.parse_prism_program(path, prism_compatibility=True)
    text = f'P=? [F<={chain.t} "met"]' if chain.is_passage else f"R=? [I={chain.t}]"
    asked = stormpy.parse_property(text, program)
    model = stormpy.build_model(program, asked)
    (start,) = model.initial_states
    return lambda: stormpy.model_checking(model, asked, only_initial_states=True).get_value(start)


SOLVERS = {"expm_multiply": _exponential, "BDF": _bdf, "Storm": _storm}


def solved(solver: str, name: str, tolerance: float, cap: float) -> tuple[float, float]:
    """The CPU seconds, less those of building the matrix, and the value. Infinity if over `cap`."""
    command = [sys.executable, "-m", __name__, solver, name, str(tolerance), str(cap)]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    if done.returncode == -signal.SIGPROF:
        return math.inf, math.nan
    if done.returncode:
        reason = (done.stderr.strip() or "crashed").splitlines()[-1]
        raise Unavailable("not installed" if "ModuleNotFoundError" in reason else reason[:120])
    seconds, value = map(float, done.stdout.split()[-2:])
    return seconds, value


if __name__ == "__main__":
    solver, name, tolerance, cap = sys.argv[1:]
    solve = SOLVERS[solver](CHAINS[name], float(tolerance))
    signal.setitimer(signal.ITIMER_PROF, float(cap))
    print(*timed(solve))
