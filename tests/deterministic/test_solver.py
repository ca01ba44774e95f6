"""The stiff solver and its adjoint, against formulas, SciPy and finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, special

import mlssa
from mlssa import Model, Reaction
from mlssa.checkpoints import checked_by
from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.jacobian import TooDense
from mlssa.deterministic.rate_equations import RateEquations
from mlssa.deterministic.solver import OutOfWork, Solver, solve
from mlssa.deterministic.sweeps import adjoints_along, knots_towards, propagators, refined
from tests.estimation.checks import estimate, with_events
from validation.known import mass_action


def equations(model):
    return RateEquations(Runnable(model, None))


def counts(model, times):
    times = np.array(times, float)
    return solve(equations(model), times[-1]).at(times)[:, : len(model.species)]


def driven(law, **parameters):
    return Model({"X": 0}, parameters, [Reaction("-> X", propensity=law)])


def test_robertson_s_problem_over_eleven_decades_agrees_with_scipy():
    size = 1e12
    model = Model(
        {"A": int(size), "B": 0, "C": 0},
        {"size": size},
        [
            Reaction("A -> B", rate=0.04),
            Reaction("B -> C", propensity="3e7*B*B/size"),
            Reaction("B + C -> A + C", propensity="1e4*B*C/size"),
        ],
    )

    def drift(_, y):
        first, second, third = 0.04 * y[0], 3e7 * y[1] ** 2, 1e4 * y[1] * y[2]
        return third - first, first - second - third, second

    times = np.logspace(-4, 7, 45)
    theirs = integrate.solve_ivp(
        drift, (0, 1e7), [1, 0, 0], "Radau", times, rtol=1e-10, atol=1e-20
    ).y.T
    solution = solve(equations(model), 1e7)
    ours = solution.at(times)[:, :3]
    np.testing.assert_allclose(ours, theirs * size, rtol=1e-4)
    np.testing.assert_allclose(ours.sum(axis=1), size, rtol=1e-12)
    assert len(solution.times) < 1000


def test_the_error_falls_as_the_fourth_power_of_the_step():
    # X′ = X·(1 + cos t) − X²/K is Bernoulli's equation, so 1/X is a linear one's solution.
    model = Model(
        {"X": 1000},
        {},
        [Reaction("-> X", propensity="X*(1 + cos(time))"), Reaction("X ->", propensity="X*X/1e4")],
    )
    gain = integrate.quad(lambda s: np.exp(s + np.sin(s)), 0, 2, epsabs=1e-13)[0]
    truth = np.exp(2 + np.sin(2)) / (1 / 1000 + gain / 1e4)

    def error(steps):
        solver = Solver(equations(model), tolerance=1e-2)
        solver._stepper.length = 1.0
        solver._stepper.advance(2.0, 2.0 / steps, np.empty((steps + 1, 6)))
        assert solver._stepper.attempts == steps
        return abs(solver.state[0] - truth)

    assert 13 < error(32) / error(64) < 19


@pytest.mark.parametrize(
    "law",
    [
        "A*B/(3 + A)",
        "A^2.5/(7^2.5 + B^2.5)",
        "B^(A/10)",
        "exp(-A/9) + ln(B) + log10(A) + sqrt(A*B)",
        "3 + sin(A) + cos(B) + tan(A/20)^2",
        "9 + asin(A/20) + acos(B/20) + atan(A) + sinh(A/9) + cosh(B/9) + tanh(A/9)",
        "asinh(A) + acosh(B) + atanh(A/20) + factorial(A/4)",
        "min(A, B) + 2*max(A, B) + abs(A - B) + rem(A, 4.1)",
        "piecewise(A*A, A > B, A*B)",
    ],
)
@settings(max_examples=10, deadline=None, derandomize=True)
@given(a=st.integers(2, 12), b=st.integers(2, 12))
def test_the_jacobian_is_the_slope_of_the_laws(law, a, b):
    model = Model({"A": 1, "B": 1, "C": 0}, {}, [Reaction("-> C", propensity=law)])
    rate_equations, point = equations(model), {"A": a + 0.37, "B": b + 0.61}
    state = rate_equations.runnable.initial.copy()
    state[:2] = list(point.values())

    def slope(name):
        low, high = (model.propensities(point | {name: point[name] + h})[0] for h in (-1e-6, 1e-6))
        return (high - low) / 2e-6

    jacobian = rate_equations.at(state).jacobian
    np.testing.assert_allclose(jacobian[2], [slope("A"), slope("B"), 0], rtol=1e-5, atol=1e-7)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6))
def test_a_random_stiff_network_of_conversions_follows_its_matrix_exponential(seed):
    rng, size = np.random.default_rng(seed), 12
    pairs = {tuple(rng.choice(size, 2, replace=False)): 10 ** rng.uniform(-2, 6) for _ in range(30)}
    matrix, start = np.zeros((size, size)), rng.integers(0, 10**6, size)
    for (a, b), rate in pairs.items():
        matrix[[a, b], a] += -rate, rate
    model = mass_action(
        {f"S{k}": int(n) for k, n in enumerate(start)},
        {f"S{a} -> S{b}": rate for (a, b), rate in pairs.items()},
    )
    times = [1e-4, 0.02, 3]
    truth = [linalg.expm(matrix * time) @ start for time in times]
    np.testing.assert_allclose(counts(model, times), truth, rtol=1e-4, atol=0.01)


@pytest.mark.slow
def test_a_chain_of_a_thousand_species_is_poisson():
    names = [f"S{k}" for k in range(1000)]
    steps = {f"S{k} -> S{k + 1}": 1 for k in range(999)}
    model = mass_action(dict.fromkeys(names, 0) | {"S0": 10**9}, steps)
    k = np.arange(1000)
    truth = 1e9 * np.exp(k * np.log(500) - 500 - special.gammaln(k + 1))
    np.testing.assert_allclose(counts(model, [500])[0], truth, atol=1e-4 * truth.max())


@pytest.mark.parametrize(
    ("law", "made"),
    [
        ("piecewise(1e6, time >= 500 && time < 500.001, 0)", 1e3),
        ("1e6*exp(-((time - 437.1)/0.01)^2)", 1e4 * np.sqrt(np.pi)),
        ("piecewise(2, time > 0, 0)", 2e3),
        ("floor(time/100)", 4500),
        ("1 + sin(7*time)", 1000 + (1 - np.cos(7000)) / 7),
    ],
)
def test_no_change_in_time_is_stepped_over(law, made):
    assert counts(driven(law), [1000])[0, 0] == pytest.approx(made, rel=1e-4)


@pytest.mark.parametrize(
    ("law", "made"),
    [
        ("piecewise(1e4, time > start && time < start + 0.1, 0)", 1e3),
        ("1e4*exp(-((time - start)/0.01)^2)", 100 * np.sqrt(np.pi)),
    ],
)
def test_a_pulse_is_found_after_an_event_has_set_its_start(law, made):
    model = with_events(driven(law, start=1e9), ("time > 1", "start", "time + 50.3"))
    assert counts(model, [100])[0, 0] == pytest.approx(made, rel=1e-4)


def test_events_that_undo_each_other_at_one_threshold_are_named():
    reactions = [Reaction("-> X", rate="k"), Reaction("X ->", rate=1)]
    thermostat = ("X > 500", "k", "0"), ("X < 500", "k", "1000")
    with pytest.raises(mlssa.SimulationError, match="events have fired 500 times"):
        counts(with_events(Model({"X": 0}, {"k": 1000}, reactions), *thermostat), [2])


def test_a_trigger_on_the_state_is_located_in_time():
    model = with_events(mass_action({"X": 1000}, {"X -> 2 X": 1}), ("X >= 2000", "X", "X/2"))
    times = np.array([0.5, 1, 5, 20])
    np.testing.assert_allclose(counts(model, times)[:, 0], 1000 * np.exp(times % np.log(2)), 1e-4)


@pytest.mark.parametrize("trigger", ["time >= 2", "time == 2"])
def test_at_the_time_of_an_event_it_has_fired(trigger):
    model = with_events(mass_action({"X": 0}, {"X ->": 1}), (trigger, "X", "X + 100"))
    np.testing.assert_allclose(counts(model, [1.9, 2, 3])[:, 0], [0, 100, 100 / np.e], 1e-5)


def test_consumers_of_a_species_that_has_run_out_share_what_flows_in():
    laws = {"-> A": "10", "A -> B": "30", "A -> C": "10"}
    reactions = [Reaction(equation, propensity=law) for equation, law in laws.items()]
    model = Model({"A": 300, "B": 0, "C": 0}, {}, reactions)
    np.testing.assert_allclose(counts(model, [30])[0], [0, 450, 150], atol=0.01)


@pytest.mark.parametrize(
    ("law", "words"),
    [
        ("1 + X^2", "'X'"),
        ("1 + X*1000", "'X' grows without bound"),
        ("sqrt(1 - time)", "t = 1"),
    ],
)
def test_equations_without_a_solution_say_where_they_fail(law, words):
    with pytest.raises(mlssa.SimulationError, match=words):
        counts(driven(law), [2])


def test_a_solver_goes_on_from_where_its_work_ran_out():
    rate_equations = equations(mlssa.load("predator_prey"))
    solver = Solver(rate_equations, most_work=5e4)
    with pytest.raises(OutOfWork):
        solver.advance(9)
    assert 0 < solver.time < 9
    solver.most_work = np.inf
    solver.advance(9)
    np.testing.assert_allclose(solver.state[:3], solve(rate_equations, 9).counts[-1], 1e-5)


def test_a_long_solution_can_be_ended_at_a_checkpoint():
    rate_equations, calls = equations(driven("1 + sin(300*time)*X/(1 + X)")), iter(range(300))
    solver = Solver(rate_equations)
    with checked_by(lambda: next(calls)), pytest.raises(StopIteration):
        solver.advance(1e4)
    assert solver.time < 1e4


BINDING = {"E + S -> C": 10, "C -> E + S": 1e5, "C -> E + P": 3, "P ->": 0.5}


@pytest.mark.parametrize(
    "events",
    [
        [],
        [("time >= 0.4", "S", "S/2 + P")],
        [("P >= 3000", "E", "2*E + 500")],
        [("P + 1000*time >= 3000", "S", "S + 1000*time")],
    ],
    ids=["none", "timed", "on the state", "on both"],
)
def test_the_adjoint_is_the_slope_by_the_initial_counts(events):
    start = {"E": 4000, "S": 20000, "C": 0, "P": 0}
    model = with_events(mass_action(start, BINDING), *events)

    def product(name, more):
        solver = Solver(equations(model.with_values({name: start[name] + more})), 1e-9)
        solver.advance(1.0)
        return solver.state[3]

    solution, end = solve(equations(model), 1.0), np.array([1.0])
    assert len(solution.jumps) == len(events)
    knots = refined(knots_towards(solution, end), 4)
    adjoint = adjoints_along(solution, knots, np.eye(4)[:, 3:])[0, :, 0]
    np.testing.assert_allclose(adjoint, [product(s, 1) - product(s, 0) for s in start], 2e-3)
    cuts = np.linspace(0, 1, 8)
    pieces = propagators(solution, np.union1d(knots, cuts), cuts, np.arange(4))
    np.testing.assert_allclose(np.linalg.multi_dot(pieces[::-1])[3], adjoint, 1e-3)


def test_a_jacobian_is_too_dense_whether_or_not_it_was_made_before():
    ring = {f"R{n} -> R{(n + 1) % 30}": 1 for n in range(30)}
    runnable = Runnable(mass_action({f"R{n}": 5 for n in range(30)}, ring), None)
    for _ in range(2):
        with pytest.raises(TooDense):
            RateEquations(runnable, 20)
        RateEquations(runnable)


@pytest.mark.slow
@pytest.mark.parametrize("read", [False, True], ids=["unread", "catalysts"])
def test_inert_species_leave_the_solver_on_and_a_seeded_run_unchanged(read):
    inert = {f"I{n}": 1 for n in range(3200)}
    births = {f"{id_} -> {id_} + X": 1000 / 3200 for id_ in inert} if read else {"-> X": 1000}
    model = mass_action({"X": 0, **inert}, {**births, "X ->": 1})
    first = estimate(model, "X", 1)
    assert first.rate_equations == pytest.approx(1000 * (1 - np.exp(-1)), rel=1e-4)
    mlssa.approximate(model, "X", 1)
    assert estimate(model, "X", 1).value == first.value
