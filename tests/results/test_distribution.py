import dataclasses
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose


def test_the_pmf_is_the_steps_of_the_cdf(die):
    assert_allclose(die.pmf, [0, 0.1, 0.2, 0, 0.3, 0.4])


def test_a_quantile_is_the_least_possible_value_that_reaches_it(die):
    assert die.quantile([0, 0.1, 0.11, 0.1 + 0.2, 0.31, 1]).tolist() == [2, 2, 3, 3, 5, 6]
    assert type(die.quantile(0.5)) is float


@pytest.mark.parametrize("q", [-0.1, 50, math.nan, [0.5, 2]])
def test_a_quantile_outside_zero_to_one_is_refused(die, q):
    with pytest.raises(ValueError, match="between 0 and 1"):
        die.quantile(q)


def test_the_band_stays_within_zero_and_one(die):
    frame = die.to_frame()
    assert_allclose(frame["cdf_low"], [0, 0, 0.15, 0.15, 0.45, 0.85])
    assert_allclose(frame["cdf_high"], [0.15, 0.25, 0.45, 0.45, 0.75, 1])


def test_the_text_does_not_bound_a_quantile_that_the_band_leaves_open(die):
    lines = [" ".join(line.split()) for line in str(die).splitlines()]
    assert "50% 5 5 to 6" in lines
    assert "97.5% 6 6 or more" in lines


def test_a_run_with_no_samples_says_so(die):
    empty = dataclasses.replace(die, values=np.empty(0), cdf=np.empty(0), half_width=math.inf)
    assert "no estimate" in str(empty)
    assert math.isnan(empty.quantile(0.5))
