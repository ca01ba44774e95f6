"""The calls behind the saved files. `record.py` makes them once, and the tests make them again.

A release's folder holds the samples that there were when it was made.
"""

import math
from pathlib import Path

import mlssa
from mlssa import Event, Ladder, Model, Reaction
from tests.release.command import command

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/interface.json"))
# In mmol and litres, with a reversible reaction, a local parameter, a rule, an initial
# assignment, a boundary species, a computed stoichiometry, a constraint and two events.
CELL = HERE / "cell.xml"
# A compartment that grows while a dose waits, and a species in a compartment without a size.
SWELLING = HERE / "swelling.xml"

JOBS = """\
model,of,t,half_width,rtol,mse,method,seed,time_limit,system_size,volume,label,k,set:X
births.xml,X,1,0.2,,,,,,,,as written,,
births.xml,X,1,0.2,,,,,,,,réplica 2,,
births.xml,var(X),2,,0.1,,direct,7,,,,,20,
births.xml,X > 5,1,,,0.001,adaptive,,,,,=sum,12.5,3
births.xml,X,1,1e-6,,,,,1e-9,,,out of time,,
births.xml,var(X)/mean(X),0,0.1,,,,,1,,,undefined,,
births.xml,1/X,0.01,0.1,,,direct,,,,,fails as it runs,,
births.xml,Y,1,0.2,,,,,,,,a mistake,,
enzyme_cycle,S,0.01,,0.1,,direct,,,,1e-15,,,
enzyme_cycle,S,0.01,,0.1,,direct,,,auto,,,,
births.xml,X,inf,0.2,,,,,,,,the long run,,
births.xml,peak(X),1,0.2,,,,,600,,,within its limit,,
births.xml,first_time(X >= 3),inf,0.05,,,,,,,,whole paths,,
gene_expression,mRNA,0.1,,0.1,,,,,,,by name,,
doses.xml,total,3,,0.1,,,,,,,events and draws,,
"""


def births():
    """X(t) is Poisson, with mean k·(1 − exp(−t))."""
    reactions = [Reaction("-> X", rate="k", id="birth"), Reaction("X ->", rate="g", id="death")]
    return Model({"X": 0}, {"k": 10, "g": 1}, reactions, name="births")


def doses():
    """Rules, rate rules, draws, and events of which one still waits at t = 2."""
    dose = Event(
        "time >= 1", {"X": "X + poisson(20, 5, 40)"}, delay="uniform(1.25, 1.75)", priority=2,
        id="dose", use_trigger_values=False,
    )  # fmt: skip
    split = Event("V >= 1.5", {"X": "binomial(X, 0.5)", "V": "V/2"}, persistent=False)
    mark = Event("time >= 0", {"seen": "X"}, delay=2.5, at_start=True)
    return Model(
        {"X": 10, "Y": 0}, {"k": 1, "V": 1, "seen": 0}, [Reaction("X -> Y", "k", id="decay")],
        name="doses", rules={"total": "X + Y"}, rate_rules={"V": "0.5"}, events=[dose, split, mark],
        initial_assignments={"k": "uniform(0.5, 1.5)", "X": "poisson(10)"},
    )  # fmt: skip


def stiff():
    """X(t) is Poisson with mean 1000·(1 − exp(−t)), and F is 100·X on average."""
    rates = {"-> X": 1000, "X ->": 1, "X -> X + F": 1e11, "F ->": 1e9}
    return Model({"X": 0, "F": 0}, {}, [Reaction(*each) for each in rates.items()], name="stiff")


def models():
    """None needs exp, ln or a power to be read, whose last digit may vary with the processor."""
    dimers = Model(
        {"P": 30, "D": 0},
        {"k": 0.1, "K": 5.5},
        [
            Reaction("2 P -> D", rate="k"),
            Reaction("D -> 2 P", 0.5, id="split"),
            Reaction("-> P", propensity="piecewise(K^2/(K^2 + D^2), time < 2, exp(-D)) - 0.01"),
        ],
        name='α & "β" <dimers>',
        negative_rates="zero",
    )
    cell = mlssa.load(CELL, system_size=100, negative_rates="reverse")
    counted = ("gene_expression", "predator_prey", "mapk_cascade", "schlogl")
    return {name: mlssa.load(name) for name in counted} | {
        "enzyme_cycle": mlssa.load("enzyme_cycle", volume=1e-15),
        "enzyme_cycle_auto": mlssa.load("enzyme_cycle", system_size="auto"),
        "births": births(),
        "dimers": dimers,
        "dimers_changed": dimers.with_values({"P": 7, "k": 1 / 3}),
        "cell": cell,
        "cell_changed": cell.with_values({"total": 4, "swap.back": 0.25}),
        "cell_combinatorial": mlssa.load(CELL, system_size=64, volume=1e-15, combinatorial=True),
        "cell_unsplit": mlssa.load(
            CELL, system_size=100, negative_rates="reverse", split_reversible=False
        ),
        "growing_cell": mlssa.load("growing_cell"),
        "swelling": mlssa.load(SWELLING, system_size=100),
        "doses": doses(),
        "doses_changed": doses().with_values({"k": 2, "V": 1.25}),
    }


def describe_model(model):
    """Every public fact about a model, as plain JSON."""
    as_they_are = ("name", "digest", "system_size", "system_size_reason", "negative_rates")
    mappings = ("initial", "parameters", "boundary", "compartments", "names")
    return {
        **{name: getattr(model, name) for name in (*as_they_are, "time_unit")},
        **{name: dict(getattr(model, name)) for name in mappings},
        **{name: list(getattr(model, name)) for name in ("species", "rules", "events")},
        "rate_rules": list(model.rate_rules),
        "notices": [[notice.code, notice.message] for notice in model.notices],
        "reactions": [[each.id, each.equation, each.propensity] for each in model.reactions],
        "stoichiometry": model.stoichiometry.tolist(),
    }


def results():
    model, ladder = births(), Ladder(0.25, 2, 2)
    genes, at_once = mlssa.load("gene_expression"), {"time_limit": 1e-9, "seed": 4}
    threshold = Model({"X": 0}, {"k": 10, "n": 5}, [Reaction("-> X", propensity="k*(X < n)")])
    critical = Model({"X": 100}, {}, [Reaction("X -> 2 X", 1), Reaction("X ->", 1)])
    statistics = ["peak(X)", "ever(X >= 8)", "time_average(X)", "firings(birth)"]
    many = {"of": ["X", "X > 5", "var(X)/mean(X)"], "t": [0.5, 1], "rtol": 0.1}
    return {
        "estimate-scalar": mlssa.estimate(model, "X", 1, half_width=0.1, method="direct", seed=1),
        "estimate-course": mlssa.estimate(model, **many, method="unbiased", ladder=ladder, seed=2),
        "estimate-biased": mlssa.estimate(
            model, "X", 1, mse=0.5, method="biased", ladder=ladder, bias_share=0.5, seed=3
        ),
        "estimate-cut-short": mlssa.estimate(model, "X", 1, rtol=1e-6, time_limit=1e-9, seed=4),
        "estimate-undefined": mlssa.estimate(model, "var(X)/mean(X)", 0, time_limit=1, seed=4),
        "distribution": mlssa.distribution(
            model, "X", 1, half_width=0.1, method="unbiased", ladder=ladder, seed=5
        ),
        "estimate-named": mlssa.estimate(genes, ["mRNA", "[P]"], 0.1, rtol=0.1, seed=10),
        "estimate-path-statistics": mlssa.estimate(model, statistics, [0.5, 1], rtol=0.1, seed=11),
        "estimate-whole-paths": mlssa.estimate(
            model, "first_time(X >= 3)", math.inf, rtol=0.1, seed=12
        ),
        "estimate-long-run": mlssa.estimate(model, ["X", "var(X)"], math.inf, rtol=0.1, seed=13),
        "estimate-long-run-cut-short": mlssa.estimate(model, ["X", "X > 5"], math.inf, **at_once),
        "estimate-hybrid": mlssa.estimate(stiff(), "F", 1, rtol=0.01, seed=14),
        "estimate-doses": mlssa.estimate(doses(), "total", [2, 3], rtol=0.1, seed=15),
        "distribution-cut-short": mlssa.distribution(model, "X", 1, **at_once),
        "distribution-long-run": mlssa.distribution(model, "X", math.inf, half_width=0.1, seed=16),
        "distribution-hybrid": mlssa.distribution(stiff(), "F", 1, half_width=0.2, seed=17),
        "distribution-named": mlssa.distribution(genes, "peak(M)", 0.1, half_width=0.1, seed=18),
        "sensitivity": mlssa.sensitivity(model, "X", 1, rtol=0.1, seed=19),
        "sensitivity-named": mlssa.sensitivity(genes, "M > 2", 0.1, rtol=0.2, seed=20),
        "sensitivity-cut-short": mlssa.sensitivity(model, "X", 1, **at_once),
        "sensitivity-refused": mlssa.sensitivity(threshold, "X", 1, rtol=0.1, seed=27),
        "approximation-scalar": mlssa.approximate(genes, "mRNA", 1),
        "approximation-course": mlssa.approximate(model, ["X", "X > 5", "var(X)"], [0, 0.5, 1]),
        "approximation-steady": mlssa.approximate(model, ["X"], math.inf),
        "approximation-unbounded": mlssa.approximate(critical, "X", math.inf),
    }


def paths():
    statistics = ["peak(X)", "first_time(Y >= 3)", "time_average(X)", "firings(decay)"]
    waiting = mlssa.simulate(doses(), [0, 1, 2], paths=3, of=statistics, seed=21)
    solved = Model({}, {"V": 1}, rate_rules={"V": "-V"})
    return {
        "paths-waiting": waiting,
        "paths-continued": mlssa.simulate(doses(), [2, 3], start=waiting, of=statistics, seed=22),
        "paths-named": mlssa.simulate(mlssa.load("growing_cell"), [0, 1], paths=2, seed=23),
        "paths-hybrid": mlssa.simulate(stiff(), [0.5, 1], paths=2, method="hybrid", seed=24),
        "paths-solved": mlssa.simulate(solved, [0, 1], paths=2, seed=25),
        "paths-stopped": mlssa.simulate(births(), [1e7], seed=26, progress=lambda _: False),
        "paths-without-model": mlssa.Trajectories.load(HERE / "0.1.0" / "paths.json"),
    }


def paths_json():
    flags = "--system-size 100 --volume 1e-15 --time 0 1 3 --paths 2 --method tau-leap --tau 0.1"
    return command("simulate", CELL, *flags.split(), "--seed", 6, "--of", "A + B", "B/B", "--json")


def run_batch(folder):
    return command("batch", folder / "jobs.csv", "--out", folder / "results.csv", "--seed", 8)


def sweeps(journal):
    """Calls that share a journal, so that every kind of argument is part of some job."""
    yield mlssa.sweep(births(), "X", 1, {"k": [5, 10.5], "X": [0, 2]}, rtol=0.1, journal=journal)
    yield mlssa.sweep(
        births(), ["X", "var(X)"], [0.5, 1], [{"k": 5}, {"g": 2}], seed=9, journal=journal,
        half_width=1, confidence=0.9, method="unbiased", ladder=Ladder(0.25, 2, 1),
        control_variates=False, time_limit=600,
    )  # fmt: skip
    yield mlssa.sweep(births(), "X", math.inf, {"k": [5, 20]}, rtol=0.1, journal=journal)
    yield mlssa.sweep(
        mlssa.load("gene_expression"), ["mRNA", "peak(P)"], 0.1, {"k_transcription": [20]},
        rtol=0.1, time_limit=None, journal=journal,
    )  # fmt: skip
