import numpy as np
import pytest
from scipy import stats

import mlssa
from tests.sampling.fit import assert_follows, assert_poisson
from tests.sampling.models import model, run, when
from validation.master_equation import Channel, solve

LAWS = ["-> X: 4", "-> X: 5.5 - X"]


@pytest.mark.parametrize("tau", [None, 0.1], ids=["exact", "leaps do not hide it"])
def test_a_negative_rate_names_the_reaction_the_state_and_both_remedies(tau):
    pattern = r"'R2' has rate -0\.5 at t = [\d.]+ \(X = 6\).*\"zero\".*\"reverse\""
    with pytest.raises(mlssa.SimulationError, match=pattern):
        run(model({"X": 0}, LAWS), 10, tau=tau)


def test_either_engine_reports_a_negative_rate(both_engines):
    with pytest.raises(mlssa.SimulationError, match=r"'R2' has rate -0\.5 .*X = 2"):
        run(model({"X": 9, "Y": 0}, ["X -> : X", "-> Y: X - 2.5"]), 100, 40)


@pytest.mark.parametrize("policy", ["zero", "reverse"])
def test_the_other_policies_match_their_master_equations(every_instruction_set, policy):
    channels = [Channel((1,), lambda x, t: 4 + np.maximum(5.5 - x[0], 0))]
    if policy == "reverse":
        channels.append(Channel((-1,), lambda x, t: np.maximum(x[0] - 5.5, 0)))
    (law,) = solve(channels, (0,), [3], (60,))
    counts = run(model({"X": 0}, LAWS, negative_rates=policy), 3, 10_000)["X"]
    assert_follows(counts, lambda at: law.cdf(lambda x: x[0], at))


@pytest.mark.parametrize("tau", [None, 0.1])
@pytest.mark.parametrize("a", [5, 0])
def test_a_negative_rate_at_the_start_is_an_error_even_with_no_reactant_left(a, tau):
    with pytest.raises(mlssa.SimulationError, match=rf"rate {a - 10} at t = 0"):
        run(model({"A": a, "B": 10}, ["A -> B: A - B"]), 1, tau=tau)


def test_a_law_that_is_undefined_once_its_reactant_is_gone_is_simply_off():
    assert run(model({"A": 3}, ["A -> : (2*A - A)/A"]), 100)["A"] == 0


def test_a_reversed_reaction_never_drives_its_product_negative():
    backward = model({"A": 0, "B": 3}, ["A -> B: -1"], negative_rates="reverse")
    assert (run(backward, 100, 20).counts == [3, 0]).all()


def test_a_parameter_that_is_given_a_negative_value_reverses_its_reaction():
    forward = model({"X": 100}, ["-> X: k"], {"k": 2}, negative_rates="reverse")
    assert_poisson(run(forward, 2, 4000)["X"] - 100, 4)
    assert_poisson(100 - run(forward.with_values({"k": -2}), 2, 4000)["X"], 4)


def test_a_parameter_that_events_make_negative_reverses_its_reaction():
    events = [when("time >= 1", j=-3), when("time >= 2", k="j")]
    late = model({"X": 100}, ["-> X: k"], {"k": 0, "j": 0}, events, negative_rates="reverse")
    assert_poisson(100 - run(late, 4, 4000)["X"], 6)


def test_a_smooth_law_is_cut_off_where_it_is_negative():
    assert_poisson(
        run(model({"X": 0}, ["-> X: 3*sin(time)"], negative_rates="zero"), 6, 4000)["X"], 6
    )


def test_leaps_that_overshoot_into_a_negative_rate_give_a_notice():
    paths = run(model({"X": 0}, ["-> X: 5 - X"]), 2, 4000, tau=1)
    assert "clipped_rates" in [notice.code for notice in paths.notices]
    first = np.arange(40)[:, None]
    second = stats.poisson(np.maximum(5 - first, 1e-300))
    assert_follows(
        paths["X"], lambda at: (stats.poisson(5).pmf(first) * second.cdf(at - first)).sum(0)
    )


@pytest.mark.mostly_slow(quick_every=7)
@pytest.mark.parametrize("policy", ["error", "zero", "reverse"])
@pytest.mark.parametrize("method", ["adaptive", "biased"])
def test_leaps_do_not_hide_an_undefined_rate(every_instruction_set, method, policy):
    root = model({"X": 0, "Y": 0}, ["-> X: 100", "-> Y: 10*sqrt(50 - X)"], negative_rates=policy)
    with pytest.raises(mlssa.SimulationError, match="'R2' has rate nan"):
        mlssa.estimate(root, "Y", 1, method=method, rtol=0.05, seed=1)


@pytest.mark.parametrize("value", ["X - 1000", "sqrt(-X)"])
def test_leaps_do_not_hide_an_assignment_that_is_no_count(value):
    harvest = model({"X": 0}, ["-> X: 100"], events=[when("time >= 1", X=value)])
    with pytest.raises(mlssa.SimulationError, match="event 'E1' sets species 'X'"):
        run(harvest, 2, tau=0.1)


@pytest.mark.slow
def test_a_run_that_ends_before_exact_paths_are_checked_says_so(monkeypatch):
    monkeypatch.setattr("mlssa.sampling.execution.progress._REPORT_SECONDS", 0)
    # Z makes exact paths too expensive to check the bias with.
    laws = ["-> X: 100", "-> Y: 10*sqrt(50 - X) + 1e-12*Z", "-> Z: 1e7"]
    root = model({"X": 0, "Y": 0, "Z": 0}, laws)
    result = mlssa.estimate(
        root, "Y", 1, method="biased", ladder=mlssa.Ladder(0.1, 2, 2), rtol=1e-6, seed=1,
        progress=lambda so_far: not so_far.levels,
    )  # fmt: skip
    assert "clipped_rates" in [notice.code for notice in result.notices]
