"""Markdown tables of the study's records, and its verdict: every bound must hold the truth."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from validation.random_models.report import (
    LARGEST_MISS,
    SLOWEST_LISTED,
    coverage,
    finite_misses,
    grouped,
    largest_miss,
    listing,
    misses,
    pass_mark,
)
from validation.random_models.study import Record

SOLVED, SAMPLED, OPEN, OUT_OF_TIME, REFUSED = OUTCOMES = (
    "Solved", "Sampled", "Open", "Out of time", "Refused",
)  # fmt: skip


def outcome(record: Record) -> str:
    if "solver" not in record:
        return REFUSED if "refusal" in record else "Error"
    if record["converged"]:
        return SOLVED if record["solver"] == "master_equation" else SAMPLED
    return OUT_OF_TIME if "time_limit" in record["notices"] else OPEN


def failures(records: Sequence[Record]) -> list[str]:
    """A bound must hold whether or not it has met its target."""
    bounds, sampled = _by(records, "master_equation"), _by(records, "paths")
    found = [_miss(record) for record in bounds if largest_miss([record]) > 1]
    found += [_miss(r) for r in sampled if r["converged"] and largest_miss([r]) > LARGEST_MISS]
    found += [f"{_name(r)}: {r['error']}" for r in records if "error" in r]
    found += [f"{_name(r)}: no bound" for r in bounds if r["converged"] and _lacks_a_bound(r)]
    if (runs := len(finite_misses(sampled))) and coverage(sampled) < pass_mark(runs):
        found.append(f"The coverage of paths is {coverage(sampled):.1%}")
    return found


def report(records: Sequence[Record]) -> bool:
    """Prints the report, and returns whether the study passed."""
    _table("Family", dict(sorted(grouped(records, lambda r: r["family"].split(", ")[0]).items())))
    _table("Function", grouped(records, lambda r: r["function"]) | {"all": list(records)})
    print(
        "Solved and sampled runs have converged, by the master equation and by paths.\n"
        "Bounds are the runs with a finite half-width from the master equation. Their miss is\n"
        "|error| over the sum of that and the truth's own accuracy. Times are of solved runs."
    )
    if finite_misses(sampled := _by(records, "paths")):
        print(f"The coverage of paths is {coverage(sampled):.1%}.")
    causes = Counter(_cause(record["refusal"]) for record in records if "refusal" in record)
    listing("Refused", (f"{count}: {cause}" for cause, count in causes.most_common()))
    still_open = (record for record in records if outcome(record) == OPEN)
    listing("Open", (f"{_name(r)}: {', '.join(r['notices'])}" for r in still_open))
    slowest = sorted(records, key=lambda record: -record["seconds"])
    for heading, is_late in [("Slowest within the time limit", False), ("Slowest past it", True)]:
        some = [r for r in slowest if (outcome(r) == OUT_OF_TIME) == is_late][:SLOWEST_LISTED]
        listing(heading, (f"{_name(r)}: {r['seconds']:.2f} s, {outcome(r).lower()}" for r in some))
    listing("Failures", found := failures(records))
    print("\nFailed." if found else "\nPassed.")
    return not found


def _by(records: Sequence[Record], solver: str) -> list[Record]:
    return [record for record in records if record.get("solver") == solver]


def _lacks_a_bound(record: Record) -> bool:
    """A parameter in which the quantity jumps has no derivative, and is refused on its own."""
    is_refused = np.array(record.get("methods", "")) == "refused"
    return bool((np.isnan(misses(record)) & ~is_refused).any())


def _cause(refusal: str) -> str:
    """Without the remedy, and without the names and numbers of one model."""
    return re.sub(r"'[^']*'|\d([\d,.e+-]*\d)?", "…", refusal.split(". ")[0])


def _table(heading: str, groups: dict[str, list[Record]]) -> None:
    columns = ["Runs", *OUTCOMES, "Bounds", "Missed", "Largest miss", "Median ms", "Most ms"]
    print(f"| {heading} | {' | '.join(columns)} |\n| --- |{' ---: |' * len(columns)}")
    for name, group in groups.items():
        counts = Counter(map(outcome, group))
        largest = [each.max() for each in finite_misses(_by(group, "master_equation"))]
        times = [1000 * record["seconds"] for record in group if outcome(record) == SOLVED]
        row = [name, len(group), *(counts[each] for each in OUTCOMES), len(largest)]
        row += [sum(miss > 1 for miss in largest), f"{max(largest):.2f}" if largest else ""]
        row += [f"{pick(times):.0f}" if times else "" for pick in (np.median, max)]
        print(f"| {' | '.join(map(str, row))} |")
    print()


def _name(record: Record) -> str:
    return f"{record['index']}, {record['family']}, `{record['call']}`"


def _miss(record: Record) -> str:
    worst = int(np.nanargmax(misses(record)))
    value, width, truth = (record[name][worst] for name in ("value", "half_width", "truth"))
    found = f"entry {worst} is {value:.12g} ± {width:.2g} for {truth:.12g}"
    return f"{_name(record)}: {found}, a miss of {misses(record)[worst]:.3g} by {record['solver']}"
