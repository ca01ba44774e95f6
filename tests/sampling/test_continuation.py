"""A run in several parts, by `start=`, has the law of one run."""

import dataclasses
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import mlssa
from mlssa import Event, Model, Reaction, Trajectories, simulate
from mlssa.sampling.execution import progress
from tests.release.samples import CELL
from tests.sampling.fit import assert_follows, assert_mean, assert_poisson
from validation.master_equation import Channel, solve

PATHS = 4000
METHODS = {
    "direct": {},
    "tau-leap": {"method": "tau-leap", "tau": 0.01},
    "hybrid": {"method": "hybrid"},
}
each_method = pytest.mark.parametrize("options", METHODS.values(), ids=METHODS)


def births(parameters=None, law="k", **parts):
    """X(t) is Poisson with mean 10·t, and N is for events to count in."""
    reactions = [Reaction("-> X", propensity=law)]
    return Model({"X": 0, "N": 0}, {"k": 10, **(parameters or {})}, reactions, **parts)


def counting(trigger, **options):
    return Event(trigger, {"N": "N + 1"}, **options)


def in_parts(model, *ends, paths=PATHS, **options):
    """Every part has the same seed."""
    result = simulate(model, ends[0], paths=paths, seed=1, workers=1, **options)
    for end in ends[1:]:
        result = simulate(model, end, start=result, seed=1, workers=1, **options)
    return result


def codes(result):
    return [notice.code for notice in result.notices if notice.code != "interpreted"]


def test_dimers_follow_the_master_equation(both_engines, every_instruction_set):
    model = Model({"P": 30}, reactions=[Reaction("-> P", 8), Reaction("2 P ->", 0.02)])
    channels = [
        Channel((1,), lambda x, t: 8.0),
        Channel((-2,), lambda x, t: 0.02 * x[0] * (x[0] - 1)),
    ]
    (law,) = solve(channels, (30,), [1.5], (80,))
    assert_follows(in_parts(model, 0.5, 1, 1.5)["P"], lambda at: law.cdf(lambda x: x[0], at))


@each_method
def test_each_path_goes_on_from_its_own_end_with_fresh_random_numbers(options):
    first = in_parts(births(), 1, **options)
    second = simulate(births(), [1, 2], start=first, seed=1, **options)
    third = simulate(births(), 3, start=second, seed=1, **options)
    assert (second.counts[:, 0] == first.counts[:, -1]).all()
    assert_poisson(third["X"], 30)  # Repeated numbers would raise the variance.


@each_method
def test_a_law_reads_the_clock_of_the_whole_run(options):
    model = births(law="k*time + 20*(time > 1.5)")
    lag = 10 * options.get("tau", 0)  # Euler's sum of k·t falls short by k·τ·t/2.
    assert_poisson(in_parts(model, 1, 1.75, 2, **options)["X"], 20 + 10 - lag)


@each_method
def test_new_values_act_from_the_join(options):
    first = in_parts(births(), 1, **options)
    later = simulate(births().with_values({"k": 3}), 3, start=first, seed=2, **options)
    assert_poisson(later["X"] - first["X"], 6)
    assert codes(later) == []


@pytest.mark.slow
def test_hybrid_paths_of_large_counts_lose_nothing_in_many_joins():
    model = Model({"A": 2000, "B": 0}, reactions=[Reaction("A -> B", 1), Reaction("B -> A", 0.5)])
    paths = in_parts(model, *np.linspace(0.025, 1, 40), paths=1000, method="hybrid")
    share = (1 - np.exp(-1.5)) / 1.5
    assert (paths["A + B"] == 2000).all()
    assert_mean(paths["B"], 2000 * share)
    assert paths.sd("B")[0] == pytest.approx(np.sqrt(2000 * share * (1 - share)), rel=0.12)


@each_method
@pytest.mark.parametrize(
    ("trigger", "by_time"),
    [
        ("time >= 0", [1, 1, 1]),
        ("time >= 0.5", [1, 1, 1]),
        ("time >= 1", [1, 1, 1]),
        ("time == 1", [1, 1, 1]),
        ("time > 1", [0, 0, 1]),
        ("time >= 1.5", [0, 0, 1]),
        ("time - floor(time) < 0.25", [2, 2, 3]),
    ],
)
def test_a_timed_event_fires_once_wherever_the_join_is(trigger, by_time, options):
    model = births(events=[counting(trigger)])
    first = in_parts(model, 0, 1, paths=3, **options)
    later = simulate(model, [1, 2], start=first, **options)
    assert np.hstack([first["N"], later["N"]]).tolist() == [by_time] * 3


def test_each_path_remembers_whether_its_trigger_holds(both_engines):
    paths = in_parts(births(events=[counting("X >= 10")]), 0.8, 1, 1.2)
    assert (paths["N"] == paths["X >= 10"]).all()
    assert 0 < paths.mean("N")[0] < 1


@each_method
def test_a_trigger_that_the_new_values_make_true_fires_at_the_join(options):
    model = births({"limit": 1000}, events=[counting("X >= limit")])
    first = in_parts(model, 1, paths=200, **options)
    later = simulate(model.with_values({"limit": 10}), 1, start=first, **options)
    assert (later["N"] == first["X >= 10"]).all()


def test_an_added_event_fires_if_its_time_is_the_join_but_not_if_it_is_past():
    first = in_parts(births(events=[counting("time >= 0.5")]), 1, paths=3)
    added = [Event("time >= 1", {"N": "N + 10"}), Event("time >= 0.7", {"N": "N + 100"})]
    later = simulate(births(events=[*added, counting("time >= 0.5")]), 2, start=first)
    assert later["N"].tolist() == [[11]] * 3


@each_method
def test_a_parameter_stays_as_an_event_left_it(options):
    model = births(events=[Event("time >= 0.5", {"k": 2})])
    assert_poisson(in_parts(model, 1, 3, **options)["X"], 5 + 5)


def test_a_variable_takes_a_value_that_the_model_changes_and_says_so():
    model = births({"V": 1}, rate_rules={"V": 1}, events=[Event("time >= 0.5", {"k": 2})])
    later = simulate(model.with_values({"k": 7}), 2, start=in_parts(model, 1, paths=3))
    assert later.mean(["k", "V"]) == pytest.approx(np.array([[7], [3]]))
    assert codes(later) == ["variables_set"] and "k = 7" in later.notices[-1].message


def test_a_variable_with_an_initial_assignment_follows_it_until_an_event_sets_it():
    events = [Event("X >= 10", {"gain": 0})]
    model = births({"gain": 0, "g": 1}, events=events, initial_assignments={"gain": "2*g"})
    first = in_parts(model, 1, paths=100)
    later = simulate(model.with_values({"g": 3}), 1, start=first)
    assert (later["gain"] == 6 * first["X < 10"]).all()


@pytest.mark.parametrize(
    ("assignments", "rules", "named"),
    [
        ({"N": "2*dose"}, {}, "N = 14"),
        ({"L": "dose + 1", "N": "2*L"}, {}, "N = 16"),
        ({"N": "poisson(dose)"}, {}, "draw of N"),
        ({"L": "normal(0, dose)"}, {}, "draw of L"),
        ({"L": "2*dose"}, {"L": "-L"}, "L = 14"),
    ],
)
def test_a_new_value_that_acts_only_at_time_zero_draws_a_warning(assignments, rules, named):
    model = births({"dose": 5, "L": 0}, initial_assignments=assignments, rate_rules=rules)
    first = in_parts(model, 1, paths=3)
    assert codes(simulate(model.with_values({"k": 3}), 2, start=first)) == []
    with pytest.warns(mlssa.MlssaWarning, match=named):
        later = simulate(model.with_values({"dose": 7}), 1, start=first)
    assert codes(later) == ["unused_initial_counts"]
    assert (later["N"] == first["N"]).all()


def test_a_law_follows_a_rate_rule_across_the_join():
    model = births({"V": 1}, law="k*V", rate_rules={"V": "V"})
    paths = in_parts(model, 0.5, 1)
    assert paths["V"] == pytest.approx(np.e, rel=1e-6)
    assert_poisson(paths["X"], 10 * (np.e - 1))


@each_method
def test_random_initial_values_are_not_drawn_again(options):
    model = births(initial_assignments={"k": "exponential(0.1)", "N": "poisson(50)"})
    first = in_parts(model, 1, **options)
    later = simulate(model, 2, start=first, seed=2, **options)
    assert (later["k"] == first["k"]).all() and (later["N"] == first["N"]).all()
    assert_mean(later["(X - 2*k)^2"], 20)  # Given k, X is Poisson.


def test_a_random_value_can_be_fixed_later_but_not_drawn_later():
    random = births(initial_assignments={"k": "uniform(1, 3)"})
    later = simulate(random.with_values({"k": 2}), 2, start=in_parts(random, 1, paths=5))
    assert (later["k"] == 2).all() and codes(later) == ["variables_set"]
    with pytest.raises(ValueError, match="draws 'k' at time 0"):
        simulate(random, 3, start=later)


def test_the_draws_of_events_are_fresh_in_each_part():
    model = births(events=[Event("time - floor(time) >= 0.5", {"N": "N + poisson(5)"})])
    assert_poisson(in_parts(model, 1, 2, 3)["N"], 15)


def queue(**values):
    """Each birth arrives in N after a delay."""
    arrive = counting("X > seen", delay="wait", use_trigger_values=False, id="arrive")
    events = [Event("X > seen", {"seen": "X"}), arrive]
    return births({"seen": 0, "wait": 1.5}, events=events).with_values(values)


def test_delayed_events_that_wait_at_the_join_are_carried_out_on_time(every_instruction_set):
    first = simulate(queue(), [0.25, 0.5, 1], paths=300, seed=1)
    middle = simulate(queue(), 1.75, start=first, seed=1)
    last = simulate(queue(), [2, 2.5], start=middle, seed=1)
    assert not first["N"].any()
    assert (np.hstack([middle["N"], last["N"]]) == first["X"]).all()


@pytest.mark.parametrize("options", [{}, METHODS["tau-leap"]])
def test_a_waiting_event_keeps_its_random_delay_and_the_values_of_its_trigger_time(options):
    model = births(events=[Event("time >= 0.5", {"N": "X + 1"}, "uniform(0, 2)")])
    first = simulate(model, [0.5, 1], paths=PATHS, seed=1, **options)
    later = simulate(model, [2, 2.5], start=first, seed=1, **options)
    assert_mean(later["N > 0"][:, 0], 0.75)
    assert (later["N"][:, 1] == first["X"][:, 0] + 1).all()


def test_an_event_may_be_waiting_on_only_a_few_paths():
    model = births(events=[counting("X >= 20 && time <= 1", delay=5)])
    first = in_parts(model, 1)
    assert first["X >= 20"].any()  # 14 are expected, in 32 blocks or more
    assert (simulate(model, 6, start=first)["N"] == first["X >= 20"]).all()


def test_events_that_are_due_together_keep_their_order():
    events = [Event("time - floor(time) >= 0.5", {"N": "floor(time)"}, "10 - time")]
    assert in_parts(births(events=events), 8, 10, paths=2)["N"].tolist() == [[9]] * 2
    assert in_parts(births(events=events), 9.75, 10, paths=2)["N"].tolist() == [[9]] * 2


def test_new_values_cancel_a_waiting_event_that_is_not_persistent():
    model = births({"on": 1}, events=[counting("time*on >= 0.5", delay=1, persistent=False)])
    first = in_parts(model, 1, paths=2)
    ends = [simulate(model.with_values({"on": on}), 2, start=first).mean("N")[0] for on in (1, 0)]
    assert ends == [1, 0]


@pytest.mark.parametrize("model", [queue(wait=0), births({"seen": 0})])
def test_a_waiting_event_that_the_model_cannot_carry_out_is_refused_by_name(model):
    with pytest.raises(ValueError, match="event 'arrive' is waiting"):
        simulate(model, 2, start=in_parts(queue(), 1, paths=5))


def test_a_part_of_the_paths_is_refused_where_events_may_be_waiting():
    paths = simulate(queue(), [1, 2], paths=5)
    earlier = dataclasses.replace(
        paths, times=paths.times[:1], counts=paths.counts[:, :1],
        variables={"seen": paths["seen"][:, :1]},
    )  # fmt: skip
    with pytest.raises(ValueError, match="whether the delayed event 'arrive' is waiting"):
        simulate(queue(), 3, start=earlier)


@pytest.mark.parametrize("join", [0.5, 1, 1.25, 1.5, 2])
def test_a_model_without_chance_is_solved_across_the_join(join):
    events = [Event("T >= 1", {"n": "n + 1"}), Event("T >= 1", {"V": "V/2"}, 0.5)]
    model = Model({}, {"V": 1, "T": 0, "n": 0}, rate_rules={"V": "V", "T": 1}, events=events)
    paths = in_parts(model, join, 3, paths=2)
    # The delayed event assigns half of what V was at t = 1.
    assert paths.mean(["V", "n"])[:, 0] == pytest.approx([np.exp(2.5) / 2, 1], rel=1e-7)


def test_paths_that_differ_stay_apart_in_a_model_without_chance():
    first = in_parts(births({"V": 0}), 1, paths=20)
    still = Model({"X": 0, "N": 0}, {"V": 0}, rate_rules={"V": "X"})
    assert simulate(still, 3, start=first)["V"] == pytest.approx(2 * first["X"])


def test_path_statistics_cover_all_the_parts(both_engines):
    of = ["firings(R1)", "first_time(X >= 12)", "time_average(X)", "trough(X)"]
    first = in_parts(births(), 1)  # It is run again to record them.
    last = simulate(
        births(), 5, start=simulate(births(), 1.5, start=first, of=of, seed=1), of=of, seed=1
    )
    assert (last["firings(R1)"] == last["X"]).all() and not last["trough(X)"].any()
    assert_follows(last["first_time(X >= 12)"], stats.gamma(12, scale=0.1).cdf)
    assert_mean(last["time_average(X)"], 25)


def test_a_path_statistic_that_a_part_did_not_record_is_refused():
    later = in_parts(births(), 1, 2, paths=2)
    with pytest.raises(ValueError, match="name it in every run"):
        later["peak(X)"]
    with pytest.raises(ValueError, match=r"'peak\(X\)' covers each path from time 0"):
        simulate(births(), 3, start=later, of="peak(X)")


@pytest.mark.slow
def test_the_workers_do_not_change_the_numbers():
    first = in_parts(queue(), 1, paths=3000)
    expected = simulate(queue(), [2, 3], start=first, seed=2, workers=1)
    spawn = multiprocessing.get_context("spawn")
    for pool in (ThreadPoolExecutor(2), ProcessPoolExecutor(1, spawn)):
        with pool:
            found = simulate(queue(), [2, 3], start=first, seed=2, workers=pool)
        assert (found.counts == expected.counts).all()
        assert (simulate(queue(), 4.5, start=found)["N"][:, 0] == found["X"][:, 1]).all()


def test_saved_paths_go_on_as_they_would_have(tmp_path):
    paths = in_parts(queue(), 0.5, 1, paths=50)
    paths.save(tmp_path / "paths.json")
    loaded = Trajectories.load(tmp_path / "paths.json")
    expected = simulate(queue(), [2, 3], start=paths, seed=1).counts
    for model in (queue(), loaded.model):
        assert (simulate(model, [2, 3], start=loaded, seed=1).counts == expected).all()


def test_a_run_that_was_stopped_goes_on_with_the_paths_that_ended(monkeypatch):
    monkeypatch.setattr(progress, "_REPORT_SECONDS", 0)
    stopped = simulate(queue(), 1, paths=5000, workers=1, progress=lambda r: not len(r.counts))
    assert 0 < len(stopped.counts) < 5000
    assert (simulate(queue(), 2.5, start=stopped)["N"] == stopped["X"]).all()
    with pytest.raises(ValueError, match="start has no paths"):
        simulate(queue(), 2, start=dataclasses.replace(stopped, counts=stopped.counts[:0]))


def test_new_initial_counts_are_not_used_and_draw_a_warning():
    first = in_parts(births(), 1, paths=5)
    with pytest.warns(mlssa.MlssaWarning, match="X = 500 is not used"):
        later = simulate(births().with_values({"X": 500}), 1, start=first)
    assert (later.counts == first.counts).all()


def test_molecules_can_be_added_to_the_last_counts():
    model = births(events=[counting("X >= 100")])
    first = in_parts(model, 1, paths=5)
    first["X"][:, -1] += 100
    assert simulate(model, 2, start=first)["N"].tolist() == [[1]] * 5


@pytest.mark.filterwarnings("ignore:The paths go on from their own counts")
def test_a_model_read_at_another_system_size_draws_a_notice():
    small, large = (mlssa.load(CELL, system_size=size) for size in (10, 100))
    later = simulate(large, 2, start=simulate(small, 1))
    assert "system_size_changed" in codes(later)


def test_the_species_may_be_in_another_order():
    first = in_parts(births(), 1, paths=5)
    assert (simulate(Model({"N": 0, "X": 0}), 2, start=first)["X"] == first["X"]).all()


def test_rates_are_checked_where_the_paths_are_and_not_at_time_0():
    first = in_parts(births(), 2, paths=5)
    assert simulate(births(law="time - 1"), 3, start=first).times.tolist() == [3]
    with pytest.raises(mlssa.SimulationError, match=r"has rate -1\S* at t = 2"):
        simulate(births(law="1 - time"), 3, start=first, **METHODS["tau-leap"])


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"times": [0, 2]}, ValueError, "clock goes on from t = 1.0"),
        ({"paths": 1}, ValueError, "start has 5 paths.*cannot be 1"),
        (
            {"model": Model({"X": 0, "Y": 0})},
            ValueError,
            "start has 'N' and only the model has 'Y'",
        ),
        ({"start": {"X": 3}}, TypeError, "start must be paths.*with_values"),
    ],
)
def test_a_wrong_argument_is_explained(changes, error, message):
    good = {"model": births(), "times": 2, "paths": 5, "start": in_parts(births(), 1, paths=5)}
    assert len(simulate(**good).counts) == 5
    with pytest.raises(error, match=message):
        simulate(**good | changes)
