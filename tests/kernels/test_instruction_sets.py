import pytest

from mlssa._kernels import available, instruction_set, load_engine


def test_the_widest_set_is_the_default_and_the_baseline_is_always_there(monkeypatch):
    widths = []
    for name in available():
        monkeypatch.setenv("MLSSA_ISA", name)
        widths.append(load_engine().VECTOR_WIDTH)
    assert widths == sorted(set(widths), reverse=True)
    monkeypatch.delenv("MLSSA_ISA")
    assert instruction_set() == available()[0]
    assert available()[-1] == "baseline"


def test_forcing_a_set_that_cannot_run_names_those_that_can(monkeypatch):
    monkeypatch.setenv("MLSSA_ISA", "abacus")
    with pytest.raises(ValueError, match=r"'abacus'.*baseline"):
        load_engine()
