import socket
from pathlib import Path

import pytest

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
# What each must have shown, from a formula or from the notebook's own promise.
EXPECTED = {
    "1_getting_started": "X at t = 10: 63.",
    "2_the_paper": "K_PP (MAPK-PP) at t = 250 seconds: 268",
    "3_biomodels": "goes on with enzyme_cycle",
    "4_explorer": "half_width",
    "5_noise_and_distributions": "Distribution of X at t = 3",
    "6_time_to_extinction": "Distribution of first_time(I == 0)",
    "7_steady_noise": "fano(M)  inf",
    "8_what_controls_the_cascade": "alpha9: predicted +1.4%",
    "9_a_genetic_switch": "Joint distribution of U and V in the long run",
}


@pytest.fixture
def offline(monkeypatch):
    """Point BioModels at a port that is ours, and on which nothing listens."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        monkeypatch.setenv("MLSSA_BIOMODELS_URL", f"http://127.0.0.1:{reserved.getsockname()[1]}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield


@pytest.mark.slow
@pytest.mark.usefixtures("offline", "compiled")
@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_offline_and_shows_its_result(path, tmp_path):
    # These take seconds to import, which the quick tests need not pay.
    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output.get("text") or output["data"]["text/plain"] for output in outputs]
    assert EXPECTED[path.stem] in "\n".join(shown)
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]
