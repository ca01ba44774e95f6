"""The low-copy benchmark and the check against exact paths, on small tables of their own."""

import math
from dataclasses import replace

import numpy as np
import pytest

import mlssa
from benchmarks import firings, outcomes, page
from benchmarks.__main__ import SECTIONS
from benchmarks.figure_jobs import FIGURES_VARIABLE
from benchmarks.jobs import Timing
from benchmarks.low_copy_jobs import LOW_COPY_VARIABLE, LowCopyJob, low_copy_jobs
from benchmarks.sections import low_copy
from benchmarks.timing import QUICK
from validation import adaptive_agreement
from validation.exact_references import Reference, mean_and_sd
from validation.known import mass_action

# X is Poisson with mean 100 at t = 1.
BIRTHS = mass_action({"X": 0}, {"-> X": 100})


@pytest.fixture
def job(tmp_path, monkeypatch):
    (tmp_path / "BIOMD0000000286.xml").write_text(BIRTHS.to_sbml())
    (tmp_path / "jobs.csv").write_text("model,of,t\nBIOMD0000000286.xml,X,1\n")
    monkeypatch.setenv(LOW_COPY_VARIABLE, str(tmp_path / "jobs.csv"))
    monkeypatch.setenv(FIGURES_VARIABLE, str(tmp_path / "absent.csv"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return low_copy_jobs()[0]


def test_exact_paths_count_no_events_where_a_lone_molecule_cannot_pair():
    pairing = mlssa.Reaction("-> Y", propensity="1000*U*F")
    swaps = [mlssa.Reaction("U -> F", 10), mlssa.Reaction("F -> U", 10)]
    model = mlssa.Model({"U": 1, "F": 0, "Y": 0}, reactions=[*swaps, pairing])
    # The rate equations have half a molecule on each side.
    assert firings.by_rate_equations(model, 10).total == pytest.approx(100 + 2500, rel=0.01)
    assert firings.by_exact_paths(model, 10).total == pytest.approx(100)


def test_the_rate_equations_count_the_events_beyond_the_reach_of_exact_paths(monkeypatch):
    monkeypatch.setattr(firings, "_FIRST_EVENTS", 100)
    monkeypatch.setattr(firings, "_COUNTING_SECONDS", -1)
    counted = firings.by_exact_paths(BIRTHS, 1000)
    assert counted.first(25_000) == pytest.approx((250, 0.25))
    assert counted.first(1e6) == (1000, 1)


def test_a_gain_is_the_time_of_the_paths_that_a_peer_needs_for_the_target(job, monkeypatch):
    monkeypatch.setattr(outcomes, "fastest_peer", lambda job: ("a peer", 2.0))
    outcome = outcomes.attempt(job)
    # A standard deviation of 10, and a target of 1.
    assert outcome.gain * outcome.seconds == pytest.approx(2.0 * (1.96 * 10) ** 2, rel=0.4)


def test_the_table_counts_open_jobs_within_ten_times_their_own_target(job, monkeypatch):
    ends = iter([(True, 0.01), (False, 0.09), (False, 0.11), (False, math.inf)])

    def attempt(job):
        converged, error = next(ends)
        return outcomes.Outcome(job, converged=converged, half_width=error, error=error)

    monkeypatch.setattr(outcomes, "attempt", attempt)
    monkeypatch.setattr(outcomes, "QUICK_STRIDE", 1)
    table, _ = outcomes.outcome_tables("low-copy", lambda: [job] * 4, job.rtol, QUICK)
    assert table.header[2:5] == ["Converged", "Within 10%", "Finite interval"]
    assert [row[:5] for row in table.rows] == [
        [label, "4", "25%", "50%", "75%"] for label in ("Under 10⁶", "All")
    ]


def test_predicted_times_and_their_gain_are_marked(job, monkeypatch):
    result = replace(job.estimate()[1], value=100.0, spread=10.0)
    monkeypatch.setattr(low_copy, "time_to_target", lambda *_, **__: (Timing(4, True), result))
    monkeypatch.setattr(low_copy, "plain_path_seconds", lambda *_: 1.0)
    cells = low_copy.against_plain_paths("286", QUICK)
    assert cells == ["100 ± 10", "≈ 4 s", "≈ 384 s", "≈ 96×", "≥ 20×"]  # (1.96·10)² paths


def test_absent_jobs_are_skipped_with_the_remedy(tmp_path, monkeypatch):
    monkeypatch.setenv(LOW_COPY_VARIABLE, str(tmp_path / "absent.csv"))
    reasons = [row[1] for table in low_copy.tables(QUICK) for row in table.rows]
    assert len(reasons) == 5
    assert all(each.startswith("skipped") and LOW_COPY_VARIABLE in each for each in reasons)


def test_the_pages_have_a_place_for_each_section_and_no_other():
    manual, readme = (
        {line.split()[2] for line in path.read_text().splitlines() if line.startswith("<!-- begin")}
        for path in (page.MANUAL, page.FOR_CONTRIBUTORS)
    )
    assert manual | readme == {*SECTIONS, "software"}
    assert {"figures", "low_copy"} <= manual & readme


def test_the_error_of_a_standard_deviation_allows_for_the_kurtosis():
    values = np.random.default_rng(1).exponential(100, 100_000)  # whose kurtosis is 9
    mean, spread = mean_and_sd(values)
    assert mean.half_width == pytest.approx(1.96 * 100 / math.sqrt(1e5), rel=0.03)
    assert spread.half_width == pytest.approx(1.96 * 100 * math.sqrt(8 / 4e5), rel=0.15)


def test_a_miss_is_measured_on_the_side_of_the_exact_value():
    assert adaptive_agreement.miss(10, (7, 100), Reference(0, 4)) == pytest.approx(10 / 5)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("wrong", "status"), [("X", 1), ("sd(X)", 1), (None, 0)])
def test_the_agreement_fails_only_if_an_open_interval_is_wrong(job, monkeypatch, wrong, status):
    estimate = LowCopyJob.estimate

    def shifted(job, seconds, **options):
        seconds, result = estimate(job, seconds, **options)
        shift = 10.0 * (options["of"] == wrong)
        moved = {"value": result.value + shift, "interval": np.add(result.interval, shift)}
        return seconds, replace(result, converged=False, **moved)

    monkeypatch.setattr(LowCopyJob, "estimate", shifted)
    assert adaptive_agreement.main(["286", "--seconds", "0.1"]) == status
