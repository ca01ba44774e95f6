"""Quick forms of validation/dsmts.py and validation/biomodels_values.py."""

import pytest

from validation import biomodels_values, dsmts

CASES = sorted(path.parent for path in dsmts.DEFAULT_FOLDER.glob("*/*-results.csv"))


@pytest.mark.mostly_slow(quick_every=9)
@pytest.mark.skipif(not CASES, reason="the stochastic test suite is not beside this checkout")
@pytest.mark.parametrize("folder", CASES, ids=lambda folder: folder.name)
def test_a_case_of_the_stochastic_test_suite_has_its_exact_moments(folder):
    case = dsmts.Case(folder)
    models = case.models()
    paths = 300 if case.means.max() > 5000 else 2000
    for model in models:
        assert case.direct(model, paths, workers=1).passed
    assert case.multilevel(models[-1], 0.1, workers=1) < dsmts.LIMIT


@pytest.mark.parametrize("entry", [188, 478, 612])
def test_a_biomodels_entry_has_the_means_of_two_other_simulators(entry):
    if not biomodels_values.DEFAULT_FOLDER.is_dir():
        pytest.skip("the BioModels entries are not beside this checkout")
    rows = list(biomodels_values.compare(biomodels_values.DEFAULT_FOLDER, entry, 200, 1))
    assert rows
    for name, _, _, gap in rows:
        assert abs(gap) < biomodels_values.LIMIT, name
