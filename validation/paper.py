"""The paper's tables beside mlssa's, and a check of its three models for bias.

python -m validation.paper [--seeds N] [levels] [search] [adaptive] [bias]
"""

import argparse
import math
import sys
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

import mlssa
from mlssa.estimation.ledger import Ledger
from mlssa.estimation.methods.leaps.ladder import Hierarchy, search_tau0
from mlssa.estimation.methods.leaps.method import LeapLevels
from mlssa.estimation.planning.job import Job
from mlssa.estimation.planning.pilots import Budget, Pilots, first_look
from mlssa.estimation.request import Request, Target
from mlssa.estimation.simulator import Simulator
from mlssa.sampling.execution.pool import WorkerPool
from mlssa.sampling.execution.progress import Monitor
from mlssa.sampling.schemes.leap import LEAP
from validation.known import REFERENCE_ERROR, REFERENCES
from validation.solvers import only_paths
from validation.tables import BIAS_SHARES, LEVEL_MEAN_ERROR, LEVEL_TABLES, SEARCHES

# A right program strays by this many standard errors once in 150,000 comparisons.
STRAY = 4.5
# What one plain level of the τ₀ search is planned against: a job of some seconds.
_SEARCH_JOB = 1e10
_SAME_VARIANCE = 1.3  # Variances further apart than this factor are not said to agree.


@only_paths()
def run(name: str, seed: int = 1, **options: Any) -> mlssa.Estimate:
    of, t, _ = REFERENCES[name]
    return mlssa.estimate(mlssa.load(name), of, t, seed=seed, workers=1, progress=False, **options)


def plain_ladder(name: str, half_width: float) -> mlssa.Estimate:
    """The paper's own method, with its own ladder."""
    ladder = LEVEL_TABLES[name].ladder
    return run(
        name, half_width=half_width, method="unbiased", ladder=ladder, control_variates=False
    )


def mean_agrees(level: mlssa.Level, mean: float, variance: float) -> bool:
    """With the reference, within the sampling error."""
    error = math.hypot(math.sqrt(max(variance, level.variance) / level.paths), LEVEL_MEAN_ERROR)
    return abs(level.mean - mean) < STRAY * error


def variance_agrees(level: mlssa.Level, variance: float) -> bool | None:
    """None if the two differ, but the level has too few paths for that to be a fault."""
    factor = (1.05 + STRAY * math.sqrt(level.kurtosis / level.paths)) ** 2
    ratio = level.variance / variance
    if 1 / min(factor, _SAME_VARIANCE) < ratio < min(factor, _SAME_VARIANCE):
        return True
    # Most of a correction's variance can come from decoupled pairs, which a sample may lack.
    unseen = 1 if level.kind == "base" else 30 if level.paths < 20_000 else 2
    return None if 1 / (factor * unseen) < ratio < factor else False


def level_agrees(level: mlssa.Level, mean: float, variance: float) -> bool:
    """Whether nothing contradicts the reference."""
    return mean_agrees(level, mean, variance) and variance_agrees(level, variance) is not False


def searched_tau0(name: str, guess: float, seed: int = 1) -> float:
    """Where the search of §4.1 ends from `guess`, with K = 3 and no controls."""
    of, t, _ = REFERENCES[name]
    target = Target.checked(1, None, None, 0.95)
    request = Request.checked(
        mlssa.load(name), of, t, target, method="unbiased", ladder=None, seed=seed
    )
    with Monitor(False) as monitor, WorkerPool(1) as pool, np.errstate(all="ignore"):
        simulator = Simulator.of(request, Ledger((request.seed,), pool, monitor))
        first_look(simulator, level := simulator.level(simulator.problem.design(LEAP, 1 / 9)))
        pilots = Pilots(simulator, [level], wants_controls=False)
        leaps = LeapLevels(Job(simulator, simulator.level))
        start = Hierarchy(leaps, pilots, Budget(_SEARCH_JOB), guess, 3, ("unbiased",))
        return search_tau0(start, t / 3**9, t)


def adaptive_runs(share: float, mse: float, seeds: int) -> list[mlssa.Estimate]:
    options = {"mse": mse, "bias_share": share, "ladder": mlssa.Ladder(1 / 9, 3)}
    return [
        run("predator_prey", seed, method="adaptive", control_variates=False, **options)
        for seed in range(seeds)
    ]


def squared_error(results: Sequence[mlssa.Estimate]) -> tuple[float, float]:
    """Its mean over the runs, and the standard error of that."""
    squares = np.array([result.value - REFERENCES["predator_prey"][2] for result in results]) ** 2
    return float(squares.mean()), float(squares.std(ddof=1) / math.sqrt(len(squares)))


def _print_table(title: str, header: str, rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n\n| {header} |\n|{' --- |' * (header.count('|') + 1)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def _verdict(passed: bool | None) -> str:
    return "too few paths to tell" if passed is None else "yes" if passed else "NO"


def _step(tau: float | None) -> str:
    return "exact" if tau is None else str(Fraction(tau).limit_denominator(10**5))


def _levels() -> bool:
    verdicts = []
    for name, table in LEVEL_TABLES.items():
        result, rows = plain_ladder(name, 1 if name == "gene_expression" else 0.2), []
        for level, known, paper in zip(result.levels, table.reference, table.paper, strict=True):
            verdicts.append(level_agrees(level, *known))
            means = [f"{mean:.2f}" for mean in (level.mean, known[0], paper[0])]
            means.append(_verdict(mean_agrees(level, *known)))
            variances = [f"{v:,.0f}" for v in (level.variance, known[1], paper[1])]
            variances.append(_verdict(variance_agrees(level, known[1])))
            rows.append([_step(level.tau), f"{level.paths:,}", *means, *variances])
        _print_table(
            f"Table {table.number}: {name}, {result.value:.2f} ± {result.half_width:.2f}",
            "τ | Paths | Mean | Reference | Paper | Agrees | Variance | Reference | Paper | Agrees",
            rows,
        )
    return all(verdicts)


def _root_costs(name: str, tau: float) -> tuple[float, float]:
    """√k of eq. 22, for the base level and the first correction."""
    ladder = mlssa.Ladder(tau, 3, 1)
    levels = run(name, half_width=5, method="biased", ladder=ladder, control_variates=False).levels
    base, correction = (math.sqrt(level.cost * level.variance) for level in levels)
    return base, correction


def _search() -> bool:
    verdicts = []
    for name, (number, guess, paper) in SEARCHES.items():
        found = searched_tau0(name, guess)
        chosen = run(
            name, half_width=2, method="unbiased", ladder=mlssa.Ladder(refinement=3),
            control_variates=False,
        ).ladder  # fmt: skip
        assert chosen is not None
        # Tables 7 and 12 show that 1/27 costs about the same as 1/9.
        verdicts += [_step(tau) in ("1/9", "1/27") for tau in (found, chosen.tau0)]
        measured, rows = {tau: _root_costs(name, tau) for tau in paper}, []
        for tau, printed in paper.items():
            ours = (f"{root / measured[1 / 9][0]:.3g}" for root in measured[tau])
            theirs = (f"{root / paper[1 / 9][0]:.3g}" if root else "" for root in printed)
            rows.append([_step(tau), *ours, *theirs])
        _print_table(
            f"Table {number}: {name}, relative to √k₀ at τ₀ = 1/9",
            "τ₀ | √k₀ | √k₁ | Paper's √k₀ | Paper's √k₁",
            rows,
        )
        print(
            f"\nFrom {_step(guess)} the search ends at {_step(found)}, and from its own guess at "
            f"{_step(chosen.tau0)}. The paper's ends at 1/9."
        )
    return all(verdicts)


def _adaptive(seeds: int) -> bool:
    verdicts, rows = [], []
    for share, (value, levels) in BIAS_SHARES.items():
        results = adaptive_runs(share, 1, seeds)
        mse, error = squared_error(results)
        verdicts.append(mse < 1 + 3 * error and all(result.converged for result in results))
        ours = np.mean([(result.value, len(result.levels)) for result in results], axis=0)
        measured = [f"{ours[0]:.2f}", value, f"{ours[1]:.1f}", levels, f"{mse:.2f} ± {error:.2f}"]
        rows.append([share, *measured, _verdict(verdicts[-1])])
    _print_table(
        f"Table 13: predator_prey to an MSE of 1, means over {seeds} seeds",
        "λ | Estimate | Paper | Levels | Paper | MSE | Met",
        rows,
    )
    return all(verdicts)


def _bias() -> bool:
    verdicts, rows = [], []
    for name, (_, _, reference) in REFERENCES.items():
        result = run(name, half_width=0.03)
        gap = (result.value - reference) / math.hypot(result.std_error, REFERENCE_ERROR[name])
        verdicts.append(result.converged and abs(gap) < 3.5)
        value = f"{result.value:.3f} ± {result.half_width:.3f}"
        known = f"{reference:.3f} ± {1.96 * REFERENCE_ERROR[name]:.3f}"
        rows.append([name, value, known, f"{gap:+.1f}", _verdict(verdicts[-1])])
    _print_table(
        "No bias at ±0.03, with all defaults",
        "Model | Estimate | Reference | Standard errors apart | Agrees",
        rows,
    )
    return all(verdicts)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help="all, unless some are named")
    parser.add_argument("--seeds", type=int, default=40, help="for each λ of Table 13")
    options = parser.parse_args()
    parts = {
        "levels": _levels,
        "search": _search,
        "adaptive": lambda: _adaptive(options.seeds),
        "bias": _bias,
    }
    if not set(options.parts) <= set(parts):
        parser.error(f"no such part. Choose from {', '.join(parts)}.")
    if options.seeds < 2:
        parser.error("--seeds must be at least 2.")
    failed = [name for name in options.parts or parts if not parts[name]()]
    print(f"\nFailed: {', '.join(failed)}." if failed else "\nAll checks passed.")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
