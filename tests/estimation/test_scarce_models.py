"""The truths of the stiff study's fast, scarce species. No test here needs a hybrid path."""

import numpy as np
import pytest
from scipy import stats

import mlssa
from validation.known import first
from validation.random_models.cases import FLUCTUATION_KINDS, LEAST_SPREAD
from validation.random_models.quantities import KINDS
from validation.random_models.scarce import SCARCE_FAMILIES, two_scales
from validation.random_models.scarce.two_scales import TwoScales
from validation.random_models.truth import cached_truth

# A right truth fails a comparison with exact paths this rarely.
FALSE_ALARM = 1e-6
PATHS = 4000
DRAWS = [(family, seed) for seed in range(3) for family in SCARCE_FAMILIES]


def drawn(family, seed):
    return SCARCE_FAMILIES[family](np.random.default_rng([seed, *family.encode()]))


def law_of(network):
    ((law,),) = cached_truth(network, [network.end]).laws.values()
    return law


@pytest.mark.mostly_slow(quick_every=12)
@pytest.mark.parametrize(("family", "seed"), DRAWS)
def test_a_truth_agrees_with_exact_paths_at_a_low_speed(family, seed):
    network = drawn(family, seed).at(20)
    (name,), law = network.observed, law_of(network)
    found = mlssa.simulate(network.model(), [network.end], paths=PATHS, seed=1, workers=1)
    # The number of paths at or under each count is binomial.
    counts = law.states[0]
    below = (found[name] <= counts).sum(axis=0)
    chances = law.cdf(first, counts).clip(0, 1 - 1e-12)
    tails = stats.binom.cdf(below, PATHS, chances), stats.binom.sf(below - 1, PATHS, chances)
    assert np.min(tails) > FALSE_ALARM / (2 * len(counts))


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("family", "seed"), DRAWS)
def test_solving_at_a_capped_speed_is_within_its_stated_error(family, seed, monkeypatch):
    unscaled, faster = drawn(family, seed), 10 * two_scales.MOST_SOLVED_SPEED
    network = unscaled.at(faster)
    monkeypatch.setattr(two_scales, "MOST_SOLVED_SPEED", faster)
    capped, whole = law_of(network), law_of(unscaled.at(faster))
    rng = np.random.default_rng(seed)
    for quantity in filter(None, (KINDS[k].draw(rng, "x", capped) for k in FLUCTUATION_KINDS)):
        value, influence = quantity.solve(capped)
        spread = max(np.sqrt(capped.probabilities @ influence**2), LEAST_SPREAD)
        # The error falls as one over the speed, so this gap is nine tenths of it at any speed.
        assert abs(value - quantity.solve(whole)[0]) < 0.9 * network.error * spread


@pytest.mark.parametrize("speed", [1e2, 1e9])
def test_two_molecules_that_bind_have_the_law_of_detailed_balance(speed):
    fast = {"A + B -> F": "3*A*B", "F -> A + B": "F"}
    pairs = TwoScales(1, "F", {"F": (0, 2)}, fast, implied={"A": "2 - F", "B": "2 - F"})
    weights = np.array([1, 3 * 4, 3 * 4 * 3 / 2])
    assert law_of(pairs.at(speed)).probabilities == pytest.approx(weights / weights.sum())
