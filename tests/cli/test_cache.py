import json

import pytest

from tests.cli.command import mlssa, write_births


@pytest.mark.slow
@pytest.mark.usefixtures("compiled")
def test_a_run_adds_a_kernel_and_clearing_removes_it(tmp_path, monkeypatch):
    monkeypatch.setenv("MLSSA_CACHE_DIR", str(tmp_path / "cache"))
    assert mlssa("simulate", write_births(tmp_path), "--time", 1).returncode == 0
    assert json.loads(mlssa("cache", "--json").stdout)["entries"] == 1
    assert mlssa("cache", "clear").stdout.startswith(f"Removed 1 kernel from {tmp_path}")
    assert mlssa("cache", "show").stdout.startswith("0 kernels")
