import numpy as np
import pytest
from scipy import stats

from mlssa import Ladder, MlssaWarning, Model, Reaction
from mlssa.estimation.estimands import convergence
from mlssa.estimation.planning.job import Job
from mlssa.sampling.sampler import Sampler
from tests.estimation.checks import (
    BIRTH_DEATH,
    MEAN_AT_1,
    assert_agrees,
    assert_meets_target,
    codes,
    estimate,
    with_events,
)
from validation import coverage, known
from validation.cases import CASES, EstimateCase
from validation.known import mass_action

ISOMERS = mass_action({"A": 5, "B": 5}, {"A -> B": 1, "B -> A": 1})
ALMOST_NEVER = mass_action({"X": 0, "Y": 0}, {"-> X": 1e-9, "X -> X + Y": 1})


@pytest.mark.parametrize(
    ("model", "of", "t", "value"),
    [
        (BIRTH_DEATH, "Y", 1, 5),
        (BIRTH_DEATH, "X * Z", 1, 0),
        (BIRTH_DEATH, "sd(Y)", 1, 0),
        (BIRTH_DEATH, "2 * time", 3, 6),
        (BIRTH_DEATH, "X + 1", 0, 1),
        (ISOMERS, "A + B", 1, 10),
        (ISOMERS, "var(A + B)", 1, 0),
        (mass_action({"X": 0}, {"X -> 2 X": 1}), "X", 1, 0),
    ],
)
def test_what_cannot_vary_is_exact_and_needs_no_paths(model, of, t, value):
    result = estimate(model, of, t)
    assert (result.value, result.half_width, result.converged) == (value, 0, True)
    assert not result.levels


@pytest.mark.parametrize("method", ["auto", "unbiased", "adaptive"])
@pytest.mark.parametrize(
    ("model", "of"),
    [(BIRTH_DEATH, "X > 40"), (ALMOST_NEVER, "X"), (ALMOST_NEVER, "Y"), (ALMOST_NEVER, "var(Y)")],
)
def test_what_has_not_varied_yet_has_an_error_bar(model, of, method):
    ladder = None if method == "auto" else Ladder(0.25, 2)
    result = estimate(model, of, 1, half_width=0.01, method=method, ladder=ladder)
    assert result.value == 0
    # After n equal samples, an event may still have probability 3/n.
    assert result.half_width >= 3 / result.levels[0].paths
    assert_meets_target(result)


def test_a_perfect_control_leaves_an_error_bar():
    result = estimate(mass_action({"X": 0}, {"-> X": 1e4}), "X", 1, half_width=0.1)
    assert result.levels[0].variance < 1e-6
    assert abs(result.value - 1e4) < result.half_width <= 0.1


@pytest.mark.parametrize("of", ["mean(X > 40)^2", "mean(X > 40) * mean(X > 41)"])
def test_a_function_with_no_slope_has_an_error_bar(of):
    result = estimate(BIRTH_DEATH, of, 1, half_width=0.1)
    assert (3 / result.levels[0].paths) ** 2 <= result.half_width <= 0.1


@pytest.mark.parametrize("of", ["1e4 * (X > 40) * (X < 50)", "X + 1e4 * (X > 40)", "alarm"])
def test_an_unseen_threshold_or_event_counts_at_its_full_size(of):
    model = Model({"X": 0}, {"alarm": 0}, [Reaction("-> X", 5)])
    result = estimate(with_events(model, ("X > 40", "alarm", "10000")), of, 1, half_width=10)
    assert 1e4 * 3 / result.levels[0].paths <= result.half_width <= 10


def test_a_law_that_wakes_later_is_not_taken_for_dead():
    model = Model({"X": 0}, {"k": 0}, [Reaction("-> X", "k")])
    result = estimate(with_events(model, ("time > 1", "k", "4")), "X", 2)
    assert_agrees(result, 4)


def test_rtol_gives_up_on_a_mean_of_zero(monkeypatch):
    monkeypatch.setattr(convergence, "UNDECIDED_WORK", 1e8)
    result = estimate(ISOMERS, "A - B", 1, control_variates=False)
    assert not result.converged
    assert "near_zero" in codes(result)
    assert abs(result.value) < 2.5 * result.half_width
    # A − B has a variance of 10·(1 − e⁻⁴).
    error = np.sqrt(10 * (1 - np.exp(-4)) / result.levels[0].paths)
    assert result.std_error == pytest.approx(error, rel=0.2)


def test_the_looser_of_two_targets_applies():
    near_zero = estimate(ISOMERS, "A - B", 1, rtol=0.01, half_width=0.05)
    assert near_zero.converged
    assert near_zero.half_width <= 0.05
    assert 1e-3 < estimate(BIRTH_DEATH, "X", 1, rtol=0.01, half_width=1e-6).half_width < 0.07


def test_the_half_width_follows_the_confidence():
    result = estimate(BIRTH_DEATH, "X", 1, half_width=0.1, confidence=0.999)
    assert result.half_width == pytest.approx(3.2905 * result.std_error, rel=1e-4)
    assert result.std_error == pytest.approx(np.sqrt(MEAN_AT_1 / result.levels[0].paths), rel=0.1)


def test_an_undefined_value_is_named(monkeypatch):
    monkeypatch.setattr(convergence, "UNDECIDED_WORK", 1e7)
    never = estimate(BIRTH_DEATH, "mean(X) / mean(Z)", 1)
    assert not never.converged
    assert "undefined" in codes(never)
    at_first = estimate(BIRTH_DEATH, "var(X) / mean(X)", [0, 1], rtol=0.1)
    assert np.isnan(at_first.value).tolist() == [True, False]
    assert "undefined" in codes(at_first)


def test_a_quiet_run_has_no_doubts():
    result = estimate(known.DIMERS, "P", 0.5, half_width=0.5, ladder=Ladder(1 / 16, 3, 2))
    assert not codes(result) & {"telescoping", "bias", "near_zero", "no_variation", "long_run"}


def test_decoupling_is_noticed():
    # A pair differs much only on the one path in 250 that switches.
    options = {"half_width": 0.2, "ladder": Ladder(1 / 2, 4, 1), "control_variates": False}
    result = estimate(known.RARE_SWITCH.model, "X", 1, **options)
    assert "decoupling" in codes(result)


def test_levels_that_do_not_telescope_are_noticed(monkeypatch):
    draw = Sampler.draw

    def with_a_wrong_partner(sampler, *args):
        samples, effort = draw(sampler, *args)
        samples[1:, :, 0] += 2
        return samples, effort

    monkeypatch.setattr(Sampler, "draw", with_a_wrong_partner)
    assert "telescoping" in codes(estimate(BIRTH_DEATH, "X", 1, ladder=Ladder(0.25, 2, 1)))


@pytest.mark.parametrize("corrections", [0, 1])
def test_a_ladder_too_coarse_for_the_target_says_so(corrections):
    ladder = Ladder(0.25, 2, corrections)
    result = estimate(BIRTH_DEATH, "X", 1, half_width=0.05, method="biased", ladder=ladder)
    assert not result.converged
    assert "bias" in codes(result)
    assert result.interval[0] < MEAN_AT_1 < result.interval[1]
    # Leaps have the mean of Euler's method.
    steps = 4 * 2**corrections
    assert result.half_width < 3 * (10 * (1 - (1 - 1 / steps) ** steps) - MEAN_AT_1)


def test_a_target_that_would_take_days_says_so_early():
    with pytest.warns(MlssaWarning, match="would take about"):
        result = estimate(
            known.TELEGRAPH.model, "M", 3, half_width=1e-7, time_limit=60,
            progress=lambda so_far: "long_run" not in codes(so_far),
        )  # fmt: skip
    assert {"long_run", "stopped"} <= codes(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "seeds"),
    [
        (["low_copy", "epidemic", "course_low_copy", "noise_low_copy"], 150),
        (["rare_probability", "rare_switch"], 100),
        (["ladder_plain", "ladder_low_copy", "adaptive", "adaptive_plain", "biased_plain"], 25),
    ],
    ids=["plain paths", "rare events", "ladders"],
)
def test_intervals_cover_the_truth_and_are_not_far_too_wide(names, seeds):
    outcomes, runs = [coverage.measure(name, seeds) for name in names], len(names) * seeds
    assert all(outcome.converged == 1 for outcome in outcomes)
    assert coverage.pooled_coverage(outcomes) >= coverage.pass_mark(runs)
    # The errors' sizes say more than a count of misses. Right bars make their squares sum to χ².
    squares = sum(np.mean((1.96 * run) ** 2) for each in outcomes for run in each.misses)
    assert runs / 2**2 < squares < stats.chi2.isf(1e-5, runs)


@pytest.mark.mostly_slow(quick_every=6)
@pytest.mark.parametrize("name", CASES)
def test_each_case_of_the_study_is_near_its_truth(name):
    case = CASES[name]
    result, held = case.run(1)
    if isinstance(case, EstimateCase):
        assert_meets_target(result)
        assert result.method == case.options.get("method", result.method)
    else:
        assert result.converged and result.half_width <= case.half_width
    assert held.all() or case.misses(result).max() < 2.3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_control_does_not_hide_a_rare_early_extinction(seed, monkeypatch):
    # By the gambler's ruin, all 9 lines die out on one path in 3^9. The others end near 2,000.
    model = mass_action({"X": 9}, {"X -> 2 X": 3, "X ->": 1, "2 X -> X": 0.001})
    plain_work = Job.plain_work  # It is overstated, so that a control is taken, gain or not.
    monkeypatch.setattr(Job, "plain_work", lambda job: 3 * plain_work(job))
    result = estimate(model, "X", 8, half_width=1, seed=seed, method="direct")
    hidden_variance = 2000**2 / 3**9
    assert_meets_target(result)
    assert any(level.controlled for level in result.levels)
    assert result.std_error**2 > 0.8 * hidden_variance / result.levels[0].paths


@pytest.mark.mostly_slow(quick_every=5)
@pytest.mark.parametrize("method", ["auto", "direct", "unbiased"])
@pytest.mark.parametrize("seeding", [1e-9, 1e-12])
def test_a_steep_law_s_absurd_weights_do_not_shift_the_answer(method, seeding):
    # Z all but never appears, so X is Poisson. Linearised, one Z would be worth 1e12 of X.
    model = Model(
        {"X": 0, "Z": 0},
        reactions=[
            Reaction("-> X", 20_000),
            Reaction("-> Z", seeding),
            Reaction("-> X", propensity="1e4 * Z / (1e-8 + Z)"),
        ],
    )
    result = estimate(model, "X", 1, half_width=2, method=method)
    assert_agrees(result, 20_000)
