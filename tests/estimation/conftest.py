import time
from types import SimpleNamespace

import pytest

from mlssa.questions.long_run import trials
from mlssa.sampling.execution import progress


@pytest.fixture(autouse=True)
def _at_any_pace(monkeypatch):
    """A callback sees every state of a run, and a busy machine does not use up a time limit."""
    monkeypatch.setattr(progress, "_REPORT_SECONDS", 0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(perf_counter=time.process_time))


@pytest.fixture
def brief_search(monkeypatch):
    monkeypatch.setattr(trials, "_WORK", 1e8)
