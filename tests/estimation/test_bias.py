"""Ladders whose corrections do not yet fall as the step does, where eq. 30 alone would mislead."""

import functools
import math

import numpy as np
import pytest
from scipy import linalg, stats

from mlssa import Ladder
from mlssa.estimation.driver import Driver
from mlssa.estimation.level import Level
from tests.estimation.checks import assert_meets_target, estimate
from tests.sampling.models import model
from validation.known import first, mass_action
from validation.master_equation import Channel, solve


@functools.cache
def draining(start, michaelis, t):
    """An enzyme at saturation, whose substrate runs out at about t = 1."""
    channel = Channel((-1,), lambda x, t: start * x[0] / (michaelis + x[0]))
    enzyme = model({"X": start}, [f"X -> : {start}*X/({michaelis} + X)"])
    return enzyme, solve([channel], (start,), [t], (start,))[0]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_coarse_leaps_that_all_run_dry_own_up_to_their_bias_at_every_moment(seed, monkeypatch):
    enzyme, law = draining(3000, 160, 1.43)
    drivers, so_far, run, take = [], [], Driver.run, Level.take

    def run_and_keep(driver):
        drivers.append(driver)
        run(driver)

    def take_and_look(level, *chunk):
        work = take(level, *chunk)
        so_far.append(drivers[0].result())
        return work

    monkeypatch.setattr(Driver, "run", run_and_keep)
    monkeypatch.setattr(Level, "take", take_and_look)
    result = estimate(enzyme, "X <= 0", 1.43, half_width=0.04, method="adaptive", seed=seed)
    assert_meets_target(result)
    bounded = [each for each in so_far if each.half_width < np.inf]
    assert len({len(each.levels) for each in bounded}) > 1
    for each in (*bounded, result):
        assert each.value == pytest.approx(law.mean(lambda x: x[0] == 0), abs=2 * each.half_width)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("seed", range(4))
def test_a_rare_outcome_that_no_coarse_leap_reaches_is_not_taken_for_impossible(seed):
    enzyme, law = draining(2000, 400, 2.5)
    result = estimate(enzyme, "X > 3", 2.5, half_width=0.03, method="adaptive", seed=seed)
    assert result.value == pytest.approx(law.mean(lambda x: x[0] > 3), abs=2 * result.half_width)


@pytest.mark.slow
def test_a_fixed_ladder_owns_up_to_corrections_that_do_not_fall():
    enzyme, law = draining(4700, 25, 1.02)
    ladder = Ladder(0.34, 3, 2)
    result = estimate(enzyme, "X", 1.02, half_width=12, method="biased", ladder=ladder)
    assert 10 < law.mean(first) - result.value < result.half_width < 50


# Laws of time that a ladder's steps pass over, with their integrals up to t = 9.
PULSE = 1e7 * math.sqrt(math.pi)
NARROW_LAWS = [
    ("1e9*exp(-((time - 4.5)/0.01)^2)", PULSE),
    ("1e6*time + 1e9*exp(-((time - 1.234)/0.001)^2)", 4.05e7 + PULSE / 10),
    ("1e9*exp((time - 9)/0.01)", 1e7),
    ("1e9*exp(-((time % 3 - 1.7)/0.01)^2)", 3 * PULSE),
    ("1e9*exp(-((time - 3*floor(time/3) - 1.7)/0.01)^2)", 3 * PULSE),
    ("1e9*exp(-E*((time - 4.4)/0.02)^2)", PULSE),
    ("1e9*max(0, 1 - abs(time - 4.4)/0.01)", 1e7),
    ("piecewise(1e11*(time - 2)*exp(-(time - 2)/0.01), time > 2, 0)", 1e7),
    ("(time > 2)*(1e11*(time - 2)*exp(-(time - 2)/0.01))", 1e7),
    ("1e7*(1 + tanh((time - 8.96)/0.001))", 8e5),
    ("1e6*(1 - cos(2*pi*27*time))", 9e6),
    ("1e6*(1 - cos(2*pi*3^9*time))", 9e6),
]


@pytest.mark.mostly_slow(quick_every=5)
@pytest.mark.parametrize(("law", "integral"), NARROW_LAWS)
@pytest.mark.parametrize("corrections", [1, 3])
def test_a_fixed_ladder_owns_up_to_a_feature_between_its_steps(law, integral, corrections):
    source, ladder = model({"X": 0, "E": 4}, [f"-> X: {law}"]), Ladder(3, 3, corrections)
    result = estimate(source, "X", 9, half_width=1e5, method="biased", ladder=ladder)
    assert result.value == pytest.approx(integral, abs=2 * result.half_width)


@pytest.mark.mostly_slow(quick_every=4)
@pytest.mark.parametrize(("law", "integral"), NARROW_LAWS[:-1])
def test_an_adaptive_ladder_finds_a_feature_between_the_steps_that_it_was_given(law, integral):
    source = model({"X": 0, "E": 4}, [f"-> X: {law}"])
    result = estimate(source, "X", 9, half_width=1e5, method="adaptive", ladder=Ladder(3))
    assert_meets_target(result)
    assert result.value == pytest.approx(integral, abs=2 * result.half_width)


@pytest.mark.slow
def test_leaps_that_create_molecules_of_a_scarce_fast_pair_are_found_out():
    # Each of 4 molecules survives on its own. Clamping at zero makes more, on every coarse level.
    pair = mass_action({"A": 4, "B": 0}, {"A -> B": 600, "B -> A": 700, "B ->": 1})
    survives = linalg.expm(0.75 * np.array([[-600, 600], [700, -701]]))[0].sum()
    result = estimate(pair, "A + B > 3", 0.75, half_width=0.15, method="adaptive")
    assert_meets_target(result)
    assert result.value == pytest.approx(stats.binom.pmf(4, 4, survives), abs=2 * result.half_width)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_perfect_control_does_not_hide_that_leaps_copy_a_gene(seed):
    # About one leap path in a hundred switches its gene twice in a step, and so gains a second.
    rates = {"G -> H": 0.2, "H -> G": 5, "H -> H + X": 110, "X ->": 1}
    drift = np.array([[-0.2, 5, 0], [0.2, -5, 0], [0, 110, -1]])
    result = estimate(
        mass_action({"G": 1, "H": 0, "X": 0}, rates), "X", 6, half_width=0.05, method="biased",
        ladder=Ladder(1 / 125, 3, 2), seed=seed,
    )  # fmt: skip
    assert abs(result.value - linalg.expm(6 * drift)[2, 0]) < 1.7 * result.half_width < 0.15
