"""The study in validation/tuning, which must import mlssa in a process of its own."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_the_study_tells_constants_that_matter_from_those_that_do_not():
    """A row's weight is in all counted work, no job has a vast share, and all jobs have seeds."""
    patterns = ["sampling.cost.ROW", "allocation._VAST", "arguments._SEED_LIMIT"]
    sample = ["--main=3", "--stiff=0", "--features=0", "--figures=0", "--seconds=10"]
    printed = subprocess.run(
        [sys.executable, "-m", "validation.tuning", *patterns, *sample],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    assert "Of 3 constants: 1 clear," in printed
    assert "Nothing:\n- estimation.statistics.allocation._VAST\n" in printed
    assert "Not read:\n- sampling.arguments._SEED_LIMIT\n" in printed
