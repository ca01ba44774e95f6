import pytest

from mlssa.widgets import answer, previews, solving


@pytest.fixture(autouse=True)
def _quick(monkeypatch, request):
    """Drawing would take most of the time, and a busy machine must change nothing."""
    if "browser" in request.node.nodeid:
        return
    monkeypatch.setattr(answer, "_PAUSE_BEFORE_DRAWING", 0)
    monkeypatch.setattr(previews, "_ATTEMPTS", (("direct", 5, 120),))
    monkeypatch.setattr(solving, "_TRIAL_SECONDS", 60)
    monkeypatch.setattr(solving, "_SURE_SECONDS", 120)
    if "pictures" not in request.fixturenames:
        monkeypatch.setattr(answer, "picture", lambda scene: b"")


@pytest.fixture
def pictures():
    """Have the plots drawn."""
