"""Controls on stiff models, what is left out of a simulation, and the value before any sample."""

import concurrent.futures
import itertools
import math
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import linalg

import mlssa
from mlssa import Model, Reaction
from mlssa.deterministic import linearisation
from mlssa.estimation import solving
from mlssa.estimation.planning import pilots
from mlssa.sampling.execution.progress import Monitor
from tests.estimation.checks import assert_agrees, codes, estimate, with_events
from validation.known import mass_action

# B is read, and it forgets within a thousandth of the span. The molecules are independent.
EXCHANGE = mass_action({"A": 100, "B": 0}, {"A -> B": 300, "B -> A": 700, "A ->": 1})
GENERATOR = np.array([[-301, 700], [300, -700]])


def in_b(time):
    return 100 * linalg.expm(GENERATOR * time)[1, 0]


@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize("matrices", [True, False])
@pytest.mark.parametrize("times", [[1], [0.3, 0.5, 1]])
def test_a_control_removes_the_noise_of_a_fast_species(times, matrices, monkeypatch):
    monkeypatch.setattr(linearisation, "_MOST_DENSE_SPECIES", 96 * matrices)
    result = estimate(EXCHANGE, "B", times, rtol=0.001, method="direct")
    truth = np.array([in_b(time) for time in times])
    assert_agrees(result, truth)
    # Even pauses would need to be thousands for this.
    assert np.all(result.levels[0].variance < truth * (1 - truth / 100) / 300)
    assert result.saving > 30


@pytest.mark.usefixtures("compiled")
def test_a_control_follows_a_stiff_model_through_an_event():
    model = with_events(EXCHANGE, ("time >= 0.5", "A", "2*A"))
    half = linalg.expm(GENERATOR / 2)
    result = estimate(model, "B", 1, rtol=0.001, method="direct")
    assert_agrees(result, (half @ np.diag([2, 1]) @ half @ [100, 0])[1])
    assert result.levels[0].variance < result.spread**2 / 30


def test_a_jacobian_too_dense_to_factorise_leaves_euler_s_control(monkeypatch):
    monkeypatch.setattr(solving, "_FEWEST_STEPS", 1e12)
    model = mass_action({"U": 0, "V": 0}, {"-> U": 1000, "U -> V": 1})
    result = estimate(model, "V", 1, half_width=0.1, method="direct")
    assert_agrees(result, 1000 / np.e)
    assert result.saving > 10


BUSY = {"F -> G": 1e12, "G -> F": 1e12, "X -> X + F": 1}


def test_reactions_that_cannot_reach_the_quantity_are_not_simulated():
    model = mass_action({"X": 0, "F": 1000, "G": 0}, {"-> X": 10, "X -> G": 1} | BUSY)
    result = estimate(model, "X", 1, half_width=0.05)
    assert_agrees(result, 10 * (1 - np.exp(-1)))
    with concurrent.futures.ProcessPoolExecutor(1) as pool:
        assert estimate(model, "X", 1, half_width=0.05, workers=pool).value == result.value
    assert mlssa.distribution(model, "X", 1, half_width=0.05, seed=1).quantile(0.5) in (6, 7)


def test_what_reaches_the_quantity_only_through_an_event_or_a_shortage_is_simulated():
    clock = mass_action({"T": 1, "X": 0}, {"T ->": 1})
    assert_agrees(estimate(with_events(clock, ("T < 1", "X", "1")), "X", 1), 1 - np.exp(-1))
    # The law of X does not read the fuel, which something else uses up at once.
    reactions = [Reaction("Fuel -> X", propensity="1"), Reaction("Fuel ->", propensity="3")]
    assert_agrees(estimate(Model({"Fuel": 8, "X": 0}, {}, reactions), "X", 100), 2)


def relay(rate):
    """X is Poisson with mean 1000·(1 − exp(−t)), near enough, and a path has 550·rate events.

    Y is scarce and returns in pairs, so it cannot be averaged.
    """
    return mass_action(
        {"X": 0, "Y": 0}, {"-> X": 1000, "X -> Y": rate, "2 Y -> 2 X": 1e4 * rate, "X ->": 1}
    )


RELAYED = 1000 * (1 - np.exp(-1))


@pytest.mark.parametrize("method", ["auto", "direct", "unbiased"])
def test_a_run_that_is_stopped_early_has_the_rate_equations_value(method, monkeypatch):
    # Or a fast machine would refuse the paths before the first report.
    monkeypatch.setenv("MLSSA_MAX_EVENTS", "1e12")
    result = estimate(
        relay(1e6),
        ["X", "var(X)"],
        1,
        method=method,
        progress=lambda so_far: "rate_equations" not in codes(so_far),
    )
    assert result.value == pytest.approx([RELAYED, RELAYED], rel=0.005)
    assert not result.converged
    assert np.all(result.half_width == math.inf)
    assert codes(result) - {"interpreted", "no_hybrid"} == {"rate_equations", "stopped"}


@pytest.mark.parametrize(
    "options", [{}, {"method": "adaptive"}, {"method": "direct", "time_limit": 600}]
)
def test_too_many_events_end_a_run_with_that_value(options):
    result = estimate(relay(1e10), "X", 1, **options)
    assert result.value == pytest.approx(RELAYED, rel=0.001)
    assert (result.half_width, result.interval) == (math.inf, (-math.inf, math.inf))
    assert {"rate_equations", "too_many_events"} <= codes(result)


@pytest.mark.parametrize("method", ["direct", "unbiased"])
def test_too_many_events_refuse_an_untimed_run_that_must_have_exact_paths(method):
    with pytest.raises(mlssa.SimulationError, match="one exact path would take"):
        estimate(relay(1e10), "X", 1, method=method)


def test_a_row_of_a_sweep_with_too_many_events_fails_unless_it_has_a_time_limit():
    def row(**options):
        return mlssa.sweep(relay(1e10), "X", 1, {"X": [0]}, workers=1, **options).iloc[0]

    with pytest.warns(mlssa.MlssaWarning, match="one exact path would take"):
        assert row()["status"] == "failed"
    assert row(time_limit=60)["status"] == "unconverged"


def test_expensive_paths_report_one_by_one_and_a_few_bound_nothing(monkeypatch):
    monkeypatch.setattr(pilots, "LONG_WORK", 0)
    seen = {}

    def watch(so_far):
        seen[sum(level.paths for level in so_far.levels)] = so_far
        return max(seen) < 8

    estimate(relay(10), "X", 1, method="direct", progress=watch)
    assert set(range(1, 9)) <= set(seen)
    for paths in range(1, 8):
        assert (seen[paths].half_width, seen[paths].value) == (
            math.inf,
            pytest.approx(RELAYED, 1e-3),
        )
    assert abs(seen[8].value - RELAYED) < 3 * seen[8].half_width < 300
    assert "rate_equations" not in codes(seen[8])
    assert "± ∞" in str(seen[3])
    assert seen[3].plot(Figure().subplots()).figure.axes


def test_a_long_pilot_tells_its_time_left(monkeypatch):
    clock = itertools.count(step=0.01)
    monkeypatch.setattr(Monitor, "seconds", property(lambda _: next(clock)))

    def has_no_time(so_far):
        return not re.search(r"trial paths need about \d+ (s|minutes) more", so_far.plan)

    assert "stopped" in codes(estimate(relay(1e5), "X", 1, progress=has_no_time, time_limit=60))
