"""Markdown tables of the records of a study, and its verdict."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy import stats

from validation.master_equation import Floats
from validation.random_models.cases import METHODS, SOLVER_ERROR, Z
from validation.random_models.scarce import SCARCE_FAMILIES
from validation.random_models.study import Record

# The mark for a cell of FULL_RUNS or more. It leaves a 95% interval room for sampling noise.
LEAST_COVERAGE, FULL_RUNS = 0.94, 1000
# A smaller cell fails only if true 95% intervals would do as badly this rarely.
FALSE_ALARM = 0.005
# In half-widths. This is 4.5 standard errors, which a normal error passes once in 150,000.
LARGEST_MISS = 2.3
# A target is tight if plain paths would need this many, so that least sample sizes do not bind.
TIGHT_PATHS = 1e4
QUANTILES = (0.5, 0.9, 0.95, 0.99)
SLOWEST_LISTED = 10


def misses(record: Record) -> Floats:
    """|error|/half-width for each entry, or NaN where it has no interval."""
    truth, widths = np.array(record["truth"]), np.array(record["half_width"])
    errors = np.abs(record["value"] - truth)
    truth_error = record.get("truth_error", SOLVER_ERROR * (1 + np.abs(truth)))
    with np.errstate(invalid="ignore"):
        ratios = errors / (widths + truth_error)
    return np.where(np.isfinite(widths), np.where(np.isnan(ratios), np.inf, ratios), np.nan)


def finite_misses(records: Iterable[Record]) -> list[Floats]:
    """For each run that has an interval, the misses of the entries that have one."""
    return [each[~np.isnan(each)] for each in map(misses, records) if not np.isnan(each).all()]


def coverage(records: Sequence[Record]) -> float:
    """Of finite intervals only, and NaN if there are none."""
    shares = [np.mean(each <= 1) for each in finite_misses(records)]
    return float(np.mean(shares)) if shares else np.nan


def pass_mark(runs: int) -> float:
    if runs >= FULL_RUNS:
        return LEAST_COVERAGE
    return min(LEAST_COVERAGE, float(stats.binom.ppf(FALSE_ALARM, runs, 0.95)) / runs)


def needless_width(records: Sequence[Record]) -> str:
    """The half-width over 1.96 times the real error, and the number of runs behind it."""
    squares = [np.mean(misses(r) ** 2) for r in records if r["controlled"] and _bounded(r)]
    if not any(squares):
        return ""
    return f"{1 / (Z * np.sqrt(np.mean(squares))):.2f} ({len(squares)})"


def coverage_report(records: Sequence[Record]) -> bool:
    """Prints the report, and returns whether the study passed."""
    results = [record for record in records if "error" not in record]
    ordered = sorted(results, key=lambda r: (METHODS.index(r["method"]), not r["controls"]))
    cells = grouped(ordered, _cell)
    _table("Method, controls", cells | ({"all": results} if results else {}))
    paired = [record for record in results if ", " in record["family"]]
    scarce = [record for record in results if record["family"] in SCARCE_FAMILIES]
    whole = [r for r in results if ", " not in r["family"] and r["family"] not in SCARCE_FAMILIES]
    for heading, group, place in [
        ("Family", whole, 0),
        ("Scarce family", scarce, 0),
        ("Fast part", paired, 0),
        ("Disturbance", paired, 1),
    ]:
        rows = grouped(group, lambda r, place=place: r["family"].split(", ")[place])
        subtotal = {"all of these": group} if 0 < len(group) < len(results) else {}
        _table(heading, dict(sorted(rows.items())) | subtotal)
    _table("Target", dict(sorted(grouped(results, _regime).items())))
    print(
        "Coverage is of finite intervals only. An open run is one that has not converged.\n"
        "Misses are |error|/half-width. Width is the half-width over 1.96 times the real error, "
        f"in runs\nwith a controlled level. A target is tight from {TIGHT_PATHS:,.0f} plain paths."
    )

    far = sorted(
        (r for r in results if largest_miss([r]) > LARGEST_MISS), key=lambda r: -largest_miss([r])
    )
    gross = [record for record in far if record["converged"]]
    listing(f"Converged, and missed by over {LARGEST_MISS} half-widths", map(_miss, gross))
    listing("Open, and missed by as much", (_miss(r) for r in far if not r["converged"]))
    empty = [record for record in results if record["converged"] and not _bounded(record)]
    listing("Converged with no interval", map(_name, empty))
    _list_errors(records)
    marks = {name: pass_mark(n) for name, cell in cells.items() if (n := len(finite_misses(cell)))}
    low = [name for name, mark in marks.items() if coverage(cells[name]) < mark]
    listing(
        "Coverage too low", (f"{n}: {coverage(cells[n]):.1%}, under {marks[n]:.1%}" for n in low)
    )
    passed = bool(marks) and len(results) == len(records) and not (gross or empty or low)
    print("\nPassed." if passed else "\nFailed.")
    return passed


def speed_report(records: Sequence[Record]) -> None:
    def ratio(record: Record) -> float:
        return float(record["seconds"] / record["plain_seconds"])

    timed = sorted((r for r in records if "error" not in r), key=ratio, reverse=True)
    if timed:
        median, high, worst = np.quantile([ratio(record) for record in timed], [0.5, 0.95, 1])
        plain = np.median([record["plain_seconds"] for record in timed])
        print("CPU time of the default call over that of plain exact paths.\n")
        print("| Cases | Median plain time | Median | 95th percentile | Worst |")
        print("| ---: | ---: | ---: | ---: | ---: |")
        print(f"| {len(timed)} | {plain:.2f} s | {median:.2f} | {high:.2f} | {worst:.2f} |")
    listing(
        "Slowest",
        (
            f"{_name(r)}: {ratio(r):.2f} times {r['plain_seconds']:.2f} s"
            f"{'' if r['converged'] else ', unconverged'}"
            f"{'' if r['plain_converged'] else ', plain paths unconverged'}. {r['plan']}"
            for r in timed[:SLOWEST_LISTED]
        ),
    )
    _list_errors(records)


def _bounded(record: Record) -> bool:
    return bool(np.isfinite(record["half_width"]).all())


def largest_miss(records: Iterable[Record]) -> float:
    return max((float(each.max()) for each in finite_misses(records)), default=np.nan)


def _tight(record: Record) -> bool:
    return bool(record["plain_paths"] >= TIGHT_PATHS)


def _cell(record: Record) -> str:
    return f"{record['method']}, {'on' if record['controls'] else 'off'}"


def _regime(record: Record) -> str:
    return "rare outcome" if record["rare_target"] else "tight" if _tight(record) else "loose"


def grouped(records: Sequence[Record], key: Callable[[Record], str]) -> dict[str, list[Record]]:
    groups: dict[str, list[Record]] = {}
    for record in records:
        groups.setdefault(key(record), []).append(record)
    return groups


def _table(heading: str, groups: dict[str, list[Record]]) -> None:
    if not groups:
        return
    columns = ["Runs", "Converged", "No interval", "Coverage", "Largest converged miss"]
    columns += [
        "Largest open miss",
        "Miss 50/90/95/99%",
        "Width, tight",
        "Width, loose",
        "ms a run",
    ]
    print(f"| {heading} | {' | '.join(columns)} |\n| --- |{' ---: |' * len(columns)}")
    for name, group in groups.items():
        entries = [miss for each in finite_misses(group) for miss in each]
        quantiles = np.quantile(entries, QUANTILES, method="nearest") if entries else []
        largest = [
            largest_miss(r for r in group if r["converged"] == state) for state in (True, False)
        ]
        row = [
            name,
            str(len(group)),
            f"{np.mean([record['converged'] for record in group]):.1%}",
            str(sum(not _bounded(record) for record in group)),
            f"{coverage(group):.1%}" if entries else "",
            *("" if np.isnan(miss) else f"{miss:.2f}" for miss in largest),
            " / ".join(f"{q:.2f}" for q in quantiles),
            needless_width([record for record in group if _tight(record)]),
            needless_width([record for record in group if not _tight(record)]),
            f"{1000 * np.mean([record['seconds'] for record in group]):.0f}",
        ]
        print(f"| {' | '.join(row)} |")
    print()


def _name(record: Record) -> str:
    unrelated = " with unrelated reactions" if record["unrelated"] else ""
    return f"{record['index']}, {record['family']}{unrelated}, `{record['call']}`"


def _miss(record: Record) -> str:
    worst = int(np.nanargmax(misses(record)))
    value, width, truth = (record[name][worst] for name in ("value", "half_width", "truth"))
    line = f"{_name(record)}: {value:.6g} ± {width:.2g} for {truth:.6g}"
    line += f", a miss of {misses(record)[worst]:.1f}, from {record['paths']} paths"
    if record["rare_chance"]:
        line += f"; rare outcome {record['rare_chance']:.1e} × {record['rare_effect']:.3g}"
    return line


def _list_errors(records: Sequence[Record]) -> None:
    listing("Errors raised", (f"{_name(r)}: {r['error']}" for r in records if "error" in r))


def listing(heading: str, lines: Iterable[str]) -> None:
    if items := [f"- {line}" for line in lines]:
        print(f"\n{heading}:\n", *items, sep="\n")
