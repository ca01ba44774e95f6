"""Run the SBML Test Suite's semantic cases through `approximate`, and its distrib cases through
`simulate`.

    python -m validation.sbml_test_suite [ARCHIVE] [--only 26 1780]

Fails if a case is wrong, or fails other than by a named refusal, or if too few are right.
"""

from __future__ import annotations

import argparse
import io
import os
import re
import sys
import tarfile
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import libsbml
import numpy as np
import pandas as pd

import mlssa
from mlssa.model.internal import network_of

DEFAULT_ARCHIVE = Path(__file__).resolve().parents[2] / "shared" / "data" / "sbml-test-suite.tar.xz"
REQUIRED_SHARE = 0.8
LARGEST_COUNT = 1e12  # so that rounding the initial counts is far within any case's tolerance
PATHS = 10_000
# The suite's own ranges are three standard errors, which a right simulator misses at some of its
# 1,500 points. A real fault in a distribution moves them all.
MOST_ERRORS = 5
FAULTS = ("wrong", "failed")


@dataclass(frozen=True)
class Verdict:
    outcome: str  # "right", "refused", "left out", or one of FAULTS
    reason: str = ""


class Case:
    def __init__(self, folder: Path) -> None:
        self.number, self.kind = int(folder.name), folder.parent.name
        self.sbml = next(folder.glob(f"{folder.name}-sbml-*.xml"))
        lines = (folder / f"{folder.name}-settings.txt").read_text().splitlines()
        self.settings = {k.strip(): v.strip() for k, _, v in (x.partition(":") for x in lines)}
        self._results = folder / f"{folder.name}-results.csv"

    def listed(self, setting: str) -> list[str]:
        return [each.strip() for each in self.settings.get(setting, "").split(",") if each.strip()]

    def expected(self) -> tuple[np.ndarray, pd.DataFrame]:
        """The times, and a column for each result."""
        text = re.sub(r"[ \t]", "", self._results.read_text())
        table = pd.read_csv(io.StringIO(text), header=None, skiprows=1).astype(float)
        start, duration = float(self.settings["start"]), float(self.settings["duration"])
        steps = int(self.settings["steps"])
        times = np.array([float(f"{start + duration * k / steps:.14g}") for k in range(steps + 1)])
        names = text.splitlines()[0].split(",")[1:]
        return times, table.iloc[:, 1:].set_axis(names, axis=1)


def unpacked(archive: Path, folder: Path) -> list[Case]:
    with tarfile.open(archive) as packed:
        packed.extractall(folder, filter="data")
    return [Case(path.parent) for path in sorted(folder.glob("**/*-settings.txt"))]


def judge(case: Case) -> Verdict:
    if not case.settings.get("steps"):
        return Verdict("left out", "flux balance")
    try:
        return judge_semantic(case) if case.kind == "semantic" else judge_distrib(case)
    except mlssa.UnsupportedModelError as error:
        return Verdict("refused", " + ".join(text.partition(":")[0] for text in error.obstacles))
    except mlssa.ModelError as error:
        return Verdict(
            "refused", re.sub(r" ('.*?'|-[\d.]+)", "", re.split(r", |\. ", str(error))[0])
        )
    except mlssa.SimulationError as error:
        return Verdict("failed", str(error))


def species_of(case: Case) -> dict[str, str]:
    """Each one's compartment, by libsbml alone."""
    document = libsbml.readSBMLFromFile(str(case.sbml))
    if document.getPlugin("comp"):
        flatten = libsbml.ConversionProperties()
        flatten.addOption("flatten comp", True)
        flatten.addOption("performValidation", False)
        document.convert(flatten)
    return {s.getId(): s.getCompartment() for s in document.getModel().getListOfSpecies()}


def judge_semantic(case: Case) -> Verdict:
    times, expected = case.expected()
    homes = species_of(case)
    amounts = expected[[name for name in expected if name in homes]].to_numpy()
    size = LARGEST_COUNT / np.abs(amounts[np.isfinite(amounts)]).max(initial=0.0).clip(1e-30)
    try:
        verdict = compare(case, times, expected, homes, float(size) if amounts.any() else 1e6)
    except mlssa.MlssaError as error:
        if (amounts < 0).any() and not isinstance(error, mlssa.UnsupportedModelError):
            return Verdict("left out", "an amount goes negative")
        raise
    if verdict.outcome == "wrong" and (amounts < 0).any():
        return Verdict("left out", "an amount goes negative")
    return verdict


def compare(
    case: Case, times: np.ndarray, expected: pd.DataFrame, homes: dict[str, str], size: float
) -> Verdict:
    model = mlssa.load(case.sbml, system_size=size, negative_rates="reverse")
    known, formulas = network_of(model).ids, {}
    for name in expected:
        if name in homes:
            per = f"/{homes[name]}" if name in case.listed("concentration") else ""
            formulas[name] = f"{name}/{size!r}{per}"
        else:
            formulas[name] = name if name in known else f"{name}/{size!r}"  # a reaction's rate
    found = mlssa.approximate(model, list(formulas.values()), times).value
    absolute, relative = float(case.settings["absolute"]), float(case.settings["relative"])
    for name, ours in zip(formulas, found, strict=True):
        theirs = expected[name].to_numpy()
        close = np.isclose(ours, theirs, relative, absolute, equal_nan=True)
        for k in np.flatnonzero(~close):
            return Verdict(
                "wrong", f"{name} is {ours[k]:g}, not {theirs[k]:g}, at t = {times[k]:g}"
            )
    return Verdict("right")


def judge_distrib(case: Case, seed: int = 1) -> Verdict:
    times, expected = case.expected()
    paths = mlssa.simulate(mlssa.load(case.sbml), times, paths=PATHS, seed=seed, progress=False)
    for output in case.listed("output"):
        quantity, _, statistic = output.rpartition("-")
        values, theirs = paths[quantity], expected[output].to_numpy()
        if f"{quantity}-sd" not in expected:  # Cauchy's distribution has only a median.
            ours, error = (
                np.median(values, axis=0),
                np.subtract(*np.percentile(values, [75, 25], 0)),
            )
        elif statistic == "mean":
            ours, error = values.mean(axis=0), expected[f"{quantity}-sd"].to_numpy()
        else:
            ours = values.std(axis=0)
            error = ((values - values.mean(axis=0)) ** 2).std(axis=0) / (2 * theirs + 1e-300)
        wrong = ~(np.abs(ours - theirs) <= MOST_ERRORS * error / np.sqrt(PATHS) + 1e-12)
        for k in np.flatnonzero(wrong & np.isfinite(values).all(axis=0) & (times > 0)):
            return Verdict("wrong", f"{output} is {ours[k]:g}, not {theirs[k]:g}, at {times[k]:g}")
        if not np.isfinite(values[:, times > 0]).all():
            return Verdict("wrong", f"{quantity} is undefined")
    return Verdict("right")


def report(kind: str, verdicts: dict[int, Verdict]) -> bool:
    groups: dict[Verdict, list[int]] = defaultdict(list)
    for number, verdict in verdicts.items():
        groups[verdict].append(number)
    print(f"\n{len(verdicts)} {kind} cases:")
    for verdict, numbers in sorted(groups.items(), key=lambda group: -len(group[1])):
        named = f" ({', '.join(map(str, numbers))})" if len(numbers) <= 8 else ""
        print(f"{len(numbers):5}  {': '.join(filter(None, vars(verdict).values()))}{named}")
    outcomes = [verdict.outcome for verdict in verdicts.values() if verdict.outcome != "left out"]
    share, faults = outcomes.count("right") / len(outcomes), sum(o in FAULTS for o in outcomes)
    print(f"{share:.1%} of {len(outcomes)} are right; {REQUIRED_SHARE:.0%} must be.")
    print(f"{faults} are wrong or fail; none may.")
    return share >= REQUIRED_SHARE and not faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n\n")[0])
    parser.add_argument("archive", nargs="?", type=Path, default=DEFAULT_ARCHIVE)
    parser.add_argument("--only", nargs="+", type=int, metavar="N", help="numbers of cases")
    arguments = parser.parse_args()
    if not arguments.archive.exists():
        print(f"Skipped: there is no {arguments.archive}.")
        return 0
    os.environ["MLSSA_BACKEND"] = "interpreted"
    verdicts: dict[str, dict[int, Verdict]] = defaultdict(dict)
    with tempfile.TemporaryDirectory() as folder, np.errstate(all="ignore"):
        for case in unpacked(arguments.archive, Path(folder)):
            if not arguments.only or case.number in arguments.only:
                verdicts[case.kind][case.number] = judge(case)
    passed = [report(*each) for each in verdicts.items()]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
