"""The long run under rate rules whose transients are too faint or slow for paths to show."""

import pytest

from mlssa import Model, Reaction
from tests.estimation.checks import estimate
from tests.estimation.long_runs import INF, births, burn_in_of, codes, near


def test_a_transient_that_is_small_only_beside_its_start_is_outlasted():
    dosed = births("10 + 10 * v / (1 + v)", {"v": 1e15}, rate_rules={"v": "-v"})
    near(estimate(dosed, "X", INF, rtol=0.05), 10)
    falling = Model({}, {"u": 1000}, [], rate_rules={"u": "1 - u"})
    near(estimate(falling, "u", INF, rtol=1e-6), 1)


@pytest.mark.parametrize(
    "law, of, truth",
    [("10 + 10 * v / (0.01 + v)", "X", 10), ("piecewise(10, v < 1, 0)", "X", 10), (1, "v > 1", 0)],
)
def test_a_slow_last_stage_of_a_long_fall_is_waited_for(law, of, truth):
    """v falls from 10⁹ to 100 by t = 25, and takes another 1,000 to reach 0."""
    model = births(str(law), {"v": 1e9}, rate_rules={"v": "-max(v - 100, 0) - min(v, 0.1)"})
    near(estimate(model, of, INF, half_width=0.5), truth)


@pytest.mark.parametrize("store, use", [(1e9, "1e-3 * X * (v > 0)"), (1e12, "(v > 0)")])
def test_a_vast_store_that_runs_out_is_not_taken_for_a_constant(store, use):
    """X is 30 while it lasts, and 10 in the long run."""
    model = births("piecewise(30, v > 0, 10)", {"v": store}, rate_rules={"v": f"-{use}"})
    result = estimate(model, "X", INF, rtol=0.05)
    assert abs(result.value - 10) <= result.half_width


def test_the_end_of_a_long_fall_is_waited_for_where_it_switches_another_rule():
    """v passes 10⁻³ at t = 58, and k then goes to 30."""
    rules = {"v": "-v", "k": "piecewise(30 - k, v < 1e-3 and time > 1, 0)"}
    near(estimate(births("k", {"v": 1e22, "k": 10}, rate_rules=rules), "X", INF, rtol=0.05), 30)


def test_a_law_that_acts_only_on_the_way_to_a_limit_is_waited_for():
    """v is within the range for 400 units of time, so G is left with a chance of e⁻⁴⁰⁰."""
    lost = Reaction("G ->", propensity="piecewise(G, 10 < v < 50, 0)")
    model = Model({"G": 1}, {"v": 1e9}, [lost], rate_rules={"v": "-max(v - 100, 0) - min(v, 0.1)"})
    near(estimate(model, "G", INF, half_width=0.05), 0)


@pytest.mark.slow
def test_a_cycle_that_slowly_dies_away_is_not_averaged():
    """X averages 25 over the first thousands of cycles, and is 20 in the long run."""
    rules = {"u": "w", "w": "-u - 1e-5 * w"}
    result = estimate(births("20 + 10 * u^2", {"u": 1, "w": 0}, rate_rules=rules), "X", INF)
    assert abs(result.value - 20) <= result.half_width
    assert "cycle" not in codes(result)


@pytest.mark.slow
def test_a_slow_rise_to_a_stable_state_is_not_called_endless_growth():
    """v leaves the unstable state 1/2 ever faster, and ends at 1."""
    model = births("20 + 10 * v", {"v": 0.5001}, rate_rules={"v": "v * (v - 0.5) * (1 - v) / 1000"})
    result = estimate(model, "X", INF, rtol=0.02)
    assert "unbounded_growth" not in codes(result)
    assert abs(result.value - 30) <= 2 * result.half_width


def test_a_drug_that_rises_from_nothing_is_soon_taken_for_cleared():
    """Its fall from a peak of 3 takes a few tens of units of time, and to underflow 2,500."""
    rules = {"gut": "-gut", "drug": "gut - 0.3 * drug"}
    model = births("20 + 10 * drug", {"gut": 5, "drug": 0}, rate_rules=rules)
    result = estimate(model, "X", INF, rtol=0.05)
    near(result, 20)
    assert burn_in_of(result) < 500
