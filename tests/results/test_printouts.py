"""What a result says to a modeller who has never heard of levels."""

import dataclasses
import itertools
import json
import math
import re

import pytest

import mlssa
from mlssa import Model, Notice, Reaction
from tests.cli.command import mlssa as command
from tests.cli.command import write_births
from tests.estimation.checks import BIRTH_DEATH, MEAN_AT_1, distribution, estimate

JARGON = re.compile(r"level|kurtosis|τ|control|variance|decoupl|leap", re.IGNORECASE)
DECOUPLING = Notice("decoupling", "Pairs decoupled.")
NOTE, WARNING = Notice("cycle", "It cycles."), Notice("time_limit", "Time ran out.")


def number_after(words, text):
    return float(re.search(rf"{re.escape(words)}\D*([\d.]+)", str(text))[1])


@pytest.mark.parametrize("count", [2, 25, 26, 101, 102, 201, 998])
def test_a_long_time_course_is_printed_at_even_steps_up_to_its_end(count):
    text = str(mlssa.approximate(BIRTH_DEATH, "X", range(count)))
    times = [int(time) for time in re.findall(r"^\s*X\s+(\d+)\s", text, re.MULTILINE)]
    assert times[-1] == count - 1 and min(count, 6) <= len(times) <= 11
    assert len({b - a for a, b in itertools.pairwise(times)}) == 1
    assert times[0] == 0 or count in (102, 998)  # whose steps are prime in number


def test_a_mean_is_printed_with_its_unit_its_spread_and_the_rate_equations_value():
    """X is Poisson, and the rate equations of a linear network give its mean."""
    result = estimate(BIRTH_DEATH, "X", 1, rtol=0.005)
    assert re.match(r"Mean of X at t = 1: [\d.]+ ± [\d.]+ molecules\n95% conf", str(result))
    assert number_after("Spread between cells", result) == pytest.approx(MEAN_AT_1**0.5, rel=0.1)
    assert number_after("rate equations", result) == pytest.approx(MEAN_AT_1, abs=1e-3)
    assert "Time taken" in str(result)


def test_the_rate_equations_value_is_not_the_mean_of_a_nonlinear_network():
    """Two molecules meet at the rate 2, but X′ = −2·X·(X − 1) stops at X = 1."""
    result = estimate(Model({"X": 2}, {}, [Reaction("2 X ->", 1)]), "X", 1, rtol=0.05)
    assert result.rate_equations == pytest.approx(1 / (1 - math.exp(-2) / 2), rel=1e-4)
    assert result.value == pytest.approx(2 * math.exp(-2), rel=0.15)


def test_the_rate_equations_say_nothing_of_a_condition_or_a_spread_in_any_spelling():
    solved = {
        "mean(X)/5": MEAN_AT_1 / 5,
        "mean(X)/mean(X + Y)": MEAN_AT_1 / (MEAN_AT_1 + 5),
        "time_average(X)": 10 - MEAN_AT_1,
        "first_time(X > 5)": math.log(2),
    }
    conditions = ["X > 3", "mean(X > 3) + 1", "X*(X > 3)", "peak(X > 9)", "time_average(X > 3)"]
    spreads = ["var(X)", "moment(X, 2) - mean(X)^2"]
    truths = solved | dict.fromkeys(conditions + spreads, math.nan)
    result = estimate(BIRTH_DEATH, list(truths), 1, rtol=0.2)
    assert result.rate_equations == pytest.approx([*truths.values()], rel=1e-4, nan_ok=True)
    chance = str(estimate(BIRTH_DEATH, "X > 3", 1))
    assert chance.startswith("Probability of X > 3 at t = 1: 0.8")
    assert "Spread" not in chance and "rate equations" not in chance


def test_no_spread_is_printed_that_would_mislead(single):
    """Over an endless path, every cell has the same average."""
    average, mean = estimate(BIRTH_DEATH, ["time_average(X)", "X"], math.inf).spread
    assert math.isnan(average) and mean == pytest.approx(10**0.5, rel=0.1)
    *lower, top = single.levels
    few = dataclasses.replace(single, levels=(*lower, dataclasses.replace(top, paths=8)))
    assert "Spread" in str(few) and "Spread" not in str(dataclasses.replace(few, converged=False))


def test_a_count_s_printed_interval_stops_at_zero():
    result = estimate(BIRTH_DEATH, "X", 1e-9, half_width=0.5)
    assert result.interval[0] < 0 and re.search(r"interval: 0\.0+ to 0\.", str(result))


def test_the_long_run_is_set_beside_the_steady_state_and_never_beside_the_start():
    assert estimate(BIRTH_DEATH, "X", math.inf).rate_equations == pytest.approx(10, rel=1e-3)
    assert distribution(BIRTH_DEATH, "X", math.inf).rate_equations == pytest.approx(10, rel=1e-3)
    decay = Model({"X": 9}, {}, [Reaction("X ->", 1)])
    assert not estimate(decay, "X", math.inf).rate_equations > 0.01


def test_a_path_statistic_is_said_to_cover_the_path():
    decay = Model({"X": 9}, {}, [Reaction("X ->", 1)])
    assert "first_time(X == 0) up to t = 2:" in str(estimate(decay, "first_time(X == 0)", 2))
    assert "(X == 0) over whole paths:" in str(estimate(decay, "first_time(X == 0)", math.inf))


@pytest.mark.parametrize("of", ["time_averaged", '"Calcium peak (cytosol)"'])
def test_a_name_that_resembles_a_path_statistic_is_at_one_time(single, of):
    assert f"{of} at t = 1:" in str(dataclasses.replace(single, of=of))


def test_the_method_s_words_are_kept_for_the_details(single):
    result = dataclasses.replace(single, notices=(DECOUPLING,))
    assert not JARGON.search(str(result))
    for part in (result.plan, "correction", "residual variance", DECOUPLING.message):
        assert part in result.details()
        assert part in result._repr_html_().partition("<details>")[2]


def test_only_a_notice_that_may_need_action_is_a_warning(single):
    result = dataclasses.replace(single, notices=(DECOUPLING, NOTE, WARNING, Notice("new", "New.")))
    assert str(result).endswith("Warning: Time ran out.\nWarning: New.\nNote: It cycles.")
    assert result._repr_html_().count("border-left") == 2
    assert len(result.to_dict()["notices"]) == 4


def test_a_quantile_of_counts_is_bounded_by_zero_and_never_by_infinity():
    counts = str(distribution(BIRTH_DEATH, "X", 1, half_width=0.1))
    signed = str(distribution(BIRTH_DEATH, "X - 5", 1, half_width=0.1))
    assert re.search(r"2\.5% +\d+ +0 to \d", counts) and " or more" in counts
    assert " or less" in signed and not re.search(r"\binf\b", counts + signed)


def test_a_plan_is_as_asked_only_if_a_method_was():
    assert "as asked" not in estimate(BIRTH_DEATH, "X", 1).plan
    assert "as asked" in estimate(BIRTH_DEATH, "X", 1, method="direct").plan


def test_a_saving_is_never_astronomical():
    """A control leaves no noise in a linear network, and the rare outcome has almost none."""
    births = Model({"X": 0}, {}, [Reaction("-> X", 1000)])
    rare = Model({"X": 1}, {}, [Reaction("X ->", 1e-60)])
    for model, half_width in ((births, 0.01), (rare, 1e-4)):
        result = estimate(model, "X", 1, half_width=half_width, method="unbiased")
        # No more than the events that plain paths would need, and no less than all the paths run.
        assert 1e-9 < result.saving < 1000 * 1000 * (1.96 / half_width) ** 2


def test_the_command_prints_the_levels_only_when_verbose(tmp_path):
    question = "estimate", write_births(tmp_path), "--of", "X", "--time", 1, "--seed", 1
    plain, verbose = command(*question), command(*question, "--verbose")
    saved = json.loads(command(*question, "--json").stdout)
    assert plain.stdout.startswith("Mean of X") and not JARGON.search(plain.stdout)
    assert saved["plan"] in verbose.stdout and "kurtosis" in verbose.stdout
    assert saved["levels"] and saved["rate_equations"] == pytest.approx(10)


def test_the_command_keeps_a_note_off_standard_error(tmp_path):
    model = Model({"X": 0}, {}, [Reaction("-> 0.5 X", 10)])
    (path := tmp_path / "halves.xml").write_text(model.to_sbml())
    question, (notice,) = ("estimate", path, "--of", "X", "--time", 1), model.notices
    text, table = command(*question), command(*question, "--csv")
    assert f"Note: {notice}" in text.stdout and notice.message not in text.stderr
    assert notice.message in table.stderr


@pytest.mark.parametrize(
    ("of", "kind", "unit", "bounds"),
    [
        ("P + 2*D", "mean", "molecules", (0, math.inf)),
        ("P - D", "mean", "molecules", (-math.inf, math.inf)),
        ("P/602.2", "mean", None, (0, math.inf)),
        ("sd(100*P/250 + 1)", "statistic", None, (0, math.inf)),
        ("first_time(M > 5)/60", "mean", None, (0, math.inf)),
        ("(M > 1)*(P > 1)", "probability", None, (0, 1)),
        ("protein", "mean", "molecules", (0, math.inf)),
        ("P/(P + D + 1)", "mean", None, (0, math.inf)),
        ("k_translation*M", "mean", None, (0, math.inf)),
        ("ln(P + 1)", "mean", None, (-math.inf, math.inf)),
        ("D > 4000", "probability", None, (0, 1)),
        ("ever(D > 5)", "probability", None, (0, 1)),
        ("time_average(D > 5)", "mean", None, (0, math.inf)),
        ("peak(M)", "mean", "molecules", (0, math.inf)),
        ("first_time(M > 5)", "mean", "seconds", (0, math.inf)),
        ("dimerisation", "mean", "firings per second", (0, math.inf)),
        ("firings(dimerisation)/time", "mean", "firings per second", (0, math.inf)),
        ("var(P - D)", "statistic", "molecules²", (0, math.inf)),
        ("sqrt(var(P))", "statistic", "molecules", (0, math.inf)),
        ("cov(P, D)", "statistic", "molecules²", (-math.inf, math.inf)),
        ("cv(P)", "statistic", None, (0, math.inf)),
    ],
)
def test_a_quantity_has_its_kind_its_unit_and_its_bounds(of, kind, unit, bounds):
    result = mlssa.approximate(mlssa.load("gene_expression"), of, 0.1)
    assert (result.kinds[of], result.units.get(of), result.bounds[of]) == (kind, unit, bounds)


def test_a_rule_s_bounds_come_from_its_formula():
    rules = {"total": "A + k*B", "gap": "A - B", "high": "total > 3"}
    model = Model({"A": 5, "B": 0}, {"k": 2}, [Reaction("A -> B", 1)], rules=rules)
    bounds = mlssa.approximate(model, list(rules), 1).bounds
    assert list(bounds.values()) == [(0, math.inf), (-math.inf, math.inf), (0, 1)]


@pytest.mark.parametrize(("scale", "unit"), [(-9, "nM"), (-6, "µM"), (-7, None)])
def test_a_concentration_has_the_unit_that_the_file_declares(scale, unit):
    text = f"""<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
      <listOfUnitDefinitions><unitDefinition id="substance"><listOfUnits>
        <unit kind="mole" scale="{scale}"/></listOfUnits></unitDefinition></listOfUnitDefinitions>
      <listOfCompartments><compartment id="cell" size="1"/></listOfCompartments>
      <listOfSpecies><species id="X" compartment="cell" initialConcentration="5"/></listOfSpecies>
      <listOfReactions><reaction id="R" reversible="false">
        <listOfReactants><speciesReference species="X"/></listOfReactants>
        <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><ci>X</ci></math></kineticLaw>
      </reaction></listOfReactions></model></sbml>"""
    model = mlssa.loads(text, system_size=100)
    for each in (model, mlssa.loads(model.to_sbml())):
        result = mlssa.approximate(each, "[X]", 0)
        assert (result.value, result.units.get("[X]")) == (5, unit)
