import pytest

from tests.sampling.models import INSTRUCTION_SETS, force_engine


@pytest.fixture(params=INSTRUCTION_SETS)
def every_instruction_set(request, monkeypatch):
    monkeypatch.setenv("MLSSA_ISA", request.param)


@pytest.fixture(params=["lanes", "sparse"])
def both_engines(request, monkeypatch):
    force_engine(monkeypatch, request.param)
