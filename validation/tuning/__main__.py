"""Halve and double named constants, and print what each change does to seeded runs.

python -m validation.tuning PATTERN ... [--main N] [--stiff N] [--questions KIND] ...
"""

from __future__ import annotations

import argparse
import math
from collections import Counter, defaultdict
from typing import TYPE_CHECKING

import numpy as np

from validation.tuning.constants import FACTORS, Change, Constants

if TYPE_CHECKING:
    from validation.tuning.jobs import Job, Outcome

SAMPLE = {"main": 120, "stiff": 24, "features": 24, "figures": 16}
QUESTIONS = ("paths", "long-run", "sensitivity")
CLEAR_CHANGE = 1.1  # a factor in the work or the half-width
SLOWDOWN = 3  # times `--seconds`, after which a rerun is given up, as a clear change


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("validation.tuning", description=__doc__.split("\n")[0])
    add = parser.add_argument
    add("patterns", nargs="+", metavar="PATTERN", help="part of a dotted name, perhaps with *")
    for name, count in SAMPLE.items():
        add(f"--{name}", type=int, metavar="N", help=f"{count} jobs, or none with --questions")
    add("--questions", choices=QUESTIONS, action="append", default=[], help="in place of those")
    add("--cases", type=int, default=40, help="of each kind of question")
    add("--reruns", type=int, default=4, help="the most jobs to run again for one change")
    add("--seconds", type=float, default=0.4, help="of CPU, beyond which a job is left out")
    return parser.parse_args()


def is_clear(before: Outcome, after: Outcome) -> bool:
    if (before.converged, before.notices) != (after.converged, after.notices):
        return True
    pairs = (before.work, after.work), (before.half_width, after.half_width)
    return any(max(pair) > CLEAR_CHANGE * min(pair) for pair in pairs)


def tried(
    constants: Constants, change: Change, jobs: dict[Job, Outcome], most: int, seconds: float
) -> tuple[str, list[str]]:
    """The verdict and the other cells of a row, from the first of `jobs` and a few others."""
    runs: list[tuple[Outcome, Outcome]] = []
    verdict, example = "nothing", ""
    for job in list(jobs)[:: math.ceil(len(jobs) / most) or 1]:
        constants.change = change
        before, after = jobs[job], job.run(SLOWDOWN * seconds)
        constants.change = None
        runs.append((before, after))
        if (after.answer, after.work) != (before.answer, before.work):
            verdict, example = "clear" if is_clear(before, after) else "slight", job.name
        if verdict == "clear":
            example += "".join(f", {code}" for code in sorted(before.notices ^ after.notices))
            break
    if verdict == "nothing":
        return verdict, [f"{len(runs)} of {len(jobs)}", *[""] * 6]

    def ratio(field: str) -> str:
        """The one that is furthest from 1."""
        pairs = [(getattr(old, field), getattr(new, field)) for old, new in runs]
        ratios = [new / old for old, new in pairs if old > 0 and new > 0 and old != new]
        return f"{max(ratios, key=lambda r: abs(math.log(r or math.inf)), default=1):.2f}"

    olds, news = zip(*runs, strict=True)
    cpu = sum(new.seconds for new in news) / sum(old.seconds for old in olds)
    converged = sum(new.converged - old.converged for old, new in runs)
    misses = " → ".join(f"{np.fmax.reduce([o.miss for o in side]):.2f}" for side in (olds, news))
    cells = [ratio("work"), f"{cpu:.1f}", ratio("half_width"), f"{converged:+}", misses]
    return verdict, [f"{len(runs)} of {len(jobs)}", *cells, example]


def main() -> None:
    arguments = parse_arguments()
    constants = Constants(arguments.patterns)
    if not constants.chosen:
        raise SystemExit("No constant matches. Try a part of a name, such as controls.pauses.")
    constants.felt = set()
    from validation.tuning.jobs import TOO_SLOW, jobs_of  # Only now may mlssa be imported.

    fixed_on_import = set(constants.reads)
    counts = dict.fromkeys(arguments.questions, arguments.cases) or dict(SAMPLE)
    counts |= {name: n for name in SAMPLE if (n := getattr(arguments, name)) is not None}
    outcomes: dict[Job, Outcome] = {}
    reads: dict[Change, Counter[Job]] = defaultdict(Counter)  # in the jobs that a change may alter
    for name, count in counts.items():
        for job in jobs_of(name, count):
            constants.felt, earlier = set(), constants.reads.copy()
            outcome = job.run(arguments.seconds)
            if TOO_SLOW not in outcome.notices:  # A run that a clock ends cannot be repeated.
                outcomes[job] = outcome
                for change in constants.felt:
                    reads[change][job] = constants.reads[change[0]] - earlier[change[0]]
    constants.felt = None

    print(f"{len(outcomes)} jobs. Work, CPU and half-width are ratios. Misses are half-widths.\n")
    columns = "Constant | Value | Change | Rerun | Work | CPU | Half-width | Converged | Miss | Job"
    print(f"| {columns} |\n|{' --- |' * len(columns.split('|'))}")
    verdicts: dict[str, set[str]] = {}
    for name in constants.chosen:
        label = name.removeprefix("mlssa.") + " (partly fixed on import)" * (
            name in fixed_on_import
        )
        if name not in constants.reads:
            verdicts[label] = {"not read"}
            continue
        for factor in FACTORS:
            jobs = {job: outcomes[job] for job, _ in reads[name, factor].most_common()}
            verdict, cells = tried(
                constants, (name, factor), jobs, arguments.reruns, arguments.seconds
            )
            verdicts.setdefault(label, set()).add(verdict)
            row = [label, f"{constants.value(name)} × {factor:g}", verdict, *cells]
            print(f"| {' | '.join(row)} |", flush=True)

    order = ("clear", "slight", "nothing", "not read")
    overall = {label: min(found, key=order.index) for label, found in verdicts.items()}
    totals = Counter(overall.values())
    print(f"\nOf {len(overall)} constants: {', '.join(f'{totals[v]} {v}' for v in order)}.")
    for verdict in order[2:]:
        print(
            f"\n{verdict.capitalize()}:",
            *(k for k, v in overall.items() if v == verdict),
            sep="\n- ",
        )


if __name__ == "__main__":
    main()
