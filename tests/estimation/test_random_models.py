"""The generator of random models: its truths must be right before they can judge an error bar."""

from itertools import count, islice

import numpy as np
import pytest
from scipy import stats

import mlssa
from validation.known import first
from validation.random_models import report, study
from validation.random_models.cases import (
    FIRST_FEATURE_CASE,
    FIRST_STIFF_CASE,
    draw_case,
    family_of,
)
from validation.random_models.families import FAMILIES, draw_network, stiff
from validation.random_models.features import FEATURE_FAMILIES, draw_feature_network, truths
from validation.random_models.network import Event, Network, Part, Reaction
from validation.random_models.quantities import KINDS
from validation.random_models.truth import cached_truth, solve_network

PATHS = 400
# Networks with longer paths are skipped, since these tests run on the interpreter.
MOST_EVENTS = 8000


@pytest.fixture(autouse=True)
def _own_truths(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def law_of(part, t):
    return solve_network(Network([part], t, ["X"]), [t]).laws["X"][0]


def test_an_index_fixes_the_case_whether_or_not_its_truth_is_cached():
    def definition(index):
        case = draw_case(index)
        arguments = case.arguments(case.method, case.controls, case.target(case.controls))
        return case.model.digest, arguments, case.values.tolist()

    solved = [definition(index) for index in range(4)]
    assert [definition(index) for index in range(4)] == solved
    assert len({digest for digest, _, _ in solved}) == 4


@pytest.mark.mostly_slow(quick_every=3)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_truth_agrees_with_exact_paths(family):
    for seed in count():
        network = draw_network(family, np.random.default_rng(seed))
        times = [network.end / 4, network.end]
        truth = solve_network(network, times)
        if truth.events < MOST_EVENTS:
            break
    paths = mlssa.simulate(network.model(), times, paths=PATHS, seed=1, workers=1, progress=False)
    for name, laws in truth.laws.items():
        for samples, law in zip(paths[name].T, laws, strict=True):
            error = np.sqrt(law.variance(first) / PATHS)
            assert abs(samples.mean() - law.mean(first)) <= 5 * error + 1e-9


@pytest.mark.slow
def test_a_stiff_master_equation_gives_the_poisson_law_from_limits_that_are_too_low():
    part = Part({"X": 0}, [Reaction("-> X", 3000), Reaction("X ->", 1)], {"X": 2000})
    law = law_of(part, 2.0)
    expected = stats.poisson.pmf(law.states[0], 3000 * (1 - np.exp(-2)))
    assert np.abs(law.probabilities - expected).sum() < 1e-9


def test_a_rare_extinction_has_kendalls_chance():
    part = Part({"X": 8}, [Reaction("X -> 2 X", 1.25), Reaction("X ->", 0.25)], {"X": 2000})
    one_line = 0.25 * (np.exp(4) - 1) / (1.25 * np.exp(4) - 0.25)
    assert law_of(part, 4.0).mean(lambda x: x[0] == 0) == pytest.approx(one_line**8, rel=1e-5)


@pytest.mark.parametrize("limits", [None, {"X": 60}], ids=["moments", "master equation"])
def test_a_periodic_inflow_gives_poisson_moments(limits):
    part = Part({"X": 0}, [Reaction("-> X", "10*(1 + sin(time))"), Reaction("X ->", 1)], limits)
    law = law_of(part, 2.0)
    expected = 10 * (1 - np.exp(-2)) + 5 * (np.sin(2) - np.cos(2) + np.exp(-2))
    assert [law.mean(first), law.variance(first)] == pytest.approx([expected] * 2, rel=1e-7)


def test_events_dose_and_switch():
    dosed = Part({"X": 0}, [Reaction("X ->", 1)], {"X": 20}, [Event(1.0, "X", "X + 20")])
    assert law_of(dosed, 3.0).mean(first) == pytest.approx(20 * np.exp(-2))
    stop = Event("X >= 1", "off", "1")
    stopped = Part({"X": 0}, [Reaction("-> X", "1 - off")], {"X": 5}, [stop], ("off",))
    assert law_of(stopped, 3.0).mean(first) == pytest.approx(1 - np.exp(-3))


@pytest.mark.parametrize(
    ("kind", "expected", "spread_squared"),
    [
        ("mean", 9, 9),
        ("variance", 9, 9 + 2 * 81),
        ("standard_deviation", 3, (9 + 2 * 81) / 36),
        ("fano_factor", 1, 2),
    ],
)
def test_statistics_of_a_poisson_count(kind, expected, spread_squared):
    law = law_of(Part({"X": 0}, [Reaction("-> X", 9)], {"X": 60}), 1.0)
    found, influence = KINDS[kind].draw(np.random.default_rng(0), "X", law).solve(law)
    assert [found, law.probabilities @ influence**2] == pytest.approx([expected, spread_squared])


@pytest.mark.slow
def test_the_study_judges_finite_intervals_and_counts_the_others_apart(capsys):
    case = draw_case(0)
    record, _ = study.run(case, "direct", False, case.target_for(100), 0, time_limit=10)

    def missed_by(half_widths, **changes):
        entries = {"truth": [0.0], "value": [half_widths], "half_width": [1.0], "converged": True}
        return record | entries | {"truth_error": [0.0]} | changes

    held = [missed_by(0.5)] * 950
    assert report.coverage_report(held + [missed_by(1.5)] * 50)
    assert not report.coverage_report(held + [missed_by(1.5)] * 70)
    assert not report.coverage_report([*held, missed_by(2.4)])
    assert "a miss of 2.4" in capsys.readouterr().out
    assert not report.coverage_report([*held, record | {"error": "ValueError"}])

    for width in (np.inf, np.nan):
        empty = missed_by(0.0, half_width=[width], converged=False)
        assert report.coverage([missed_by(0.5), missed_by(np.nan), empty, empty]) == 0.5
        assert not report.coverage_report([empty])
        assert not report.coverage_report([*held, empty | {"converged": True}])
        assert report.coverage_report([*held[:2], missed_by(1.5, converged=False), empty])
        assert "| all | 4 | 50.0% | 1 | 66.7% | 0.50 | 1.50 |" in capsys.readouterr().out


@pytest.mark.parametrize("family", ["relayed_slow_gene", "curved_in_scarce", "fast_dimers"])
def test_a_stiff_truth_agrees_with_exact_paths_at_a_modest_speed(family, monkeypatch):
    monkeypatch.setattr(stiff, "SPEEDS", (300, 301))
    monkeypatch.setattr(stiff, "draw_count", lambda rng, low, high: low)
    network = draw_network(family, np.random.default_rng(1))
    (name,), paths = (
        network.observed,
        mlssa.simulate(network.model(), [network.end], paths=200, seed=1),
    )
    (law,) = cached_truth(network, [network.end]).laws[name]
    assert abs(paths[name].mean() - law.mean(first)) < 5 * np.sqrt(law.variance(first) / 200)


@pytest.mark.slow
def test_the_intervals_hold_on_stiff_cases():
    quick = ("relayed_running_dry", "relayed_slow_gene", "gene_under_fast_feedback")
    indices = (index for index in count(FIRST_STIFF_CASE) if family_of(index) in quick)
    records = [
        study.run(case, case.method, case.controls, case.target_for(100), 0, time_limit=60)[0]
        for case in map(draw_case, islice(indices, 6))
    ]
    assert all("Hybrid" in record["plan"] for record in records)
    assert report.coverage_report(records)


@pytest.mark.slow
def test_the_intervals_hold_on_the_first_cheap_cases():
    cases = (draw_case(index) for index in range(120))
    records = [
        study.run(case, case.method, case.controls, case.target_for(300), 0, time_limit=60)[0]
        for case in cases
        if case.truth.events < MOST_EVENTS and case.method in ("auto", "direct", "unbiased")
    ]
    assert len(records) > 40
    assert all(record["converged"] for record in records)
    assert report.coverage_report(records)


def moments_of(solver, t):
    ((law,),) = solver([t]).laws.values()
    return [law.mean(first), law.variance(first)]


def inflow_and_decay(inflow):
    return Part({"X": 0}, [Reaction("-> X", inflow), Reaction("X ->", 1)], {"X": 80})


def test_inflow_in_a_growing_volume_stays_poisson_through_a_division():
    part = truths.substituted(inflow_and_decay("10*V"), "V", "exp(time)")
    solver = truths.master(part, {0.7: truths.partitioned(0.5)})
    expected = 10 * (np.sinh(1.5) - np.sinh(0.7) * np.exp(-0.8) / 2)
    assert moments_of(solver, 1.5) == pytest.approx([expected] * 2, rel=1e-7)


@pytest.mark.parametrize("when", [0, 0.4])
def test_a_poisson_dose_decays_to_a_poisson_count(when):
    dose = truths.dosed(stats.poisson.pmf(np.arange(60), 12))
    solver = truths.master(inflow_and_decay(0), {when: dose})
    assert moments_of(solver, 1.0) == pytest.approx([12 * np.exp(when - 1)] * 2)


def test_a_gamma_mixture_of_poisson_counts_is_negative_binomial():
    nodes, weights = truths.quadrature(stats.gamma(4, scale=10), width=0.15)
    solver = truths.mixture([truths.birth_and_death(0, k) for k in nodes], weights)
    (law,) = solver([2.0]).laws["X"]
    expected = stats.nbinom.pmf(law.states[0], 4, 1 / (1 + 10 * (1 - np.exp(-2))))
    assert np.abs(law.probabilities - expected).sum() < 1e-9


def test_the_area_under_a_poisson_process_has_campbells_moments():
    part = Part({"X": 0}, [Reaction("-> X", 3)], {"X": 50})
    assert moments_of(truths.fed_moments(part, "X", 0), 2.0) == pytest.approx(
        [3 * 4 / 2, 3 * 8 / 3]
    )


def test_a_telegraph_protein_settles_to_a_beta_law():
    part = Part({"X": 0}, [Reaction("-> X", "2*(1 - X)"), Reaction("X ->", 3)], {"X": 1})
    assert moments_of(truths.fed_moments(part, "X", 1), 40.0) == pytest.approx(
        stats.beta.stats(2, 3)
    )


def test_fast_feedback_is_birth_and_death_with_immigration():
    solver = truths.feedback_moments(0, basal=6, gain=0.5, speed=1e5, observed="X")
    assert moments_of(solver, 60.0) == pytest.approx(stats.nbinom.stats(12, 0.5), rel=1e-4)


# A concentration is no column of `simulate`, so that family is left to the next test.
@pytest.mark.parametrize("family", sorted(set(FEATURE_FAMILIES) - {"resized_compartment"}))
def test_a_model_with_features_agrees_with_its_equivalent(family):
    network = draw_feature_network(family, np.random.default_rng(0))
    ((name, (law,)),) = solve_network(network, [network.end]).laws.items()
    paths = mlssa.simulate(network.model(), [network.end], paths=PATHS, seed=1, workers=1)
    mean = sum(paths[term].mean() for term in name.split(" + "))
    # Six standard errors, since the mean of so few paths is skewed where an outcome is rare.
    assert abs(mean - law.mean(first)) <= 6 * np.sqrt(law.variance(first) / PATHS)


@pytest.mark.slow
def test_the_intervals_hold_on_cases_with_features():
    def first_index(family):
        return next(index for index in count(FIRST_FEATURE_CASE) if family_of(index) == family)

    records = [
        study.run(case, "auto", case.controls, case.target_for(300), 0, time_limit=60)[0]
        for case in map(draw_case, map(first_index, FEATURE_FAMILIES))
    ]
    assert all(record["converged"] for record in records)
    assert report.coverage_report(records)
