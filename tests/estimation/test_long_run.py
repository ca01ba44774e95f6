"""The long run, t = inf: its known answers, and how it runs and reports."""

import functools
import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import optimize, stats

import mlssa
from mlssa import Event, Ladder, Model, Reaction
from mlssa.budgets import NEGLIGIBLE_WORK
from mlssa.estimation.statistics.moments import Moments
from mlssa.questions.long_run import averages, burn_in, destinations
from tests.estimation.checks import (
    BIRTH_DEATH,
    assert_agrees,
    distribution,
    estimate,
)
from tests.estimation.long_runs import (
    INF,
    births,
    burn_in_of,
    codes,
    near,
    schlogl,
    with_clock,
    with_counter,
)
from tests.estimation.test_running import numbers
from validation.known import mass_action


def test_immigration_and_death_settle_to_poissons_law():
    result = estimate(BIRTH_DEATH, ["X", "var(X)", "X > 12", "skewness(X)", "Y"], INF, rtol=0.05)
    near(result, [10, 10, stats.poisson.sf(12, 10), 10**-0.5, 5])
    assert result.spread[0] == pytest.approx(10**0.5, rel=0.1)
    assert result.half_width[-1] == 0


def test_a_bursty_gene_has_the_noise_of_its_moment_equations():
    gene = mass_action({"M": 0, "P": 0}, {"-> M": 5, "M ->": 10, "M -> M + P": 100, "P ->": 1})
    fano, covariance = 1 + 100 / 11, 0.5 * 100 / 11
    result = estimate(gene, ["fano(P)", "corr(M, P)"], INF, rtol=0.03)
    assert_agrees(result, [fano, covariance / math.sqrt(0.5 * 50 * fano)])


@pytest.mark.parametrize("options", [{}, {"ladder": Ladder(0.5, 2, 1), "half_width": 0.03}])
def test_the_band_holds_poissons_law(options):
    law = distribution(BIRTH_DEATH, "X", INF, confidence=0.9999, **options)
    assert law.converged
    assert np.abs(law.cdf - stats.poisson.cdf(law.values, 10)).max() <= law.half_width


@pytest.mark.slow
def test_the_intervals_hold_about_as_often_as_they_claim():
    # The Fano factor of a telegraph gene is 1 + k·off/((on + off)(on + off + 1)).
    gene = mass_action(
        {"G": 0, "H": 1, "M": 0}, {"H -> G": 0.2, "G -> H": 2, "G -> G + M": 10, "M ->": 1}
    )
    results = [estimate(gene, "fano(M)", INF, rtol=0.1, seed=seed) for seed in range(30)]
    held = sum(abs(r.value - (1 + 20 / 2.2 / 3.2)) <= r.half_width for r in results)
    assert held >= stats.binom.ppf(1e-4, 30, 0.95)


def test_a_far_start_is_forgotten():
    assert_agrees(estimate(BIRTH_DEATH.with_values({"X": 5000}), "X", INF), 10)


def test_amplified_noise_ends_before_rare_paths_are_read():
    """Otherwise they seem far slower than they are. No path takes 200 for these 29 steps."""
    steps = {f"A{k} -> A{k + 1}": 1 for k in range(29)} | {"A29 -> A29 + X": 1, "X ->": 1}
    chain = mass_action({f"A{k}": int(k == 0) for k in range(30)} | {"X": 0}, steps)
    result = estimate(chain, "X", INF, rtol=0.1)
    near(result, 1)
    assert burn_in_of(result) < 1000


def test_a_slow_promoter_is_waited_for_though_the_start_looks_steady():
    rates = {"G -> H": 0.01, "H -> G": 0.03, "G -> G + P": 8, "P ->": 1}
    assert_agrees(estimate(mass_action({"G": 1, "H": 0, "P": 8}, rates), "P", INF, rtol=0.03), 6)


def test_paths_that_cross_between_metastable_states_give_the_share_of_each():
    model, law = schlogl(0.1, start=8)
    assert_agrees(estimate(model, ["X", "sd(X)"], INF, rtol=0.05), [law.mean(), law.std()])


def test_a_gene_that_activates_itself_has_the_law_of_detailed_balance():
    x = np.arange(100.0)
    weights = np.append(1, np.cumprod((3 + 9 * x**2 / (25 + x**2))[:-1] / x[1:]))
    result = estimate(births("3 + 9*(X^2/(25 + X^2))"), "X", INF, rtol=0.03)
    assert_agrees(result, np.average(x, weights=weights))


def test_paths_that_come_to_rest_apart_give_the_chance_of_each_end():
    # A is a martingale, so it takes over with the chance of its initial share.
    drift = mass_action({"A": 3, "B": 7}, {"A + B -> 2 A": 1, "A + B -> 2 B": 1})
    assert_agrees(estimate(drift, "A == 10", INF, half_width=0.02), 0.3)


def test_a_small_population_is_followed_until_it_has_died_out():
    sis = mass_action({"S": 8, "I": 2}, {"S + I -> 2 I": 0.2, "I -> S": 1})
    result = estimate(sis, "I", INF, half_width=0.05)
    assert (result.value, result.converged) == (0, True)


def test_first_order_decay_has_an_exact_end_unless_it_branches():
    chain = mass_action({"A": 9, "B": 0, "C": 0}, {"A -> B": 1, "B -> A": 1, "B -> C": 1})
    result = estimate(chain, ["A", "C", "var(C)"], INF)
    assert (list(result.value), result.half_width.any(), result.converged) == (
        [0, 9, 0],
        False,
        True,
    )
    fork = mass_action({"A": 9, "B": 0, "C": 0}, {"A -> B": 1, "A -> C": 1e-5})
    assert estimate(fork, "C", INF, half_width=0.01).interval[1] > 9e-5


def test_a_random_parameter_adds_its_own_variance():
    model = births("k", {"k": 1}, initial_assignments={"k": "uniform(5, 15)"})
    assert_agrees(estimate(model, ["X", "var(X)"], INF, rtol=0.05), [10, 10 + 100 / 12])


@pytest.mark.mostly_slow(quick_every=4)
@pytest.mark.parametrize(
    "model",
    [
        births("piecewise(20, time > 300, 5)"),
        births("20 + 50*exp(-time/10)"),
        births("k", {"k": 5}, events=[Event("X > 8", {"k": "20"}, delay=100)]),
        births("20 + piecewise(9*exp(-time/100), X > 3 and X < 29, 0)"),
        births("20*time^2/(4 + time^2)"),
        births(
            "piecewise(20, time > T, 5)", {"T": 0}, initial_assignments={"T": "uniform(0, 300)"}
        ),
        births("k", {"k": 40}, events=[Event("X > 22", {"k": "20 + 5*exp(-time/30)"})]),
    ],
    ids=["switch", "fading input", "delay", "window", "saturation", "drawn time", "assignment"],
)
def test_the_burn_in_outlasts_what_happens_late(model):
    assert_agrees(estimate(model, "X", INF, rtol=0.03), 20)


def test_a_slow_input_that_acts_only_at_large_counts_is_outlasted():
    model = births("3000 + piecewise(3000*exp(-time/1e7), X > 2000, 0)").with_values({"X": 3000})
    near(estimate(model, "X", INF), 3000)


_ENDS_AT_30 = {
    "event": with_clock("k", Event("c >= 5", {"k": 30})),
    "late event": with_clock("k", Event("c >= 70", {"k": 30}, delay=3)),
    "law": with_clock("6*min(c, 5)"),
    "counter": with_counter("k", Event("N >= 5", {"k": 30})),
    "saturation": with_counter("30*N^4/(5^4 + N^4)"),
}


@pytest.mark.mostly_slow(quick_every=3)
@pytest.mark.parametrize("name", _ENDS_AT_30)
def test_what_grows_without_end_does_not_matter_once_it_has_had_its_effect(name):
    assert_agrees(estimate(_ENDS_AT_30[name], "X", INF, rtol=0.03), 30)
    steady = mlssa.approximate(_ENDS_AT_30[name], "X", INF)
    assert (steady.value, steady.sd) == pytest.approx((30, 30**0.5), rel=1e-3)


def test_an_age_stops_mattering_once_its_effect_has_faded():
    once = Event("X >= 8 and done == 0", {"T": "time", "done": 1})
    model = births("10 + 20*done*exp(T - time)", {"T": 0, "done": 0}, events=[once])
    assert_agrees(estimate(model, "X", INF, rtol=0.03), 10)


def final_size(susceptible, infectious, contact):
    """The mean number who recover, by the chain of jumps."""

    @functools.cache
    def left(s, i):
        if not (s and i):
            return s
        infection = contact * s / (contact * s + 1)
        return infection * left(s - 1, i + 1) + (1 - infection) * left(s, i - 1)

    return susceptible + infectious - left(susceptible, infectious)


@pytest.mark.parametrize("delay", [2, "exponential(0.5)"])
def test_an_outbreak_with_an_incubation_ends_in_the_mixture_of_its_final_sizes(delay):
    # When a case turns infectious has no bearing on whom it infects in the end.
    onset = Event("E > 0", {"I": "I + E", "E": 0}, delay=delay, use_trigger_values=False)
    reactions = [Reaction("S + I -> E + I", 0.1), Reaction("I -> R", 1.0)]
    model = Model({"S": 20, "E": 0, "I": 1, "R": 0}, {}, reactions, events=[onset])
    assert_agrees(estimate(model, "R", INF, rtol=0.03), final_size(20, 1, 0.1))


@pytest.mark.parametrize(("off", "delay"), [(1.0, 3), (1000.0, "exponential(1/3)")])
def test_a_species_whose_return_is_pending_is_not_taken_for_lost(off, delay):
    # The gene makes 20 molecules in a mean time of 1/off, and is then off for 3.
    reactions = [Reaction("G ->", off), Reaction("G -> G + X", 20 * off), Reaction("X ->", 1.0)]
    model = Model({"G": 1, "X": 0}, {}, reactions, events=[Event("G == 0", {"G": 1}, delay=delay)])
    assert_agrees(estimate(model, "X", INF, rtol=0.03), 20 / (3 + 1 / off))


@pytest.mark.slow
def test_a_timer_for_division_is_not_taken_for_forcing():
    # Halving at rate 1 takes X/2 away in a unit of time, which balances the 10 that are made.
    division = Event("time >= due", {"X": "binomial(X, 0.5)", "due": "time + exponential(1)"})
    model = Model({"X": 0}, {"due": 1}, [Reaction("-> X", 10.0)], events=[division])
    assert_agrees(estimate(model, "X", INF, rtol=0.05), 20)


@pytest.mark.slow
def test_a_cycle_that_stays_in_step_is_averaged_over_its_phases():
    # V climbs evenly from 1 to 2, and X follows its mean.
    model = births("5*V", {"V": 1}, rate_rules={"V": "0.5"}, events=[Event("V >= 2", {"V": "1"})])
    result = estimate(model, ["X", "V"], INF, rtol=0.03)
    near(result, [7.5, 1.5])
    assert "cycle" in codes(result)


def test_averages_that_all_paths_share_must_repeat_from_block_to_block():
    noise = np.random.default_rng(1).normal(size=(9, 1, 32))
    shared = np.resize([0.0, 1.0, -1.0], 9)[:, None, None]
    found = [averages._Check(Moments.of(gaps), np.ones(1), 0) for gaps in (noise, noise + shared)]
    assert [check.fails(cycling=True) for check in found] == [False, True]


def test_rate_rules_without_noise_need_no_paths():
    model = Model({}, {"u": 0, "v": 1}, [], rate_rules={"u": "3 - u", "v": "-v"})
    result, faded = estimate(model, "u", INF), estimate(model, "v", INF)
    assert (result.value, result.converged, result.levels) == (pytest.approx(3), True, ())
    assert faded.interval[0] <= 0 <= faded.interval[1]
    assert (faded.converged, codes(faded)) == (False, {"near_zero"})


def test_large_counts_are_estimated_at_the_end_of_the_burn_in():
    result = estimate(
        mass_action({"X": 0}, {"-> X": 1e8, "X ->": 1}), ["X", "fano(X)"], [INF], rtol=0.1
    )
    near(result, [[1e8], [1]])
    assert (result.t, result.value.shape) == ((INF,), (2, 1))
    assert "checked against" in result.plan


def test_a_burn_in_that_was_too_short_is_lengthened(monkeypatch):
    find = burn_in.BurnInSearch.find
    monkeypatch.setattr(
        burn_in.BurnInSearch, "find", lambda *args, **named: find(*args, **named).longer(1 / 9)
    )
    assert_agrees(estimate(BIRTH_DEATH, "X", INF, rtol=0.002), 10)


def test_a_state_that_is_never_seen_keeps_an_error_bar():
    result = estimate(BIRTH_DEATH, "X > 34", INF, half_width=1e-3)
    assert result.interval[0] <= stats.poisson.sf(34, 10) <= result.interval[1]


def test_a_conserved_total_is_known_though_the_model_grows():
    model = mass_action({"A": 10, "B": 0, "C": 0}, {"A -> B": 1, "B -> A + C": 1})
    result = estimate(model, "A + B", INF)
    assert (result.value, result.half_width, result.converged, result.t) == (10, 0, True, INF)
    assert_agrees(estimate(model, "A", INF), 5)


def test_a_time_average_is_the_long_run_mean():
    average, mean = (estimate(BIRTH_DEATH, of, INF) for of in ("time_average(X)", "X"))
    assert (average.of, average.value) == ("time_average(X)", mean.value)
    with pytest.raises(ValueError, match="Give a finite time"):
        estimate(BIRTH_DEATH, "time_average(X)*time_average(X)", INF)


def test_a_fault_of_the_model_is_still_an_error():
    with pytest.raises(mlssa.SimulationError, match="negative_rates"):
        estimate(births("10 - 3*X"), "X", INF)


@pytest.mark.slow
def test_a_seed_gives_one_result_for_any_workers():
    def both_kinds(**options):
        model = schlogl(0.05, start=4)[0]
        mean = estimate(model, "cv(X)", INF, rtol=0.05, **options)
        return numbers(mean), numbers(distribution(model, "X", INF, half_width=0.05, **options))

    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        assert both_kinds(workers=processes) == both_kinds(workers=3) == both_kinds()


def test_a_run_can_be_watched_and_stopped_at_any_stage():
    model, seen = schlogl(0.05, start=4)[0], []
    whole = estimate(model, "X", INF, rtol=0.05, progress=seen.append)
    assert numbers(whole) == numbers(estimate(model, "X", INF, rtol=0.05))
    assert all(so_far.t == INF and not so_far.converged for so_far in seen)
    # A stage is known by what it reports, since slower kernels make more reports.
    for has_come in (
        lambda so_far: so_far.plan.startswith("Searching"),
        lambda so_far: "burn-in of" in so_far.plan,
        lambda so_far: so_far.half_width < INF,
    ):
        stopped = estimate(model, "X", INF, rtol=0.05, progress=lambda r, f=has_come: not f(r))
        assert (stopped.converged, stopped.t) == (False, INF)
        is_within = stopped.half_width <= stopped.arguments["rtol"] * stopped.value
        assert codes(stopped) == ({"stopped", "unconfirmed"} if is_within else {"stopped"})
        assert has_come(stopped)


def endemic(size):
    """An infection with waning immunity, and its equilibrium, at which R = 10·I."""
    reactions = [
        Reaction("S + I -> 2 I", 2 / size),
        Reaction("I -> R", 1.0),
        Reaction("R -> S", 0.1),
        Reaction("S -> I", 0.005),
    ]
    infected = optimize.brentq(lambda i: (2 * i / size + 0.005) * (size - 11 * i) - i, 1, size)
    return Model({"S": size, "I": 0, "R": 0}, {}, reactions), infected


def test_a_damped_oscillation_gets_no_exact_trial_paths_as_a_cycle_would(monkeypatch):
    model, infected = endemic(100_000)
    find, approximate = burn_in.BurnInSearch.find, []

    def watched(search, may_cycle):
        found = find(search, may_cycle)
        approximate.append(search.trials.approximate)
        return found

    monkeypatch.setattr(burn_in.BurnInSearch, "find", watched)
    near(estimate(model, "I", INF, rtol=0.01, seed=2), infected)
    assert approximate == [True]


def test_expensive_averages_give_way_to_the_ends_of_cheap_paths():
    model, infected = endemic(300_000)
    result = estimate(model, "I", INF, rtol=0.01, seed=2)
    near(result, infected)
    assert "checked against" in result.plan


def test_far_starts_do_not_follow_a_limit_cycle_for_long(monkeypatch):
    """X leaves the Brusselator at rate 1, and so its mean equals the inflow."""
    rates = {"-> X": 30, "X -> Y": 2.5, "2 X + Y -> 3 X": 1 / 900, "X ->": 1}
    model = Model({"X": 30, "Y": 60}, {}, [Reaction(*each) for each in rates.items()])
    solver, made = destinations.Solver, []
    monkeypatch.setattr(
        destinations, "Solver", lambda *args: made.append(solver(*args)) or made[-1]
    )
    near(estimate(model, "X", INF, rtol=0.05, seed=2), 30)
    assert max(each.work for each in made) < NEGLIGIBLE_WORK / 4


@pytest.mark.parametrize("run", [estimate, distribution])
def test_a_result_is_shown_saved_and_loaded(run, tmp_path):
    result = run(BIRTH_DEATH, "X", INF, half_width=0.05)
    assert "X in the long run" in str(result)
    assert "burn-in of" in result.plan
    result.save(tmp_path / "result.json")
    loaded = type(result).load(tmp_path / "result.json")
    assert (loaded.t, loaded.to_dict()) == (INF, result.to_dict())
    assert loaded.to_frame().equals(result.to_frame())


def test_the_long_run_is_refused_where_it_has_no_meaning():
    with pytest.raises(ValueError, match="cannot go with other times"):
        estimate(BIRTH_DEATH, "X", [1, INF])
    with pytest.raises(ValueError, match="must be finite"):
        mlssa.simulate(BIRTH_DEATH, INF)
    with pytest.raises(ValueError, match="no distribution"):
        distribution(BIRTH_DEATH, "var(X)", INF)
