"""Models whose long run paths cannot show, or show only very late."""

import pytest

import mlssa
from mlssa import Event, Model, Reaction
from tests.estimation.checks import (
    distribution,
    estimate,
)
from tests.estimation.long_runs import INF, births, codes, near, with_clock, with_counter
from validation.known import mass_action


def birth_and_death(start, birth, death, **more):
    reactions = [Reaction("-> X", propensity=birth), Reaction("X ->", propensity=death)]
    return Model({"X": start}, {}, reactions, **more)


_TOGGLE = Model(
    {"U": 50, "X": 0},
    {},
    [
        Reaction("-> U", propensity="50/(1 + X^2)"),
        Reaction("-> X", propensity="50/(1 + U^2)"),
        *(Reaction(f"{name} ->", 1.0) for name in "UX"),
    ],
)
_SILENCED = mass_action({"G": 1, "X": 0}, {"G ->": 1e-9, "G -> G + X": 2, "X ->": 1})
_NO_LONG_RUN = {
    "linear growth": (birth_and_death(0, "10", "0"), "unbounded_growth"),
    "exponential growth": (birth_and_death(20, "X", "X/2"), "unbounded_growth"),
    "growth that few lineages see": (birth_and_death(1, "1.001*X", "X"), "unbounded_growth"),
    "random walk": (birth_and_death(0, "1", "1"), "unbounded_growth"),
    "explosion beyond a barrier": (birth_and_death(5, "10 + X^2/500", "X"), "runaway"),
    "both metastable states": (mlssa.load("schlogl"), "separate_wells"),
    "the lower state": (mlssa.load("schlogl").with_values({"X": 80}), "separate_wells"),
    "the upper state": (mlssa.load("schlogl").with_values({"X": 560}), "separate_wells"),
    "toggle": (_TOGGLE, "separate_wells"),
    "logistic growth": (birth_and_death(200, "2*X", "X + X^2/200"), "quasi_stationary"),
    "logistic growth from a drawn count": (
        birth_and_death(200, "2*X", "X + X^2/200", initial_assignments={"X": "poisson(200)"}),
        "quasi_stationary",
    ),
    "rare event": (births("k", {"k": 5}, events=[Event("X > 40", {"k": "9"})]), "separate_wells"),
    "event at one count": (
        births("k", {"k": 5}, events=[Event("X == 37", {"k": "9"})]), "separate_wells"
    ),
    "rare draw of a frequent event": (
        births("k", {"k": 5}, events=[Event("X > 6", {"k": "max(k, 9*bernoulli(1e-9))"})]),
        "separate_wells",
    ),
    "counter that still acts": (with_counter("10 + sin(N)"), "unbounded_growth"),
    "forcing at large counts": (births("3000 + (X > 2000)*sin(time/1e7)"), "endless_forcing"),
    "smooth forcing": (births("10 + sin(time)"), "endless_forcing"),
    "brief pulses": (births("10 + (time - 24*floor(time/24) < 0.01)"), "endless_forcing"),
}  # fmt: skip


@pytest.mark.mostly_slow(quick_every=9)
@pytest.mark.parametrize("name", _NO_LONG_RUN)
def test_a_long_run_that_paths_cannot_show_has_a_reason_and_no_error_bar(name, brief_search):
    model, code = _NO_LONG_RUN[name]
    result = estimate(model, "X", INF)
    assert (result.converged, result.half_width, codes(result)) == (False, INF, {code})


@pytest.mark.slow
def test_a_gene_that_is_silenced_after_billions_of_firings_ends_with_no_product():
    result = estimate(_SILENCED, "X", INF)
    assert (result.converged, result.value, result.half_width) == (True, 0, 0)


@pytest.mark.slow
def test_a_clock_that_acts_after_billions_of_firings_is_waited_for():
    near(estimate(with_clock("k", Event("c > 1e9", {"k": 30})), "X", INF), 30)


@pytest.mark.slow
def test_a_toggle_switch_whose_paths_leak_from_one_state_is_said_to_be_metastable():
    made = [Reaction(f"-> {a}", propensity=f"1 + 60/(1 + ({b}/8)^2)") for a, b in ("UV", "VU")]
    model = Model({"U": 60, "V": 0}, {}, [*made, Reaction("U ->", 1.0), Reaction("V ->", 1.0)])
    result = estimate(model, "U", INF)
    assert (result.converged, codes(result)) == (False, {"separate_wells"})
    assert "metastable states" in str(result.notices[-1])


def test_such_a_distribution_has_no_band(brief_search):
    law = distribution(mlssa.load("schlogl"), "X", INF)
    assert (law.converged, law.half_width, codes(law)) == (False, 1, {"separate_wells"})
