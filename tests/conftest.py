"""Keep the tests quick, and away from the user's cache, the user's settings and the network."""

import gc
import os
import socket
from collections import Counter

import pytest

_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_WITH_BOTH_SOLVERS = {
    "master_equation", "release", "widgets", "test_docs.py", "test_docstrings.py",
    "test_notebooks.py",
}  # fmt: skip

# The tests' workers already fill the cores. NumPy reads this when it is first imported.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What the imports create is never garbage, so the collector need not go through it."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark as slow the cases of a `mostly_slow` test that are not to stay in the quick set."""
    cases_seen = Counter()
    for item in items:
        if mark := item.get_closest_marker("mostly_slow"):
            if cases_seen[item.function] % mark.kwargs.get("quick_every", len(items)):
                item.add_marker("slow")
            cases_seen[item.function] += 1


@pytest.fixture(scope="session", autouse=True)
def _isolated(tmp_path_factory):
    # Workers of pytest-xdist have sibling folders, and share kernels through the parent.
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    connect = socket.create_connection

    def connect_locally(address, *args, **options):
        if address[0] not in _LOOPBACK:
            pytest.fail(f"a test tried to reach {address[0]}")
        return connect(address, *args, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLSSA_CACHE_DIR", str(shared / "cache"))
        # Each new shape of law would take two seconds to compile. See the fixture `compiled`.
        patch.setenv("MLSSA_BACKEND", "interpreted")
        # Most tests are of paths, on models so small that "auto" would solve them instead.
        patch.setenv("MLSSA_ONLY_PATHS", "1")
        for name in ("MLSSA_BIOMODELS_URL", "MLSSA_MAX_EVENTS"):
            patch.delenv(name, raising=False)
        patch.setenv("no_proxy", ",".join(_LOOPBACK))
        patch.setattr(socket, "create_connection", connect_locally)
        yield


@pytest.fixture(scope="module", autouse=True)
def _auto_as_users_have_it(request, _isolated):
    with pytest.MonkeyPatch.context() as patch:
        if any(part in _WITH_BOTH_SOLVERS for part in request.path.parts):
            patch.delenv("MLSSA_ONLY_PATHS")
        yield


@pytest.fixture
def compiled(monkeypatch):
    """Compile the laws, as a user's run does."""
    monkeypatch.delenv("MLSSA_BACKEND")
