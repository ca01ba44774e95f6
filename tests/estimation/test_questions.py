"""A slice of the coverage study of path statistics, the long run and sensitivities."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from validation.known_answers import KNOWN, findings
from validation.random_models.questions import cases, report, study
from validation.random_models.questions.families import KINDS

# These forget their start quickly and have short paths, so every run should converge.
FAMILIES = ("outbreak", "two_stage_gene", "self_repression", "assigned_start")
# In half-widths. This is six standard errors, so that no seed fails by chance.
LARGEST_MISS = 3
LOOSENED = 3  # times each target, since these tests run on the interpreter
NO_HURRY = 100  # seconds


@pytest.mark.mostly_slow(quick_every=5)
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("kind", KINDS)
def test_a_family_s_first_case_holds_its_truth(kind, family):
    case = cases.draw_case(kind, next(i for i in count() if cases.family_of(kind, i) == family))
    targets = {k: LOOSENED * v for k, v in case.arguments.items() if k in ("rtol", "half_width")}
    record, _ = study.run(replace(case, arguments=case.arguments | targets), 0, NO_HURRY)
    assert record.get("error") is None
    assert record["converged"]
    assert np.isfinite([record["value"], record["half_width"]]).all()
    assert [str(each) for each in report.intervals_of([record]) if each.miss > LARGEST_MISS] == []


@pytest.mark.parametrize("name", ["gene", "toggle switch"])
def test_a_known_gradient_is_found(name):
    found = findings(KNOWN[name], NO_HURRY, loosened=10)
    assert [each for each in found if not (each.converged and each.miss <= LARGEST_MISS)] == []
