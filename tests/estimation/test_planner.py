import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

import mlssa
from mlssa import Ladder
from mlssa.estimation.methods.leaps.method import LeapLevels
from mlssa.estimation.planner import Planner
from mlssa.estimation.planning.method import Method, Plan
from mlssa.estimation.planning.pilots import Pilots
from mlssa.sampling.schemes.exact import EXACT
from mlssa.sampling.schemes.hybrid import Hybrid
from mlssa.sampling.schemes.leap import LEAP
from mlssa.sampling.schemes.scheme import Loop
from tests.estimation.checks import (
    BIRTH_DEATH,
    MEAN_AT_1,
    assert_agrees,
    assert_meets_target,
    estimate,
)
from validation import known
from validation.known import first, mass_action
from validation.paper import STRAY

# The Brusselator, on its limit cycle.
OSCILLATOR = mass_action(
    {"X": 30, "Y": 30}, {"-> X": 30, "X ->": 1, "X -> Y": 3, "2 X + Y -> 3 X": 1 / 900}
)


@pytest.fixture
def work_ratio(monkeypatch):
    """The updates of the state on all paths run so far, pilots included, over those of the
    plain paths that the central limit theorem asks for.

    They are counted at the kernels, so the planner's own weights for work have no say. An exact
    path makes one for each firing and each pause, and a leap one for each reaction.
    """
    runs, run = [], Loop.run

    def run_and_keep(loop, *arguments, **options):
        runs.append((loop, effort := run(loop, *arguments, **options)))
        return effort

    def updates(loop, effort):
        each = len(loop.compiled.runnable.model.reactions) * (not loop.exact or loop.paired)
        return effort.events * loop.exact + effort.paths * loop.grid.steps * max(each, 1)

    def ratio(variance, half_width):
        made, last = sum(updates(*each) for each in runs), runs[-1][0]
        runs.clear()
        model, end = last.compiled.runnable.model, last.grid.times[-1]
        mlssa.simulate(model, end, paths=256, seed=3, workers=1)
        plain = sum(effort.events + effort.paths for _, effort in runs) / 256
        return made / (variance * (1.96 / half_width) ** 2 * plain)

    monkeypatch.setattr(Loop, "run", run_and_keep)
    return ratio


@pytest.mark.mostly_slow
@pytest.mark.parametrize("controls", [True, False])
@pytest.mark.parametrize(
    ("linear", "of", "t", "half_width"),
    [(known.STIFF, "C", 1, 0.025), (known.TELEGRAPH, "M", 3, 0.003)],
)
def test_stiff_and_low_copy_models_get_exact_paths(linear, of, t, half_width, controls, work_ratio):
    result = estimate(linear.model, of, t, half_width=half_width, control_variates=controls)
    assert_agrees(result, linear.mean(of, t))
    assert (result.method, result.ladder) == ("direct", None)
    assert work_ratio(linear.moments(t)[1][-1, -1], half_width) < 1.3


def test_a_bistable_model_takes_little_more_work_than_plain_paths(work_ratio):
    result = estimate(mlssa.load("schlogl"), "X", 1, half_width=0.8)
    assert_agrees(result, known.schlogl(1).mean(first))
    assert work_ratio(known.schlogl(1).variance(first), 0.8) < 1.3


@pytest.mark.slow
def test_an_oscillator_takes_little_more_work_than_plain_paths(work_ratio):
    result = estimate(OSCILLATOR, "X", 15, half_width=0.35)
    for_unit_variance = work_ratio(1, 0.35)  # before more paths are run
    plain = mlssa.simulate(OSCILLATOR, [15], paths=10_000, seed=2, workers=1)["X"]
    error = ((0.35 / 1.96) ** 2 + plain.var() / plain.size) ** 0.5
    assert_meets_target(result)
    assert result.value == pytest.approx(plain.mean(), abs=STRAY * error)
    assert for_unit_variance / plain.var() < 1.3


def test_high_counts_get_a_ladder_and_a_line_that_says_so(work_ratio):
    result = estimate(known.DIMERS, "P", 0.5, half_width=0.05)
    assert_agrees(result, known.dimers(0.5).mean(first))
    assert (result.method, result.levels[-1].kind) == ("unbiased", "exact")
    assert "less work than the plain direct method" in result.plan
    assert work_ratio(known.dimers(0.5).variance(first), 0.05) < 1 / 10


def test_an_mse_target_is_met_by_whichever_method_is_chosen():
    result = estimate(known.DIMERS, "P", 0.5, mse=0.01)
    assert result.converged
    assert result.std_error**2 + result.bias**2 <= 0.01
    assert result.value == pytest.approx(known.dimers(0.5).mean(first), abs=STRAY * 0.1)


@pytest.mark.parametrize(
    "ladder", [Ladder(tau0=0.25), Ladder(refinement=5), Ladder(corrections=2), Ladder(0.5, 2, 0)]
)
def test_the_given_parts_of_a_ladder_are_kept(ladder):
    result = estimate(BIRTH_DEATH, "X", 1, ladder=ladder)
    assert_agrees(result, MEAN_AT_1)
    for part in ("tau0", "refinement", "corrections"):
        assert getattr(ladder, part) in (None, getattr(result.ladder, part))


def test_adaptive_takes_no_needlessly_short_step_on_a_linear_model():
    result = estimate(BIRTH_DEATH, "X", 1, method="adaptive")
    assert result.method == "adaptive"
    assert_meets_target(result)
    assert result.value == pytest.approx(MEAN_AT_1, abs=2.5 * result.half_width)
    # The bias is about 1.8·τ, so a step of 1/1000 already leaves 3% of the tolerance.
    assert result.ladder.tau0 > 1e-3


@pytest.mark.parametrize(("growth", "tau0"), [(1, 1 / 3), (1e4, 1 / 27)])
def test_the_levels_beneath_a_correction_that_grows_are_dropped(monkeypatch, growth, tau0):
    judged = Pilots._judged

    def with_growth(pilots, level, design, found):
        if design.loop.paired and design.tau == pytest.approx(1 / 27):
            found = dataclasses.replace(found, variance=growth * found.variance)
        return judged(pilots, level, design, found)

    monkeypatch.setattr(Pilots, "_judged", with_growth)
    monkeypatch.setattr("mlssa.estimation.methods.leaps.ladder.search_tau0", lambda *_: 1 / 3)
    result = estimate(
        BIRTH_DEATH, "X", 1, half_width=0.05, method="adaptive", control_variates=False
    )
    assert result.ladder.tau0 == pytest.approx(tau0)


@pytest.mark.slow
def test_adaptive_has_an_answer_where_noise_blows_its_leaps_up():
    """The 68 molecules settle into shares that balance the flows."""
    rates = {"U -> F": 0.1614, "F -> U": 0.8386, "U -> V": 1.852, "V -> F": 0.1614}
    model = mass_action({"F": 11, "U": 57, "V": 0}, rates)
    f, v = (0.1614 + 1.852) / 0.8386, 1.852 / 0.1614
    result = estimate(model, "F", 2e4, method="adaptive", half_width=2)
    assert_agrees(result, 68 * f / (1 + f + v))


def test_unbiased_takes_exact_paths_where_no_ladder_serves(monkeypatch):
    monkeypatch.setattr(Hybrid, "supports", lambda *_: False)
    # The fast pair is unstable at any step over 1e-6, and it leaves X's own law untouched.
    reactions = {"-> X": 10, "X ->": 1, "A -> B": 1e3, "B -> A": 1e6, "B -> B + X": 1e-9}
    model = known.mass_action({"X": 0, "A": 1, "B": 0}, reactions)
    times = np.array([0.25, 0.5, 0.75, 1])
    result = estimate(model, "X + A + B", times, method="unbiased", half_width=0.2)
    assert (result.method, result.ladder) == ("direct", None)
    assert_agrees(result, 1 + 10 * (1 - np.exp(-times)))


@pytest.mark.slow
def test_leaps_are_tried_where_neither_hybrid_nor_exact_paths_serve(monkeypatch):
    monkeypatch.setattr(Hybrid, "supports", lambda *_: False)
    monkeypatch.setenv("MLSSA_MAX_EVENTS", "1e6")
    model = mass_action({"X": 0}, {"-> X": 1e8, "X ->": 1})
    result = estimate(model, "X", 1, mse=1e11)
    assert_meets_target(result)
    assert result.value == pytest.approx(1e8 * (1 - np.exp(-1)), abs=STRAY * np.sqrt(1e11))


@pytest.mark.parametrize("times", [[1], np.linspace(0.04, 1, 25)])
def test_exact_paths_are_coupled_only_to_leaps_that_follow_every_simulated_reaction(times):
    reactions = {"-> X": 1000, "X ->": 1, "U -> V": 50, "V -> U": 50}
    reactions["V -> V + X"] = 1e-9  # so that the pair is simulated
    beside = mass_action({"X": 0, "U": 1, "V": 0}, reactions)
    result = estimate(beside, "X", times, method="unbiased", half_width=0.5)
    assert_agrees(result, 1000 * (1 - np.exp(-np.array(times))))
    # Euler's map is unstable for the pair at steps over 2/(50 + 50).
    assert result.levels[-1].kind == "exact"
    assert result.levels[-2].tau < 0.02


@pytest.mark.slow
def test_a_plan_that_proves_costlier_than_plain_paths_is_given_up(monkeypatch, work_ratio):
    def needless_ladder(planner):
        simulator = planner.job.simulator
        levels = (
            simulator.problem.design(LEAP, 1e-3),
            simulator.problem.design(EXACT, 1e-3, 1, LEAP),
        )
        return Plan(LeapLevels(planner.job), "unbiased", levels, tau0=1e-3, refinement=2)

    with monkeypatch.context() as patch:
        patch.setattr(Planner, "plan", needless_ladder)
        result = estimate(BIRTH_DEATH, "X", 1, half_width=0.002)
    assert (result.method, result.ladder) == ("direct", None)
    assert_agrees(result, MEAN_AT_1)
    assert work_ratio(MEAN_AT_1, 0.002) < 1.3


def choice_between_stubs(exact_work, least_once_tried, limit):
    """The "hybrid" plan takes 2e10 and is found only in a full search, which also shows the least
    that the "exact" method needs. That one offers `exact_work` in the brief search, if any.
    """
    job = SimpleNamespace(
        asked="auto", ledger=SimpleNamespace(spent=0, limit=limit), least=1e6,
        simulator=SimpleNamespace(events=1), least_exact_work=lambda: 1e6,
    )  # fmt: skip

    class Exact(Method):
        def applies(self, asked):
            return True

        def describe(self, plan, controlled):
            return ""

        def least_work(self):
            return job.least

        def propose(self, budget):
            work = exact_work if budget.brief else job.least
            return Plan(self, "exact", work=work) if work else ""

    class Hybrids(Exact):
        def least_work(self):
            return 0

        def propose(self, budget):
            if budget.brief:
                return ""
            job.least = least_once_tried
            return Plan(self, "hybrid", work=2e10)

    return Planner(job, [Hybrids, Exact]).plan().name


def test_a_plan_is_dropped_once_its_method_is_known_to_need_more_than_a_rival():
    assert choice_between_stubs(3e9, least_once_tried=1e11, limit=np.inf) == "hybrid"


def test_a_time_limit_that_no_plan_meets_does_not_pass_over_the_cheaper_method():
    assert choice_between_stubs(None, least_once_tried=3e9, limit=1e9) == "exact"
