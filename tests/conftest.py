"""Keep the tests quick, and away from the user's cache, the user's settings and the network."""

import gc
import os
import socket

import pytest

_LOOPBACK = ("localhost", "127.0.0.1", "::1")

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
    """Mark as slow all but the first case of each test that is `slow_but_first`."""
    seen = set()
    for item in items:
        if item.get_closest_marker("slow_but_first"):
            if item.function in seen:
                item.add_marker("slow")
            seen.add(item.function)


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
        for name in ("MLSSA_BIOMODELS_URL", "MLSSA_MAX_EVENTS"):
            patch.delenv(name, raising=False)
        patch.setenv("no_proxy", ",".join(_LOOPBACK))
        patch.setattr(socket, "create_connection", connect_locally)
        yield


@pytest.fixture
def compiled(monkeypatch):
    """Compile the laws, as a user's run does."""
    monkeypatch.delenv("MLSSA_BACKEND")
