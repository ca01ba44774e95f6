"""The paper's tables, against an independent program's values for the same levels."""

import pytest

from mlssa import Ladder
from validation import paper
from validation.known import REFERENCES
from validation.tables import BIAS_SHARES, LEVEL_TABLES

pytestmark = pytest.mark.usefixtures("compiled")

# Tables 7 and 12 show that 1/27 costs about the same as 1/9.
GOOD_STEPS = (pytest.approx(1 / 9), pytest.approx(1 / 27))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "half_width"), [("gene_expression", 3), ("predator_prey", 1), ("mapk_cascade", 0.6)]
)
def test_levels_match_tables_3_9_and_15(name, half_width):
    result, table = paper.plain_ladder(name, half_width), LEVEL_TABLES[name]
    assert result.ladder == table.ladder
    assert not any(level.controlled for level in result.levels)
    for level, known in zip(result.levels, table.reference, strict=True):
        assert paper.level_agrees(level, *known), f"{known}\n{result}"
    assert sum(level.mean for level in result.levels) == pytest.approx(result.value)
    assert result.half_width <= half_width


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("name", "half_width"), [("gene_expression", 5), ("predator_prey", 1.5)])
def test_the_chosen_base_step_is_that_of_tables_7_and_11(name, half_width):
    options = {"method": "unbiased", "ladder": Ladder(refinement=3), "control_variates": False}
    assert paper.run(name, half_width=half_width, **options).ladder.tau0 in GOOD_STEPS


@pytest.mark.parametrize(
    ("name", "guess"),
    [
        ("gene_expression", 1),
        ("gene_expression", 1 / 9),
        ("gene_expression", 1 / 243),
        ("predator_prey", 3),
    ],
)
def test_the_search_recovers_from_a_poor_guess(name, guess):
    assert paper.searched_tau0(name, guess) in GOOD_STEPS


@pytest.mark.slow
@pytest.mark.parametrize("share", BIAS_SHARES)
def test_adaptive_meets_its_mse_for_each_share_of_table_13(share):
    mse, seeds = 9, 12
    results = paper.adaptive_runs(share, mse, seeds)
    for result in results:
        assert result.converged
        assert result.std_error**2 <= (1 - share) * mse
        assert result.bias**2 <= share * mse
    # At worst the squared errors sum to mse × χ²(12), which passes 44 once in 70,000 times.
    assert paper.squared_error(results)[0] < mse * 44 / seeds


def test_a_biased_ladder_gives_its_finest_leap_and_reports_the_rest():
    means = [mean for mean, _ in LEVEL_TABLES["gene_expression"].reference]
    result = paper.run(
        "gene_expression", half_width=100, method="biased", ladder=Ladder(1 / 9, 3, 2)
    )
    assert result.value == pytest.approx(sum(means[:3]), abs=paper.STRAY * result.std_error)
    assert result.bias == pytest.approx(sum(means[3:]), rel=0.15)
    assert result.interval[0] < sum(means) < result.interval[1]


@pytest.mark.mostly_slow
@pytest.mark.parametrize("name", REFERENCES)
def test_the_defaults_agree_with_the_reference_and_beat_exact_paths(name):
    result = paper.run(name, half_width=0.3)
    assert result.value == pytest.approx(REFERENCES[name][2], abs=paper.STRAY * 0.3 / 1.96)
    assert result.converged
    assert result.bias == 0
    assert result.saving > 10
