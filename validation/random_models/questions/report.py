"""Markdown tables of the records of a study, and its verdict. Coverage is counted by interval."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from validation.random_models.report import LARGEST_MISS, QUANTILES, listing, misses, pass_mark
from validation.random_models.study import Record


@dataclass(frozen=True, eq=False)
class Interval:
    record: Record  # of its run
    place: int
    miss: float

    def __getitem__(self, field: str) -> float:
        return float(self.record[field][self.place])

    @property
    def is_counted(self) -> bool:
        """Without an interval nothing holds or misses, and a true 0 ± 0 takes no sampling."""
        return not np.isnan(self.miss) and (self["half_width"] != 0 or self.miss > 1)

    def group(self, field: str) -> str:
        return str(self.record[field][self.place] if field == "methods" else self.record[field])

    def __str__(self) -> str:
        found = f"{self['value']:.6g} ± {self['half_width']:.2g} for {self['truth']:.6g}"
        entry = self.record["entries"][self.place]
        return f"{_name(self.record)}: {entry} is {found}, a miss of {self.miss:.1f}"


def intervals_of(records: Sequence[Record]) -> list[Interval]:
    results = (record for record in records if "error" not in record)
    return [Interval(r, *each) for r in results for each in enumerate(misses(r).tolist())]


def coverage_report(records: Sequence[Record]) -> bool:
    """Prints the report, and returns whether the study passed."""
    intervals = intervals_of(records)
    headings = {"topic": "Functional", "statistic": "Statistic", "family": "Family"}
    optional = {"asked": "Asked for", "methods": "Method"}
    headings |= {k: v for k, v in optional.items() if any(k in record for record in records)}
    for field, heading in headings.items():
        names = sorted({interval.group(field) for interval in intervals})
        groups = {name: [i for i in intervals if i.group(field) == name] for name in names}
        _table(heading, groups | ({"all": intervals} if intervals else {}))
    print("Misses are |error|/half-width. Coverage leaves out entries with no interval, and 0 ± 0.")

    converged = _converged(intervals)
    gross = [interval for interval in converged if interval.miss > LARGEST_MISS]
    listing(f"Converged, and missed by over {LARGEST_MISS} half-widths", map(str, gross))
    wide = (i for i in intervals if not i.record["converged"] and i.miss > LARGEST_MISS)
    listing("The same, where the run said that it had not converged", map(str, wide))
    errors = [f"{_name(record)}: {record['error']}" for record in records if "error" in record]
    listing("Errors raised", errors)
    # The intervals of one run share their paths, so the allowance for chance goes by runs.
    runs = len(_runs(converged))
    covered = runs > 0 and _coverage(converged) >= pass_mark(runs)
    passed = covered and not gross and not errors
    print("\nPassed." if passed else "\nFailed.")
    return passed


def _converged(intervals: Sequence[Interval]) -> list[Interval]:
    return [each for each in intervals if each.is_counted and each.record["converged"]]


def _runs(intervals: Sequence[Interval]) -> list[Record]:
    return list({id(interval.record): interval.record for interval in intervals}.values())


def _coverage(intervals: Sequence[Interval]) -> float:
    return float(np.mean([interval.miss <= 1 for interval in intervals]))


def _table(heading: str, groups: dict[str, list[Interval]]) -> None:
    columns = ["Runs", "Converged", "Intervals", "No interval", "Coverage", "If converged"]
    columns += ["Largest converged miss", "Largest open miss", "Miss 50/90/95/99%", "ms a run"]
    print(f"| {heading} | {' | '.join(columns)} |\n| --- |{' ---: |' * len(columns)}")
    for name, group in groups.items():
        runs, converged = _runs(group), _converged(group)
        counted = [interval for interval in group if interval.is_counted]
        sizes = [interval.miss for interval in converged]
        still_open = [interval.miss for interval in counted if not interval.record["converged"]]
        quantiles = np.quantile(sizes, QUANTILES, method="nearest") if sizes else []
        row = [
            name,
            str(len(runs)),
            f"{np.mean([run['converged'] for run in runs]):.1%}",
            str(len(counted)),
            str(sum(np.isnan(interval.miss) for interval in group)),
            f"{_coverage(counted):.1%}" if counted else "",
            f"{_coverage(converged):.1%}" if converged else "",
            f"{max(sizes):.2f}" if sizes else "",
            f"{max(still_open):.2f}" if still_open else "",
            " / ".join(f"{q:.2f}" for q in quantiles),
            f"{1000 * np.mean([run['seconds'] for run in runs]):.0f}",
        ]
        print(f"| {' | '.join(row)} |")
    print()


def _name(record: Record) -> str:
    return f"{record['index']}, {record['family']}, `{record['call']}`"
