"""Chances of extinction, against the formulas for branching processes."""

import math

import pytest

from mlssa.codegen.runnable import Runnable
from mlssa.deterministic.mean_field import checked_start
from mlssa.estimation.rare_event_bounds.lineages import extinctions
from tests.sampling.models import model

GROWTH = ["X -> 2 X: 3*X", "X -> : X", "2 X -> X: 0.001*X*(X - 1)"]


def chances(species, laws):
    """By the names of the species that each extinction removes, in alphabetical order."""
    runnable = Runnable(model(species, laws))
    start, found = checked_start(runnable), {}
    for chance, after in extinctions(runnable, start):
        assert not after[after != start].any()
        lost = sorted(name for row, name in enumerate(species) if after[row] != start[row])
        found[" ".join(lost)] = chance
    return found


def near(expected, rel=1e-6):
    return pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize("founders", [1, 6, 30])
@pytest.mark.parametrize(("birth", "death"), [(3, 1), (1.05, 1), (2e-3, 1e-6)])
def test_n_founders_die_out_as_in_the_gambler_s_ruin(birth, death, founders):
    laws = [f"X -> 2 X: {birth}*X", f"X -> : {death}*X", "2 X -> X: 0.001*X*(X - 1)"]
    assert chances({"X": founders}, laws) == near({"X": (death / birth) ** founders}, 1e-5)


@pytest.mark.parametrize("death", [1, 2])
def test_a_lineage_that_does_not_outgrow_its_deaths_is_sure_to_die_out(death):
    assert chances({"X": 4}, ["X -> 2 X: X", f"X -> : {death}*X"]) == near({"X": 1}, 1e-3)


def test_a_birth_of_twins_gives_the_root_of_a_cubic():
    # 2q = 1 + q³
    found = chances({"X": 3}, ["X -> 3 X: X", "X -> : X"])
    assert found == near({"X": ((math.sqrt(5) - 1) / 2) ** 3})


def test_an_outbreak_fails_with_chance_one_over_r0_for_each_case():
    laws = ["S + I -> 2 I: 0.004*S*I", "I -> R: I"]
    assert chances({"S": 1000, "I": 3, "R": 0}, laws) == near({"I": 4.0**-3})


@pytest.mark.parametrize(("adults", "juveniles"), [(3, 0), (0, 4), (2, 5)])
def test_a_lineage_may_multiply_through_a_second_stage(adults, juveniles):
    laws = ["X -> X + J: 4*X", "X -> : X", "J -> X: 6*J", "J -> : 2*J"]
    # Three juveniles in four mature, so adults in effect give birth at rate 3.
    adult = 1 / 3
    juvenile = 1 / 4 + 3 / 4 * adult
    found = chances({"X": adults, "J": juveniles}, laws)
    assert [*found.values()] == near([adult**adults * juvenile**juveniles])


def test_founders_may_be_dormant():
    found = chances({"X": 0, "S": 5}, [*GROWTH, "S -> X: 3*S", "S -> : S"])
    assert found == near({"S": (1 / 4 + 3 / 4 / 3) ** 5})


@pytest.mark.parametrize(
    ("species", "laws"),
    [
        ({"A": 7, "B": 3}, ["A -> B: 100*A", "B -> A: 100*B"]),
        ({"A": 2}, ["-> A: 2", "A -> : A"]),
        ({"A": 1}, []),
        ({"A": 2}, ["X -> X + A: X", "A -> : A"]),
    ],
    ids=["exchange", "inflow", "inert", "product"],
)
def test_other_scarce_species_need_not_die_with_it(species, laws):
    assert chances(species | {"X": 6}, laws + GROWTH)["X"] == near(3.0**-6)


def test_separate_lineages_each_have_their_own_chance():
    found = chances({"X": 6, "Y": 2}, [*GROWTH, "Y -> 2 Y: 5*Y", "Y -> : Y"])
    assert found == near({"X": 3.0**-6, "Y": 5.0**-2})


@pytest.mark.parametrize(
    ("species", "laws"),
    [({"X": 0}, GROWTH), ({"X": 3}, ["X -> 2 X: X"]), ({"X": 3}, ["-> X: 5", "X -> : X"])],
    ids=["no founders", "no deaths", "no births"],
)
def test_there_may_be_no_lineage_to_lose(species, laws):
    assert chances(species, laws) == {}


@pytest.mark.parametrize("inflow", [1e-6, 3, 20])
def test_immigrants_keep_a_lineage_from_dying_out(inflow):
    """Its stationary count is negative binomial, and so seldom 0."""
    (chance,) = chances({"X": 4}, [f"-> X: {inflow}", "X -> 2 X: 0.1*X", "X -> : X"]).values()
    none = 0.9 ** (inflow / 0.1)
    assert none * (1 - 1e-5) < chance < 100 * none
