"""Which solver answers, what is refused, and how a run on the master equation ends early."""

import math
import pickle

import numpy as np
import pytest
from scipy import linalg, stats

import mlssa
from mlssa import Event, Model, Reaction
from mlssa.master_equation import limits
from mlssa.sampling.execution.progress import Stage, Watcher
from tests.master_equation.models import birth_death, check, codes, decay, solved, toggle

# It needs hundreds of thousands of states, and many seconds.
CASCADE = Model(
    {"A": 0, "B": 0, "C": 0},
    reactions=[Reaction("-> A", 60.0), Reaction("A -> A + B", 1.0), Reaction("B -> B + C", 1.0),
               Reaction("A ->", 1.0), Reaction("B ->", 1.0), Reaction("C ->", 1.0)],
)  # fmt: skip


def test_auto_solves_for_a_rare_event_and_keeps_the_released_fields():
    result = mlssa.estimate(birth_death(1, 0.025, 40), "ever(X >= 80)", 100, seed=3)
    check(result, 2.9859608e-7, 1e-7)
    assert (result.method, result.ladder, result.std_error, result.seed) == ("adaptive", None, 0, 3)
    assert (result.levels[0].paths, result.levels[0].mean) == (0, result.value)
    assert "no paths were sampled" in str(result)


@pytest.mark.mostly_slow(quick_every=2)
@pytest.mark.parametrize(
    "ask",
    [
        lambda: mlssa.estimate(toggle(), "U", math.inf),
        lambda: mlssa.estimate(toggle().with_values({"U": 60}), "first_time(V > 40)", math.inf),
        lambda: mlssa.distribution(toggle(), ["U", "V"], 10),
        lambda: mlssa.sensitivity(toggle(), "U", math.inf),
    ],
)
def test_auto_solves_a_switch(ask):
    result = ask()
    assert result.converged and result.solver == "master_equation"


@pytest.mark.parametrize("method", ["direct", "unbiased", "biased", "adaptive"])
def test_a_method_that_is_named_samples(method):
    assert mlssa.estimate(birth_death(), "X", 1, method=method, seed=1).solver == "paths"


@pytest.mark.parametrize(
    "model", [CASCADE, birth_death(initial_assignments={"k": "uniform(5, 15)"})]
)
def test_a_look_that_comes_to_nothing_leaves_the_paths_as_they_were(model, monkeypatch):
    options = {"of": model.species[-1], "t": 3, "rtol": 2e-3, "seed": 1}
    looked = mlssa.estimate(model, **options)
    monkeypatch.setenv("MLSSA_ONLY_PATHS", "1")
    assert looked.solver == "paths" and looked.value == mlssa.estimate(model, **options).value


@pytest.mark.parametrize(
    ("model", "of", "t", "cause"),
    [
        (birth_death(rate_rules={"k": "1"}), "X", 1, "a rate rule makes 'k' a real number"),
        (decay(events=[Event("X < 5", {"X": 9}, delay=1, id="e")]), "X", 1, "'e' has a delay"),
        (decay(events=[Event("time > X", {"X": 0})]), "X", 1, "compares the time with a state"),
        (decay(events=[Event("X < 5", {"d": "time"})]), "X", 1, "keeps the random time"),
        (decay(initial_assignments={"d": "uniform(1, 2)"}), "X", 1, r"uniform\(\) is continuous"),
        (decay(), "peak(X*time)", 1, "changes smoothly with the time"),
        (decay(), "var(time_average(X))", 1, "only the mean of time_average"),
        (decay(), "time_average(X) > 5", 1, "only the mean of time_average"),
        (decay(), "cov(first_time(X < 9), X)", 1, "only the mean of this first_time"),
        (decay(), "1/X", 9, "'1/X' is undefined at t = 9"),
        (decay(events=[Event("sin(time) > 0", {"X": 9})]), "X", math.inf, "keeps switching"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(model, of, t, cause):
    with pytest.raises(mlssa.MlssaError, match=cause) as caught:
        solved(model, of, t)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_feature_that_cannot_affect_the_quantity_is_no_obstacle():
    events = [Event("X < 5", {"V": "normal(1, 1)"}, delay=1)]
    model = Model(
        {"X": 20}, {"V": 1}, [Reaction("X ->", 1.0)], rate_rules={"V": "X"}, events=events
    )
    check(solved(model, "X", 1), 20 / math.e)


def test_a_negative_rate_is_explained():
    model = Model({"X": 0}, reactions=[Reaction("-> X", propensity="3.5 - X", id="making")])
    with pytest.raises(mlssa.SimulationError, match=r"'making' has rate -0.5 .*X = 4"):
        solved(model, "X", 1)


@pytest.mark.parametrize("t", [1, math.inf])
def test_a_large_model_is_refused_with_a_bound_on_its_states(t):
    reactions = [Reaction(each, 1.0) for each in ("A -> B", "B -> C", "C ->")]
    model = Model({"A": 0, "B": 0, "C": 0}, {}, [Reaction("-> A", 1e6), *reactions])
    with pytest.raises(mlssa.MlssaError, match=r"needs at least [\d,.e+]+ states.* 4 GB") as caught:
        solved(model, "C", t)
    # The counts are independent and Poisson, with means of at most a million.
    assert (
        1e7 < float(str(caught.value).split("at least ")[1].split()[0].replace(",", "")) < 8000**3
    )


def test_the_limit_holds_where_the_rate_equations_show_nothing(monkeypatch):
    monkeypatch.setattr(limits, "MOST_BYTES", 1e6)
    model = Model({"X": 0}, events=[Event("time > 1", {"X": "poisson(1e9)"})])
    with pytest.raises(mlssa.MlssaError, match="needs at least"):
        solved(model, "X", 2)


def test_a_time_limit_ends_it():
    result = solved(CASCADE, "C", 50, time_limit=0.05)
    assert not result.converged and "time_limit" in codes(result)
    assert result.solver == "master_equation" and result.half_width == math.inf


def test_it_shows_progress_and_ctrl_c_ends_it():
    def report(result, progress):
        if progress.stage is Stage.SOLVING:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        solved(CASCADE, "C", 50, progress=Watcher(report, lambda: False))
    assert not caught.value.result.converged


def test_sweeps_and_saved_results_keep_the_solver(tmp_path):
    table = mlssa.sweep(birth_death(), "X", math.inf, {"k": [5, 20]}, method="master_equation")
    assert np.allclose(table["value"], [5, 20]) and set(table["solver"]) == {"master_equation"}
    solved(birth_death(), ["X", "X > 3"], [1, 2]).save(path := tmp_path / "solved.json")
    assert mlssa.Estimate.load(path).solver == "master_equation"


def test_noise_that_meets_a_wall_is_no_reason_to_refuse():
    moran = Model(
        {"A": 50, "B": 50}, {}, [Reaction("A + B -> 2 A", 1), Reaction("A + B -> 2 B", 1)]
    )
    check(solved(moran, "A == 0", 1e15), 0.5)
    births = Model({"X": 0, "Y": 0}, {}, [Reaction("-> X", 1), Reaction("-> Y", 1)])
    check(solved(births, "ever((X - Y)^2 >= 25)", 1e8), 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("birth", "death", "start", "t"),
    [
        ("1e6*(0.015*X*(X - 1) + 200)", "1e6*(X*(X - 1)*(X - 2)/6e4 + 3.5*X)", 85, 10),
        ("60 + 400*X**4/(205**4 + X**4)", "X", 60, 2.44e7),
    ],
)
def test_auto_solves_a_switch_that_hybrid_paths_never_leave(birth, death, start, t):
    """The truth is from the modes of its generator, which detailed balance makes symmetric."""
    laws = [Reaction("-> X", propensity=birth), Reaction("X ->", propensity=death)]
    result = mlssa.estimate(Model({"X": start}, reactions=laws), "X", t, seed=1)
    counts = np.arange(1000.0)
    up, down = (eval(law, {"X": counts}) for law in (birth, death))
    up[-1] = 0
    root = np.exp(np.append(0, np.log(up[:-1] / down[1:]).cumsum()) / 2)
    rates, modes = linalg.eigh_tridiagonal(-up - down, np.sqrt(up[:-1] * down[1:]))
    weights = modes[start] * np.exp((rates - rates.max()) * t)
    chances = modes @ weights * root
    assert result.converged
    assert result.value == pytest.approx(
        chances @ counts / chances.sum(), abs=result.half_width + 0.01
    )


@pytest.mark.slow
def test_auto_solves_for_a_far_threshold_with_very_many_tries():
    model = Model({"F": 1000}, reactions=[Reaction("-> F", 1e12), Reaction("F ->", 1e9)])
    assert 1e9 * 200 * stats.poisson.pmf(1200, 1000) > 10  # the expected crossings
    result = mlssa.estimate(model, "ever(F >= 1200)", 1, seed=1)
    assert result.converged and result.value == pytest.approx(1, abs=1e-3)
