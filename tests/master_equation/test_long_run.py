"""The long run from the master equation."""

import math

import numpy as np
import pytest
from scipy import stats

import mlssa
from mlssa import Event, Model, Reaction
from mlssa.master_equation.iteration import Iteration, NoConvergence
from tests.master_equation.models import (
    balanced,
    birth_death,
    check,
    one_count,
    solved,
    telegraph,
    toggle,
)


def test_the_noise_of_a_bursty_gene():
    # Peccoud and Ycart (1995)
    result = solved(telegraph(), ["M", "fano(M)"], math.inf, rtol=1e-8)
    check(result, [10, 1 + 30 * 2 / (3 * 4)])
    assert result.rate_equations[0] == pytest.approx(10, rel=1e-4)


def test_a_rare_state():
    check(solved(birth_death(), "X > 45", math.inf), stats.poisson.sf(45, 10))


def test_the_published_switches():
    check(solved(mlssa.load("schlogl"), ["X", "sd(X)"], math.inf), [454.861, 199.879], 3e-6)
    check(solved(toggle(), "U", math.inf), 28.67, 2e-4)


@pytest.mark.parametrize("size", [1, 10, 40])
def test_the_deeper_state_wins_however_high_the_barrier(size):
    def births(x):
        return size * (5 + 100 * x**4 / (x**4 + (40 * size) ** 4))

    x, chances = balanced(births, lambda x: x, 250 * size)
    model = one_count(f"{size}*(5 + 100*X^4/(X^4 + {40 * size}^4))", "X", 0)
    check(solved(model, "X", math.inf), chances @ x, 1e-10)
    assert chances @ x > 90 * size


@pytest.mark.slow
def test_a_symmetric_switch_is_even_although_it_starts_on_one_side():
    model = toggle(5).with_values({"U": 300})
    check(solved(model, "U > V", math.inf), 0.5)


def test_a_switch_that_flips_once_in_an_age():
    check(solved(telegraph(1e-30, 3e-30), "M", math.inf), 7.5)


def test_a_rare_and_final_loss_is_certain_in_the_end():
    model = Model(
        {"G": 1, "M": 0},
        reactions=[Reaction("G ->", 1e-40), Reaction("G -> G + M", 20.0), Reaction("M ->", 1.0),
                   Reaction("-> M", 2.0)],
    )  # fmt: skip
    check(solved(model, "M", math.inf), 2)
    check(solved(one_count("2*X", "X + X^2/300", 300), "X", math.inf, half_width=1e-6), 0)


def test_several_fates_each_with_its_own_noise():
    reactions = [Reaction("S -> A", 1.0), Reaction("S -> B", 3.0), Reaction("X ->", 1.0)]
    reactions += [Reaction("A -> A + X", 5.0), Reaction("B -> B + X", 50.0)]
    result = solved(
        Model({"S": 1, "A": 0, "B": 0, "X": 0}, {}, reactions), ["X", "var(X)"], math.inf
    )
    check(result, [38.75, 38.75 + 45**2 * 3 / 16])


def test_the_chance_of_fixation_in_a_moran_model():
    model = Model(
        {"A": 3, "B": 47}, {}, [Reaction("A + B -> 2 A", 1.1), Reaction("A + B -> 2 B", 1)]
    )
    check(solved(model, "B == 0", math.inf, rtol=1e-9), (1 - 1.1**-3) / (1 - 1.1**-50))


def test_the_long_run_after_the_last_timed_event():
    model = Model(
        {"A": 10, "B": 0},
        {"k": 1.0},
        [Reaction("A -> B", "k")],
        events=[Event("time > 1", {"k": 0})],
    )
    check(solved(model, ["A", "var(A)"], math.inf), [10 / math.e, 10 / math.e * (1 - 1 / math.e)])


def test_a_cycle_of_growth_and_division():
    model = Model({"X": 0}, {}, [Reaction("-> X", 1.0)], events=[Event("X >= 10", {"X": 5})])
    check(solved(model, "X", math.inf), 7)


def test_the_distribution():
    result = mlssa.distribution(birth_death(), "X", math.inf, method="master_equation")
    assert result.converged
    assert (
        np.abs(result.cdf - stats.poisson.cdf(result.values, 10)).max() <= result.half_width < 1e-6
    )


@pytest.mark.parametrize("births", ["1", "2*X"])
def test_endless_growth_is_refused(births):
    with pytest.raises(mlssa.SimulationError, match="'X' can grow without bound"):
        solved(one_count(births, "0.5*min(X, 1)" if births == "1" else "X", 1), "X", math.inf)


def test_a_switch_too_slow_for_any_float_is_refused():
    with pytest.raises(mlssa.SimulationError, match="units of time to settle"):
        solved(one_count("2*X", "X + X^2/3000", 3000), "X", math.inf)


@pytest.mark.slow
def test_many_free_species_are_solved_by_iteration():
    steps = [Reaction(f"X{k} -> X{k + 1}", "v") for k in range(4)]
    reactions = [Reaction("-> X0", 0.5), *steps, Reaction("X4 ->", "d")]
    model = Model({f"X{k}": 0 for k in range(5)}, {"v": 1.0, "d": 0.5}, reactions)
    check(solved(model, ["X4", "X4 > 3"], math.inf), [1, stats.poisson.sf(3, 1)])
    check(mlssa.sensitivity(model, "X4", math.inf, method="master_equation"), [0, -2])


def test_a_final_step_that_needs_a_very_rare_count():
    reactions = [Reaction("-> X", 10.0), Reaction("X ->", 1.0)]
    model = Model({"G": 1, "X": 0}, {}, [*reactions, Reaction("G ->", propensity="G*(X >= 60)")])
    check(solved(model, "G", math.inf, half_width=1e-6), 0)
    with pytest.raises(mlssa.SimulationError, match="units of time to settle"):
        solved(birth_death(events=[Event("X >= 600", {"k": 2})]), "X", math.inf)


@pytest.mark.slow
def test_a_far_state_beyond_a_long_and_gentle_slope():
    x, chances = balanced(
        lambda x: 0.97 * x + 0.3 + x / (1 + (6000 / (x + 1e-9)) ** 20),
        lambda x: x + x**4 / 12000**3,
        20000,
    )
    model = one_count("0.97*X + 0.3 + X*(X/6000)^20/(1 + (X/6000)^20)", "X + X^4/12000^3", 0)
    check(solved(model, "X", math.inf), chances @ x, 1e-9)


def test_a_trigger_that_no_walk_meets_is_not_ignored():
    reactions = [
        Reaction("-> X", "3*k"),
        Reaction("X ->", 1),
        Reaction("-> Y", 3),
        Reaction("Y ->", 1),
    ]
    events = [Event("X == 30 and Y == 30", {"k": 2}, id="latch")]
    with pytest.raises(mlssa.SimulationError, match="whether 'latch' ever fires"):
        solved(Model({"X": 0, "Y": 0}, {"k": 1}, reactions, events=events), "X", math.inf)


def test_an_escape_over_a_barrier_to_endless_growth_is_refused():
    with pytest.raises(mlssa.SimulationError, match="'X' can grow without bound"):
        solved(one_count("5", "20*X/(5 + X + X^2/100)", 0), "X", math.inf)


@pytest.mark.parametrize(
    ("births", "deaths", "fate"),
    [
        ("1 + X^2/10000", "X", "grow without bound"),
        ("exp(X/2000)", "X", "grow without bound"),
        ("1 + X^2/1e8", "X", "grow without bound"),
        ("1 + X^2/10000", "X + X^3/1e10", "stay near 9.9e"),
    ],
)
def test_an_escape_beyond_every_walk_is_refused(births, deaths, fate):
    with pytest.raises(mlssa.SimulationError, match=f"'X' can {fate}"):
        solved(one_count(births, deaths, 0), "X", math.inf)


def test_a_dose_does_not_hide_an_escape_and_a_passage_ends_one():
    reactions = one_count("1 + X^2/10000", "X", 0).reactions
    dosed = Model({"X": 2}, {}, reactions, events=[Event("time >= 1", {"X": "X + 1"})])
    with pytest.raises(mlssa.SimulationError, match="'X' can grow without bound"):
        solved(dosed, "X", math.inf)
    result = solved(one_count("X^2/1e4", "X", 1), "ever(X == 0 or X >= 50000)", math.inf)
    check(result, 1)


@pytest.mark.parametrize("scale", [2, 7, 50])
def test_a_law_that_overflows_far_out(scale):
    x, chances = balanced(lambda x: 20 + 0 * x, lambda x: x * np.exp(x / scale), 150)
    check(solved(one_count("20", f"X*exp(X/{scale})", 0), "X", math.inf), x @ chances)


def test_a_slow_return_from_far_away_is_no_escape():
    check(solved(one_count("0.9", "min(X, 1)", 0), "X", math.inf), 0.9 / (1 - 0.9))


# In each, the flows in and out of some total balance, which gives a mean.
OPEN_MODELS = {
    "brusselator": (
        {"X": 16, "Y": 16},
        {"-> X": 24, "X ->": 1, "2 X + Y -> 3 X": 0.1 / 64, "X -> Y": 2}, "X", 24,
    ),
    "epidemic": (
        {"S": 20, "I": 2},
        {"-> S": 2, "S ->": 0.1, "S + I -> 2 I": 0.1, "I ->": 1, "-> I": 0.01}, "0.1*S + I", 2.01,
    ),
    "enzyme": (
        {"S": 0, "E": 5, "C": 0},
        {"-> S": 4, "S + E -> C": 1, "C -> S + E": 1, "C -> E": 1}, "C", 4,
    ),
    "titration": ({"A": 0, "B": 0}, {"-> A": 10, "-> B": 8, "A + B ->": 1, "A ->": 1}, "A", 2),
    "progeny": ({"X": 3}, {"X -> 2 X": 0.9, "X ->": 1}, "firings(R1)", 3 * 0.9 / (1 - 0.9)),
}  # fmt: skip


@pytest.mark.parametrize("name", OPEN_MODELS)
def test_a_route_that_only_seems_open_does_not_take_all_the_states(name):
    initial, rates, of, truth = OPEN_MODELS[name]
    model = Model(initial, {}, [Reaction(*each) for each in rates.items()])
    check(solved(model, of, math.inf, time_limit=20), truth)


def test_a_gene_that_is_very_seldom_on_but_stays_on():
    # Y makes the states too many to take them all.
    model = telegraph(1e-13, 1e-5, 12.0)
    others = [Reaction("-> Y", 30.0), Reaction("Y ->", 1.0)]
    model = Model({**model.initial, "Y": 0}, model.parameters, [*model.reactions, *others])
    check(solved(model, "M + Y", math.inf, rtol=0.01), 30 + 12 / (1 + 1e8))


def test_a_final_state_at_the_end_of_many_rare_steps():
    steps = [Reaction(f"S{k} -> S{k + 1}", 1e-6) for k in range(6)]
    steps += [Reaction(f"S{k} -> S0", 1.0) for k in range(1, 6)]
    counts = [Reaction("S6 -> S6 + X", 1.0), Reaction("-> X", 10.0), Reaction("X ->", 1.0)]
    model = Model({f"S{k}": int(k == 0) for k in range(7)} | {"X": 0}, {}, steps + counts)
    check(solved(model, "X", math.inf), 11)


def test_a_final_step_that_needs_two_counts_far_apart():
    reactions = [Reaction(*each) for each in [("-> X", 10), ("X ->", 1), ("-> Y", 10), ("Y ->", 1)]]
    reactions.append(Reaction("G ->", propensity="G*(X - Y >= 50)"))
    model = Model({"G": 1, "X": 0, "Y": 0}, {}, reactions)
    check(solved(model, "G", math.inf, half_width=1e-6), 0)


@pytest.mark.parametrize("speed", [1e-100, 1e60, 1e100])
def test_the_unit_of_time_does_not_matter(speed):
    check(solved(birth_death(10 * speed, speed), "X", math.inf), 10)


@pytest.mark.slow
def test_a_later_solve_that_does_not_converge_is_done_by_elimination(monkeypatch):
    iterated, calls = Iteration._iterated, []

    def failing_later(self, *arguments):
        if self.may_eliminate:
            calls.append(self)
            raise NoConvergence("as if stiff")
        return iterated(self, *arguments)

    monkeypatch.setattr(Iteration, "_iterated", failing_later)
    monkeypatch.setattr("mlssa.master_equation.long_run.solving_work", lambda _: 5e6)
    steps = [Reaction(text, "v") for text in ("A -> B", "B -> C", "C ->")]
    model = Model(dict.fromkeys("ABC", 0), {"v": 1.0}, [Reaction("-> A", 4.0), *steps])
    check(mlssa.sensitivity(model, "C", math.inf, method="master_equation"), [-4])
    assert calls


def test_a_gene_that_hardly_ever_switches_does_not_hide_another_stable_state():
    x, chances = balanced(lambda x: 0.01 + 600 * x**10 / (x**10 + 150.0**10), lambda x: x, 900)
    reactions = one_count("0.01 + 600*X^10/(X^10 + 150^10)", "X", 0).reactions
    gene = [Reaction("-> G", propensity="1e-11*(1 - G)"), Reaction("G ->", 1.0)]
    model = Model({"X": 600, "G": 0}, {}, [*reactions, *gene])
    assert chances[:10].sum() > 0.5
    check(solved(model, "X + G", math.inf), x @ chances + 1e-11)


def test_a_silent_state_within_one_burst_of_the_others():
    laws = {
        "-> 20 X": "6.5*X^4/(X^4 + 59^4)", "-> X": "0.001 + 42*G", "X ->": "X",
        "-> G": "(1 - G)*2.9*(X/10)^6", "G ->": "G*1.3e-4/(1 + (X/10)^6)",
    }  # fmt: skip
    model = Model({"G": 0, "X": 100}, {}, [Reaction(r, propensity=law) for r, law in laws.items()])
    # By elimination without subtraction on X <= 900, in a program of its own.
    check(solved(model, "X", math.inf), 168.5921579433327, 1e-10)


@pytest.mark.parametrize(("size", "spread", "imports"), [(2000, 1.3, 1e-35), (5000, 1.15, 1e-28)])
def test_an_infection_that_is_hardly_ever_imported_again(size, spread, imports):
    rates = {"S -> I": imports, "S + I -> 2 I": spread / size, "I -> S": 1.0}
    start = round(size / spread)
    model = Model({"S": start, "I": size - start}, {}, [Reaction(*each) for each in rates.items()])
    x, chances = balanced(lambda x: (size - x) * (imports + spread * x / size), lambda x: x, size)
    check(solved(model, "I", math.inf), x @ chances, 1e-10)


def test_a_rare_founder_is_awaited_although_other_species_keep_moving():
    x, chances = balanced(lambda x: 1e-32 + 2 * x, lambda x: x * (1 + x / 238), 700)
    reactions = one_count("1e-32 + 2*X", "X*(1 + X/238)", 0).reactions
    others = [Reaction("-> Y", 2.0), Reaction("Y ->", 1.0)]
    model = Model({"X": 235, "Y": 2}, {}, [*reactions, *others])
    check(solved(model, "X + Y", math.inf), x @ chances + 2, 1e-10)
