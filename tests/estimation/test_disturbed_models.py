"""The stiff study's pairs of a fast part and a disturbance. No test here needs a hybrid path."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from scipy import stats

import mlssa
from validation.known import first
from validation.random_models import __main__ as command
from validation.random_models import study
from validation.random_models.cases import FIRST_STIFF_CASE, names_of
from validation.random_models.disturbed import DISTURBANCES, FAST_PARTS, draw_disturbed
from validation.random_models.disturbed.averaging import AT_ONCE, FastPart
from validation.random_models.families import STIFF_FAMILIES
from validation.random_models.network import evaluate
from validation.random_models.scarce import SCARCE_FAMILIES
from validation.random_models.truth import solve_network

# A right truth fails a comparison with exact paths this rarely.
FALSE_ALARM = 1e-6
# A tall barrier needs many molecules, whose exact paths are slow. Such draws are passed over.
MOST_MOLECULES = 200
PAIRS = [(part, disturbance) for part in FAST_PARTS for disturbance in DISTURBANCES]
# Every third of these is in the quick set. The slow test has all pairs, with more paths.
SOME_PAIRS = [(list(FAST_PARTS)[i % len(FAST_PARTS)], name) for i, name in enumerate(DISTURBANCES)]


def poisson_part(mean, relaxations):
    laws = {"-> F": f"{mean}", "F ->": "F"}
    return FastPart(laws, {"F": range(3 * mean)}, [(mean,)], relaxations=relaxations)


def compare_with_exact_paths(part, disturbance, relaxations, paths, seed=1):
    rng = np.random.default_rng(seed)
    networks = (draw_disturbed(part, disturbance, rng, 0, relaxations) for _ in count())
    network = next(each for each in networks if each.parts[0].initial["F"] < MOST_MOLECULES)
    ((name, (law,)),) = solve_network(network, [network.end]).laws.items()
    found = mlssa.simulate(
        network.model(), [network.end], paths=paths, of=[name], seed=1, workers=1
    )
    samples = found[name][:, 0]
    # Bernstein's inequality, which also holds for a rare outcome, and then the error of averaging.
    spread = np.sqrt(max(law.variance(first), samples.var()))
    reach = max(np.ptp(law.states[0, law.probabilities > FALSE_ALARM]), np.ptp(samples))
    share = np.log(2 / FALSE_ALARM) / paths
    allowed = spread * np.sqrt(2 * share) + reach * (share * 2 / 3 + 1 / relaxations)
    assert abs(samples.mean() - law.mean(first)) <= allowed + 1e-5
    if network.whole_law:
        # The inequality of Dvoretzky, Kiefer and Wolfowitz.
        errors = stats.ecdf(samples).cdf.evaluate(law.states[0]) - law.cdf(first, law.states[0])
        assert np.abs(errors).max() < np.sqrt(share / 2)


@pytest.mark.parametrize(("part", "disturbance"), SOME_PAIRS[::3])
def test_a_truth_agrees_with_exact_paths_at_a_modest_speed(part, disturbance):
    compare_with_exact_paths(part, disturbance, relaxations=200, paths=400)


@pytest.mark.slow
@pytest.mark.parametrize(("part", "disturbance"), PAIRS)
def test_every_pair_agrees_with_exact_paths(part, disturbance):
    seed = PAIRS.index((part, disturbance))
    compare_with_exact_paths(part, disturbance, relaxations=300, paths=1000, seed=seed)


def test_a_stationary_law_is_right_far_into_its_tails():
    fast = poisson_part(100, 1e9)
    assert fast.basins.laws[0] == pytest.approx(
        stats.poisson.pmf(fast.counts, 100), rel=1e-9, abs=0
    )


@pytest.mark.parametrize("threshold", [150, 170, 240])
def test_a_threshold_is_reached_after_the_mean_time_of_a_birth_and_death_chain(threshold):
    steps = np.arange(100, threshold)
    wait = (stats.poisson.cdf(steps, 100) / (100 * stats.poisson.pmf(steps, 100))).sum()
    passage = poisson_part(100, 1e9).passage(f"{AT_ONCE}*(F >= {threshold})")
    chance = -np.expm1(-1e9 / wait)
    assert passage.probabilities[:-1].sum() == pytest.approx(chance, rel=1e-6, abs=0)
    assert passage.mean(first) == pytest.approx(chance * wait / 1e9, rel=1e-4)


@pytest.mark.parametrize("part", ["schlogl", "self_activation"])
def test_two_metastable_states_settle_to_the_law_of_detailed_balance(part):
    fast = replace(FAST_PARTS[part](np.random.default_rng(0), 0.5, 1e6), relaxations=1e40)
    births, deaths = (evaluate(law, {"F": fast.counts}) for law in fast.laws.values())
    logs = np.append(0, np.cumsum(np.log(births[:-1] / deaths[1:])))
    weights = np.exp(logs - logs.max())
    assert fast.law(fast.chances(1)).probabilities == pytest.approx(weights / weights.sum())


def test_the_study_draws_every_pair_and_half_of_whole_families():
    names = [names_of(FIRST_STIFF_CASE + i) for i in range(4000)]
    assert set(names) == {*PAIRS, *((name,) for name in STIFF_FAMILIES | SCARCE_FAMILIES)}
    assert sum(len(each) == 1 for each in names) == 2000


def test_a_case_is_shown_as_a_program_that_repeats_its_run(capsys, monkeypatch):
    calls, estimate = [], mlssa.estimate

    def recorded(model, progress=False, **call):
        calls.append((model, call))
        return estimate(model, **call, progress=progress)

    monkeypatch.setattr(mlssa, "estimate", recorded)
    command.show(FIRST_STIFF_CASE + 1, study.Options(time_limit=0.2))
    program = capsys.readouterr().out
    monkeypatch.setattr(mlssa, "estimate", lambda model, **call: calls.append((model, call)))
    exec(program, {})
    ran, shown = calls
    assert shown == ran
