"""Load every curated BioModels entry in a folder, check it against libroadrunner, and run it.

    python validation/census.py [FOLDER] [--only 12 188] [--compiled]

Fails if an entry is misread, crashes or hangs, or if too few of those with kinetic laws run.
"""

from __future__ import annotations

import argparse
import gzip
import multiprocessing
import os
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

import libsbml
import numpy as np
import roadrunner

import mlssa
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import ZERO, Expr, symbol

DEFAULT_FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data" / "biomodels"
REQUIRED_SHARE = 0.95
SECONDS_PER_ENTRY = 120
EVENTS_PER_PATH = 2000
LARGEST_COUNT = 1e14
PERTURBED_STATES = 4
TOLERANCE = 1e-7
FAULTS = ("misread", "crashed", "hung")


@dataclass(frozen=True)
class Verdict:
    outcome: str
    reason: str = ""
    detail: str = ""


class Peer:
    """libroadrunner's reading of a file, with events' formulas and rate rules as variables."""

    def __init__(self, text: str) -> None:
        self.document = with_real_rate_of(libsbml.readSBMLFromString(text))
        self.sbml = self.document.getModel()
        self.probes: list[str] = []
        for event in self.sbml.getListOfEvents():
            parts = [event.getTrigger(), *event.getListOfEventAssignments(), event.getDelay()]
            for element in parts:
                self.probes.append(self.probe(element))
        rate_rules = [rule for rule in self.sbml.getListOfRules() if rule.isRate()]
        self.rates = {rule.getVariable(): self.probe(rule) for rule in rate_rules}
        self.sbml.getListOfEvents().clear()
        self.runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(self.document))

    def probe(self, element: libsbml.SBase | None) -> str:
        parameter = self.sbml.createParameter()
        parameter.setId(f"census_probe_{self.sbml.getNumParameters()}")
        parameter.setConstant(False)
        rule = self.sbml.createAssignmentRule()
        rule.setVariable(parameter.getId())
        rule.setMath(element.getMath() if element else libsbml.parseL3Formula("0"))
        return parameter.getId()

    def rate_of_count(self, id_: str, size: float) -> float:
        """Under a rate rule. That of a concentration leaves out the compartment's growth."""
        rate, species = self.assigned_count(id_, self.rates[id_], size), self.sbml.getSpecies(id_)
        is_concentration = species and not species.getHasOnlySubstanceUnits()
        if is_concentration and (growth := self.rates.get(species.getCompartment())):
            rate += self.runner[f"[{id_}]"] * self.runner[growth] * size
        return rate

    def count(self, id_: str, size: float) -> float:
        """The value of an id as mlssa means it: a species is a count."""
        return self.runner[id_] * (size if self.sbml.getSpecies(id_) else 1)

    def assigned_count(self, id_: str, probe: str, size: float) -> float:
        species = self.sbml.getSpecies(id_)
        if species is None:
            return self.runner[probe]
        volume = 1 if species.getHasOnlySubstanceUnits() else self.runner[species.getCompartment()]
        return self.runner[probe] * volume * size


def with_real_rate_of(document: libsbml.SBMLDocument) -> libsbml.SBMLDocument:
    """libroadrunner does not know the annotation by which Level 2 files define rateOf."""
    functions = document.getModel().getListOfFunctionDefinitions()
    ids = [each.getId() for each in functions if "wiki/Derivative" in each.getAnnotationString()]
    if not ids:
        return document
    document.setLevelAndVersion(3, 2, False)
    for id_ in ids:
        document.getModel().removeFunctionDefinition(id_)
    symbol = '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/rateOf">rateOf</csymbol>'
    text = re.sub(rf"<ci> ({'|'.join(ids)}) </ci>", symbol, libsbml.writeSBMLToString(document))
    return libsbml.readSBMLFromString(text)


def close(ours: float, theirs: float, slack: float = 0.0) -> bool:
    if not (np.isfinite(ours) or np.isfinite(theirs)):
        return True
    return bool(abs(ours - theirs) <= TOLERANCE * abs(theirs) + slack)


def states(model: mlssa.Model) -> list[tuple[dict[str, float], float]]:
    """The initial state, then others with every species present, at times from 0.1 to 1e4."""
    random = np.random.default_rng(1)
    typical = np.median([n for n in model.initial.values() if n] or [LARGEST_COUNT])
    real = {id_: model._values[id_] for id_ in model.rate_rules}
    found = [({id_: float(n) for id_, n in model.initial.items()} | real, 0.0)]
    for _ in range(PERTURBED_STATES):
        counts = {id_: (n or typical) * random.uniform(0.3, 2) for id_, n in model.initial.items()}
        counts |= {id_: (x or 1.0) * random.uniform(0.3, 2) for id_, x in real.items()}
        found.append((counts, 10 ** random.uniform(-1, 4)))
    return found


def formula_pairs(model: mlssa.Model, peer: Peer) -> Iterator[tuple[str, Expr, float]]:
    """Each rule, rate rule, trigger, assignment and delay, with the peer's present value for it."""
    size = model.system_size
    for id_ in model.rules:
        yield f"rule {id_}", symbol(id_), peer.count(id_, size)
    probes = iter(peer.probes)
    for event in model._source.events:
        yield f"trigger of {event.id}", event.trigger, peer.runner[next(probes)]
        for id_, formula in event.at_once.items():
            yield f"{id_} in {event.id}", formula, peer.assigned_count(id_, next(probes), size)
        yield f"delay of {event.id}", event.delay or ZERO, peer.runner[next(probes)]
    for id_, formula in model._network.rate_rules.items():
        yield f"rate rule for {id_}", formula, peer.rate_of_count(id_, size)


def disagreements(model: mlssa.Model, peer: Peer) -> Iterator[str]:
    size, network = model.system_size, model._network
    parameters = {id_: value for id_, value in model.parameters.items() if "." not in id_}
    for id_, value in {
        **model.initial,
        **model.boundary,
        **model.compartments,
        **parameters,
    }.items():
        unused = id_ in parameters and np.isnan(value)
        if not (unused or close(value, peer.count(id_, size), 0.5 * (id_ in model.initial))):
            yield f"{id_} starts at {value:g}, not {peer.count(id_, size):g}"

    visited = states(model)
    matrix = model.stoichiometry
    with np.errstate(invalid="ignore"):
        fluxes = [np.where(matrix, matrix * model.propensities(*state), 0) for state in visited]
    # Where terms cancel, as at a steady state, the error follows the terms and not their sum.
    gross = np.nan_to_num(np.abs(fluxes).sum(axis=2), posinf=0)
    slacks = TOLERANCE * gross + 1e-11 * np.median(gross, axis=0)
    for (counts, time), flux, slack in zip(visited, fluxes, slacks, strict=True):
        peer.runner.model.setTime(time)
        # Compartments go first, since the peer may keep concentrations when they are set.
        for id_ in sorted(counts, key=lambda id_: id_ not in model.compartments):
            peer.runner[id_] = counts[id_] / (size if peer.sbml.getSpecies(id_) else 1)
        rates = {id_: peer.runner[f"{id_}'"] * size for id_ in model.species}
        # In the peer, an undefined law also spoils the rates of its catalysts.
        spoiled = np.isnan(model.propensities(counts, time)).any()
        for id_, ours, allowed in zip(model.species, flux.sum(axis=1), slack, strict=True):
            if not (close(ours, rates[id_], allowed) or (spoiled and np.isnan(rates[id_]))):
                yield f"d{id_}/dt is {ours:g}, not {rates[id_]:g}, at t = {time:g}"
        pairs = list(formula_pairs(model, peer))
        formulas = network.inline(formula for _, formula, _ in pairs)
        values = evaluate(formulas, model._values | counts, time)
        # The same cancellation shows as a value that moves when the counts barely do.
        nudged = {id_: n * (1 + 1e-13 * (i % 7 + 1)) for i, (id_, n) in enumerate(counts.items())}
        nearby = evaluate(formulas, model._values | nudged, time)
        for (name, _, theirs), ours, near in zip(pairs, values, nearby, strict=True):
            if not close(ours, theirs, abs(ours - near)):
                yield f"{name} is {ours:g}, not {theirs:g}, at t = {time:g}"


def judge(path: Path) -> Verdict:
    try:
        model = mlssa.load(path, system_size="auto", negative_rates="reverse")
    except mlssa.UnsupportedModelError as error:
        return Verdict("refused", " + ".join(text.partition(":")[0] for text in error.obstacles))
    except mlssa.ModelError as error:
        return Verdict(
            "refused", re.sub(r" ('.*?'|-[\d.]+)", "", re.split(r", |\. ", str(error))[0])
        )
    large = model.system_size * LARGEST_COUNT / max([1, *model.initial.values()])
    try:
        peer = Peer(read_text(path))
    except RuntimeError as error:
        unchecked = Verdict("ran", "libroadrunner cannot read it", str(error).partition(",")[0])
    else:
        unchecked = None
        if problem := next(disagreements(mlssa.load(path, system_size=large), peer), None):
            return Verdict("misread", detail=problem)
    total_rate = np.nan_to_num(np.abs(model.propensities())).sum()
    try:
        mlssa.simulate(model, [0, EVENTS_PER_PATH / max(total_rate, EVENTS_PER_PATH)], paths=2,
                       seed=1, workers=1, progress=False)  # fmt: skip
    except mlssa.SimulationError as error:
        return Verdict("stopped", "SimulationError", str(error))
    return unchecked or Verdict("ran")


def read_text(path: Path) -> str:
    data = path.read_bytes()
    return (gzip.decompress(data) if path.suffix == ".gz" else data).decode(errors="replace")


def work(path: Path, pipe: Connection, backend: str) -> None:
    os.environ["MLSSA_BACKEND"] = backend
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    try:
        pipe.send(judge(path))
    except Exception as error:
        pipe.send(Verdict("crashed", type(error).__name__, str(error)))


def judge_in_process(path: Path, backend: str) -> Verdict:
    """A process of its own, so that a hang or a crash is a result and not the end."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.Process(target=work, args=(path, sender, backend))
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(SECONDS_PER_ENTRY) else Verdict("hung")
    except EOFError:
        return Verdict("crashed", "the process died")
    finally:
        process.kill()
        process.join()


def number_of(path: Path) -> int:
    return int("".join(filter(str.isdigit, path.name)) or 0)


def report(verdicts: dict[Path, Verdict]) -> bool:
    """Print the tally, and return whether the census passes."""
    kinetic = {path for path in verdicts if re.search(r"<(\w+:)?kineticLaw", read_text(path))}
    groups: dict[tuple[str, str], list[int]] = defaultdict(list)
    for path in sorted(kinetic):
        groups[verdicts[path].outcome, verdicts[path].reason].append(number_of(path))
    print(f"\n{len(verdicts)} entries, of which {len(kinetic)} have kinetic laws:")
    for (outcome, reason), ids in sorted(groups.items(), key=lambda group: -len(group[1])):
        named = f" ({', '.join(map(str, ids))})" if len(ids) <= 12 else ""
        print(f"{len(ids):5}  {outcome}{': ' * bool(reason)}{reason}{named}")
    share = sum(verdicts[path].outcome == "ran" for path in kinetic) / max(len(kinetic), 1)
    faults = sum(verdict.outcome in FAULTS for verdict in verdicts.values())
    print(f"{share:.1%} load and simulate; {REQUIRED_SHARE:.0%} are required.")
    print(f"{faults} are misread, crash or hang; none may.")
    return share >= REQUIRED_SHARE and not faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", nargs="?", type=Path, default=DEFAULT_FOLDER)
    parser.add_argument("--only", nargs="+", type=int, metavar="N", help="numbers of entries")
    parser.add_argument("--compiled", action="store_true", help="compile each model: much slower")
    arguments = parser.parse_args()
    paths = sorted(arguments.folder.glob("BIOMD*.xml*"))
    if not paths:
        print(f"Skipped: {arguments.folder} holds no BIOMD*.xml or BIOMD*.xml.gz files.")
        return 0
    verdicts = {}
    for path in paths:
        if not arguments.only or number_of(path) in arguments.only:
            verdict = judge_in_process(path, "compiled" if arguments.compiled else "interpreted")
            if verdict.outcome == "hung" and not arguments.compiled:
                print(f"{path.name} is too slow on the interpreter, so it is compiled.", flush=True)
                verdict = judge_in_process(path, "compiled")
            verdicts[path] = verdict
            if verdict.detail or verdict.outcome in FAULTS:
                print(f"{path.name} {verdict.outcome}: {verdict.detail[:300]}", flush=True)
    return 0 if report(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
