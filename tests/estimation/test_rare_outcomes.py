"""Outcomes that carry much of the variance, on so few paths that a run may meet none."""

import functools

import pytest
from scipy import stats

from tests.estimation.checks import assert_meets_target, estimate
from tests.sampling.models import model
from validation.known import first, mass_action
from validation.master_equation import Channel, solve


def chain_law(up, down, start, t, limit):
    """Of a count that moves by one at these rates."""
    channels = [Channel((1,), lambda x, t: up(x[0])), Channel((-1,), lambda x, t: down(x[0]))]
    return solve(channels, (start,), [t], (limit,))[0]


def logistic(name, birth, crowding):
    return {f"{name} -> 2 {name}": birth, f"{name} ->": 1, f"2 {name} -> {name}": crowding}


@functools.cache
def logistic_law(birth, crowding, founders, t):
    limit = round(1.3 * (birth - 1) / crowding) + 100
    return chain_law(lambda x: birth * x, lambda x: x + crowding * x * (x - 1), founders, t, limit)


def assert_holds(result, law, is_rare, plus=0):
    """The truth is the law's mean `plus` that of any other term."""
    truth = law.mean(first) + plus
    assert_meets_target(result)
    assert abs(result.value - truth) < 2.3 * result.half_width, f"{truth}\n{result}"
    # Met or not, the outcome adds this to a path's variance, and no control predicts it.
    hidden = law.mean(lambda x: is_rare(x[0]) * (x[0] - law.mean(first)) ** 2)
    paths = sum(level.paths for level in result.levels)
    assert result.std_error > 0.5 * (hidden / paths) ** 0.5, str(result)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_lineage_may_die_out_beside_unrelated_scarce_species(seed):
    law = logistic_law(3, 0.001, 6, 8)
    assert law.mean(first) == pytest.approx(1996.55, abs=0.005)
    rates = logistic("X", 3, 0.001) | {"A -> B": 100, "B -> A": 100}
    beside = mass_action({"X": 6, "A": 10, "B": 0}, rates)
    assert_holds(estimate(beside, "X", 8, half_width=2, seed=seed), law, lambda x: x == 0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_one_of_two_lineages_may_die_out_alone(seed):
    both = mass_action({"X": 3, "Y": 12}, logistic("X", 9, 0.001) | logistic("Y", 9, 0.02))
    result = estimate(both, "X + Y", 2, half_width=60, seed=seed)
    other = logistic_law(9, 0.02, 12, 2).mean(first)
    assert_holds(result, logistic_law(9, 0.001, 3, 2), lambda x: x == 0, plus=other)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_gene_may_switch_itself_on(seed):
    law = chain_law(lambda x: 547 * (0.05 + x**4 / (273.5**4 + x**4)), lambda x: x, 204, 8.6, 900)
    assert law.mean(first) == pytest.approx(27.718, abs=0.0005)
    gene = model({"X": 204}, ["-> X: 547*(0.05 + X^4/(273.5^4 + X^4))", "X -> : X"])
    assert_holds(estimate(gene, "X", 8.6, rtol=0.002, seed=seed), law, lambda x: x > 250)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("seed", range(4))
def test_a_dwindling_population_may_cross_its_allee_threshold(seed):
    # The rate equations are stable near 1 and 800, and unstable near 200.
    rates = {"-> X": 1, "X ->": 1, "2 X -> 3 X": 1 / 160, "3 X -> 2 X": 1 / 160_000}
    law = chain_law(
        lambda x: 1 + x * (x - 1) / 160, lambda x: x + x * (x - 1) * (x - 2) / 160_000, 140, 8, 1300
    )
    result = estimate(mass_action({"X": 140}, rates), "X", 8, half_width=0.06, seed=seed)
    assert_holds(result, law, lambda x: x > 200)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_state_too_shallow_to_hold_amplified_paths_is_allowed_for(seed):
    # Stable near 130 and 950. The upper state holds real paths for the whole run.
    rates = {"-> X": 317.7, "X ->": 3.426, "2 X -> 3 X": 7.963e-3, "3 X -> 2 X": 5.096e-6}
    law = chain_law(
        lambda x: 317.7 + 7.963e-3 * x * (x - 1),
        lambda x: 3.426 * x + 5.096e-6 * x * (x - 1) * (x - 2),
        392, 30, 1400,
    )  # fmt: skip
    result = estimate(mass_action({"X": 392}, rates), "X", 30, half_width=0.8, seed=seed)
    assert_holds(result, law, lambda x: x > 500)


UNRELATED = {f"U{k}": 0 for k in range(40)}
# Each adds to X's 100 arrivals, on under one path in a thousand.
HIDDEN_SOURCES = {
    # N is Poisson(100·t), so it spends P(N(1) > n)/100 at n.
    "odd counts": (
        {"N": 0}, ["-> N: 100", "-> X: 2e6*(N > 137)*(N - 2*floor(N/2))"],
        2e4 * stats.poisson.sf(range(139, 199, 2), 100).sum(),
    ),
    # Z's mean has settled at 1e-5 when the window opens.
    "late window": ({"Z": 0}, ["-> Z: 1e-3", "Z -> : 100*Z", "-> X: 3e6*Z*(time > 0.8)"], 6),
    "beside likelier ones": (
        {"Z": 0} | UNRELATED,
        ["-> Z: 1e-4", "-> X: 1e5*Z", *(f"-> {u}: 0.05" for u in UNRELATED)], 5,
    ),
    # A is Poisson(t/100), so A·(A − 1) has mean t²/10,000.
    "two firings": ({"A": 0}, ["-> A: 0.01", "-> X: 5e4*A*(A - 1)"], 5 / 3),
}  # fmt: skip


@pytest.mark.mostly_slow(quick_every=7)
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("source", HIDDEN_SOURCES)
def test_a_hidden_source_widens_the_interval_of_a_short_run(source, seed):
    species, laws, added = HIDDEN_SOURCES[source]
    result = estimate(
        model({"X": 0} | species, ["-> X: 100", *laws]), "X", 1, half_width=0.5, seed=seed,
        progress=lambda so_far: sum(level.paths for level in so_far.levels) < 5000,
    )  # fmt: skip
    assert abs(result.value - 100 - added) < 2.3 * result.half_width < 3000, str(result)
