"""Variables that follow rate rules, on exact paths and on leaps."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import mlssa
from mlssa import Event, Model, Reaction
from tests.sampling.fit import assert_follows, assert_mean, assert_poisson, assert_same_law
from tests.sampling.models import level, run

# It gives every path a chance of its own, so that the kernels run and not the stiff solver.
IDLE = [Reaction("-> N", 0.1)]


def with_chance(parameters, **parts):
    return Model({"N": 0}, parameters, IDLE, **parts)


def growing(**parts):
    reactions = [Reaction("-> X", propensity="20*V"), Reaction("X ->", 1.0)]
    return Model({"X": 0}, {"V": 1, "g": 0.5}, reactions, rate_rules={"V": "g*V"}, **parts)


@pytest.mark.mostly_slow
@pytest.mark.usefixtures("every_instruction_set")
def test_births_in_a_growing_volume_are_poisson():
    paths = run(growing(), [0.7, 2], 20_000)
    for column, t in enumerate((0.7, 2)):
        assert_poisson(paths["X"][:, column], 20 * (math.exp(t / 2) - math.exp(-t)) / 1.5)
        assert paths["V"][:, column] == pytest.approx(math.exp(t / 2), rel=1e-6)


def test_output_times_do_not_change_the_paths():
    few, many = run(growing(), [2], 50), run(growing(), np.linspace(0, 2, 101), 50)
    np.testing.assert_array_equal(few["X + V"][:, -1], many["X + V"][:, -1])


def test_the_area_under_a_molecule_is_its_lifetime():
    lone = Model({"X": 1}, {"area": 0}, [Reaction("X ->", 2.0)], rate_rules={"area": "X"})
    assert_follows(run(lone, [30], 20_000)["area"], stats.expon(scale=0.5).cdf)


def test_a_protein_of_a_telegraph_gene_has_a_beta_distribution():
    switching = [Reaction("off -> on", 2.0), Reaction("on -> off", 3.0)]
    gene = Model({"off": 1, "on": 0}, {"p": 0}, switching, rate_rules={"p": "on - p"})
    assert_follows(run(gene, [20], 5000)["p"], stats.beta(2, 3).cdf)


def test_firings_that_excite_each_other_through_a_rule_have_the_mean_of_a_hawkes_process():
    # The excitation is a·(X − y), which jumps by a at each firing and decays at rate b.
    hawkes = Model(
        {"X": 0}, {"y": 0}, [Reaction("-> X", propensity="5 + 1.5*(X - y)")],
        rate_rules={"y": "2*(X - y)"},
    )  # fmt: skip
    assert_mean(run(hawkes, [3], 20_000)["X"], 20 * 3 - 30 * (1 - math.exp(-1.5)))


@pytest.mark.parametrize("trigger", ["V >= 2", "V > 2", "V == 2", "ln(V) >= ln(2)"])
def test_a_trigger_on_a_variable_is_located_in_time(trigger):
    timed = with_chance(
        {"V": 1, "at": 0}, rate_rules={"V": "V/3"}, events=[Event(trigger, {"at": "time"})]
    )
    assert run(timed, [5], 9)["at"] == pytest.approx(3 * math.log(2), rel=1e-6)


def test_a_variable_that_barely_moves_still_reaches_its_trigger():
    events = [Event("y >= 1e6 + 1e-3", {"at": "time"})]
    slow = with_chance({"y": 1e6, "at": 0}, rate_rules={"y": 1e-3}, events=events)
    assert run(slow, [2], 5)["at"] == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(
    "rate",
    [
        "1e3*(time > 40 && time < 40.001)",
        "1e3*(clock > 40 && clock < 40.001)",
        f"exp(-((time - 40)/1e-3)^2)/{1e-3 * math.sqrt(math.pi)}",
    ],
)
def test_a_short_pulse_in_a_rule_is_not_stepped_over(rate):
    model = with_chance({"y": 0, "clock": 0}, rate_rules={"y": rate, "clock": 1})
    assert run(model, [100], 5)["y"] == pytest.approx(1, rel=1e-4)
    assert mlssa.approximate(model, "y", 100).value == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("unit", [1e-18, 1, 1e12])
def test_accuracy_does_not_depend_on_a_variables_unit(unit):
    chain = with_chance(
        {"a": unit, "b": 0, "c": 0}, rate_rules={"a": "-a", "b": "a - b", "c": "b - c"}
    )
    assert run(chain, [3], 3)["c"] == pytest.approx(unit * 4.5 * math.exp(-3), rel=2e-6, abs=0)
    assert mlssa.approximate(chain, "c", 3).value / unit == pytest.approx(4.5 * math.exp(-3), 1e-5)


def test_a_dose_that_decays_away_never_makes_a_law_negative_or_undefined():
    reactions = [Reaction("-> X", propensity="1e3*D"), Reaction("-> Y", propensity="1e3*D^2.5")]
    dosed = Model({"X": 0, "Y": 0}, {"D": 1}, reactions, rate_rules={"D": "-20*D"})
    paths = run(dosed, [100], 2000)
    assert_poisson(paths["X"], 50)
    assert_poisson(paths["Y"], 20)
    assert mlssa.approximate(dosed, "Y", 100).value == pytest.approx(20, rel=1e-4)


def test_a_very_stiff_rule_is_followed_without_a_step_for_each_of_its_time_scales():
    # Explicit steps would number 1e10.
    rules = {"y": "1e9*(cos(time) - y) - sin(time)", "z": "y"}
    paths = run(with_chance({"y": 1, "z": 0}, rate_rules=rules), [4, 10], 4)
    assert paths["y"] == pytest.approx(np.tile(np.cos([4, 10]), (4, 1)), abs=1e-6)
    assert paths["z"] == pytest.approx(np.tile(np.sin([4, 10]), (4, 1)), abs=1e-6)


def test_stiff_rules_that_share_a_total_follow_each_jump_of_a_count():
    rules = {"free": "1e7*(bound - X*free)", "bound": "1e7*(X*free - bound)", "area": "bound"}
    parameters = {"free": 0.5, "bound": 0.5, "area": 0}
    binding = Model({"X": 1}, parameters, [Reaction("X ->", 1.0)], rate_rules=rules)
    paths = run(binding, [30], 3000)
    assert_follows(2 * paths["area"], stats.expon.cdf)
    assert paths["free + bound"] == pytest.approx(1)


def test_a_model_without_chance_gives_its_solution_on_every_path():
    rules = {"x": "v", "v": "3*(1 - x^2)*v - x"}
    times = np.linspace(0, 20, 11)
    peer = integrate.solve_ivp(
        lambda _, y: [y[1], 3 * (1 - y[0] ** 2) * y[1] - y[0]], (0, 20), [2, 0], t_eval=times,
        method="DOP853", rtol=1e-12, atol=1e-12,
    )  # fmt: skip
    paths = run(Model({}, {"x": 2, "v": 0}, rate_rules=rules), times, 3)
    assert paths["x"] == pytest.approx(np.tile(peer.y[0], (3, 1)), abs=1e-6)


def test_a_leap_takes_eulers_step():
    paths = run(growing(), [2], 20_000, tau=0.5)
    assert paths["V"] == pytest.approx(1.25**4)
    mean = 0
    for step in range(4):
        mean += 0.5 * (20 * 1.25**step - mean)
    assert_mean(paths["X"], mean)


def test_a_leap_path_has_one_law_in_every_role():
    cell = growing(events=[Event("V >= 2", {"V": "V/2", "X": "binomial(X, 0.5)"}, delay=0.2)])
    alone = level(cell, "base", ["X"], 2, 20_000, tau=0.25)[0, 0]
    for kind, refinement in (("correction", 3), ("exact", 1)):
        pair = level(cell, kind, ["X"], 2, 20_000, tau=0.25, refinement=refinement, seed=2)
        assert_same_law(pair[1, 0], alone)
    assert_same_law(pair[0, 0], run(cell, [2], 20_000, seed=3)["X"][:, 0])


def test_exact_paths_stand_in_for_hybrid_ones():
    options = {"paths": 40, "of": "peak(X)", "seed": 1, "workers": 1}
    paths = mlssa.simulate(growing(), [2], method="hybrid", **options)
    assert paths.method == "direct"
    assert "no_hybrid" in {notice.code for notice in paths.notices}
    np.testing.assert_array_equal(paths.counts, mlssa.simulate(growing(), [2], **options).counts)


@pytest.mark.parametrize(
    ("rate", "message"),
    [("y^2", "'y'"), ("ln(0.5 - time)", "'y'"), ("0/(y - 1)", "rate rule for 'y' is undefined")],
)
def test_a_rule_without_a_solution_is_named(rate, message):
    with pytest.raises(mlssa.SimulationError, match=message):
        run(with_chance({"y": 1}, rate_rules={"y": rate}), [2])


@pytest.mark.parametrize("share", [0.3, 0.37, 0.41, 0.53, 0.71, 0.9])
def test_an_event_that_leaves_its_trigger_on_the_edge_fires_once(share):
    split = Event("S/V <= 0.7", {"S": f"{share}*S", "V": f"{share}*V", "n": "n + 1"})
    cell = with_chance({"S": 1, "V": 1, "n": 0}, rate_rules={"V": "V/7"}, events=[split])
    assert (run(cell, [5], 8)["n"] == 1).all()
    assert mlssa.approximate(cell, "n", 5).value == 1


@pytest.mark.parametrize(
    ("trigger", "count"),
    [("sin(2*pi*c/24) > 0.5", 10), ("abs(c - 37) < 0.01", 1), ("c > 0.5 && c < 0.5000001", 1)],
)
def test_a_trigger_on_a_clock_is_not_stepped_over_however_briefly_it_holds(trigger, count):
    counter = [Event(trigger, {"n": "n + 1"})]
    model = with_chance({"c": 0, "n": 0}, rate_rules={"c": 1}, events=counter)
    assert (run(model, [240], 3)["n"] == count).all()
    assert mlssa.approximate(model, "n", 240).value == count
    assert mlssa.estimate(model, "n", 240).value == count


@pytest.mark.parametrize("trigger", ["x >= 1", "x - 1 >= 0"])
def test_a_clock_that_runs_out_at_an_output_time_has_fired_its_event(trigger):
    tick = [Event(trigger, {"x": 0, "n": "n + 1"})]
    model, times = with_chance({"x": 0, "n": 0}, rate_rules={"x": 1}, events=tick), [1, 2, 3, 5, 10]
    for found in (run(model, times, 3)["n"], run(model, times, 3, tau=0.1)["n"]):
        assert (found == times).all()
    assert mlssa.estimate(model, "n", times).value.tolist() == times


@pytest.mark.parametrize("dose", [1e-15, 1e-9, 1, 1e9])
@pytest.mark.parametrize("way", ["event", "infusion", "late rate"])
def test_a_dose_of_any_size_into_an_empty_variable_is_resolved(dose, way):
    rate, events = "-x", [Event("time >= 1", {"x": dose})]
    if way == "infusion":
        rate, events = f"{dose}*(time >= 1 && time < 2) - x", []
    if way == "late rate":
        rate, events = "k - x", [Event("time >= 1", {"k": dose}), Event("time >= 2", {"k": 0})]
    reactions = [Reaction("-> X", propensity=f"300*x/{dose}")]
    model = Model({"X": 0}, {"x": 0, "k": 0}, reactions, rate_rules={"x": rate}, events=events)
    assert_mean(run(model, [1e4], 300)["X"], 300)
    assert mlssa.approximate(model, "X", 1e4).value == pytest.approx(300, rel=1e-4)
