import dataclasses
import math

import numpy as np
import pytest

from mlssa import Ladder


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ({"tau0": 0}, ValueError),
        ({"tau0": math.inf}, ValueError),
        ({"tau0": math.nan}, ValueError),
        ({"tau0": "0.1"}, TypeError),
        ({"refinement": 1}, ValueError),
        ({"refinement": 2.5}, TypeError),
        ({"corrections": -1}, ValueError),
        ({"corrections": True}, TypeError),
    ],
)
def test_a_bad_ladder_is_refused_by_the_name_of_its_fault(arguments, error):
    with pytest.raises(error, match=next(iter(arguments))):
        Ladder(**arguments)


def test_a_ladder_turns_numpy_numbers_into_plain_ones():
    ladder = Ladder(np.float32(0.5), np.int64(3), np.int8(0))
    assert repr(ladder) == "Ladder(tau0=0.5, refinement=3, corrections=0)"


@pytest.mark.parametrize(
    ("value", "half_width", "shown"),
    [
        (3714.1581, 0.98, "3714.16 ± 0.98"),
        (3714.1581, 0.998, "3714.2 ± 1.0"),
        (3714.1581, 123.4, "3714 ± 123"),
        (1_000_000_000.123, 0.05, "1000000000.123 ± 0.050"),
        (1.2345e-4, 2.1e-6, "0.0001234 ± 0.0000021"),
        (1.2346e-7, 2.1e-9, "1.235e-07 ± 2.1e-09"),
        (-0.0001, 0.5, "0.00 ± 0.50"),
        (250.0, 0.0, "250 ± 0"),
        (12.345678, math.inf, "12.35 ± ∞"),
        (math.nan, math.inf, "no estimate"),
    ],
)
def test_the_value_has_the_digits_that_its_error_bar_supports(single, value, half_width, shown):
    result = dataclasses.replace(single, value=value, half_width=half_width)
    assert str(result).splitlines()[0] == f"D at t = 1: {shown}"


def lines_of(text):
    return [" ".join(line.split()) for line in str(text).splitlines()]


def test_the_text_gives_the_interval_the_run_and_the_notices(single):
    lines = lines_of(single)
    assert "95% confidence interval: 3713.18 to 3715.14" in lines
    assert "Time taken: 0.25 s (129,256 paths, method unbiased, seed 999999999999999)" in lines
    assert "Warning: Level 2 has heavy tails." in lines


def test_the_details_give_the_plan_and_the_levels(single):
    lines = lines_of(single.details())
    assert "Three levels were cheapest." in lines
    assert "0 base 0.125 120,000 3187 840 3.5 45 yes" in lines
    assert "2 exact - 256 -2 0.5 - 20000 no" in lines


def test_a_missed_target_and_a_bias_are_spelled_out(single):
    text = str(dataclasses.replace(single, converged=False, bias=0.25))
    assert "target has not been reached" in text
    assert "bias of about 0.25" in text


def test_several_entries_print_as_a_table(course):
    assert "X 0.5 10.00 ± 0.50 9.50 to 10.50 2.5" in lines_of(course)
    assert "var(X) 0.5 4.00 ± 0.20 3.80 to 4.20 -" in lines_of(course)
    assert "Levels for X at t = 2." in course.details()


def test_the_frame_has_a_row_for_each_quantity_and_time(course):
    frame = course.to_frame()
    assert list(frame["of"]) == ["X"] * 3 + ["var(X)"] * 3
    assert list(frame["t"]) == [0, 0.5, 2] * 2
    assert list(frame.loc[4, ["value", "low", "high"]]) == [4, 3.8, 4.2]


@pytest.mark.parametrize(
    ("of", "t", "rows"),
    [
        (("A", "B"), 1.0, [["A", 1.0, 5.0], ["B", 1.0, 6.0]]),
        ("A", (1.0, 2.0), [["A", 1.0, 5.0], ["A", 2.0, 6.0]]),
    ],
)
def test_a_single_axis_is_labelled_as_quantities_or_as_times(single, of, t, rows):
    result = dataclasses.replace(single, of=of, t=t, value=np.array([5.0, 6.0]))
    assert result.to_frame()[["of", "t", "value"]].to_numpy().tolist() == rows
