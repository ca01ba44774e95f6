import pytest

from mlssa import _kernels
from mlssa._kernels import available, instruction_set, load_engine


def test_the_widest_set_is_the_default(monkeypatch):
    widths = []
    for name in available():
        monkeypatch.setenv("MLSSA_ISA", name)
        widths.append(load_engine().VECTOR_WIDTH)
    assert widths == sorted(set(widths), reverse=True)
    monkeypatch.delenv("MLSSA_ISA")
    assert widths[0] == load_engine().VECTOR_WIDTH


def test_forcing_a_set_that_cannot_run_names_those_that_can(monkeypatch):
    monkeypatch.setenv("MLSSA_ISA", "abacus")
    with pytest.raises(ValueError, match=rf"'abacus'.*{available()[-1]}"):
        load_engine()


def test_forcing_a_set_that_was_not_built_says_how_to_build_it(monkeypatch):
    monkeypatch.setattr(_kernels, "available", lambda: ("avx2",))
    monkeypatch.setenv("MLSSA_ISA", "baseline")
    with pytest.raises(ValueError, match=r"not built.*pip install"):
        instruction_set()


def test_a_build_for_a_newer_processor_says_how_to_build_for_this_one(monkeypatch):
    monkeypatch.setattr(_kernels, "available", tuple)
    with pytest.raises(ImportError, match=r"newer processor.*pip install"):
        instruction_set()
