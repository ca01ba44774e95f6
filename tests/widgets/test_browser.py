"""One visit to the explorer in real JupyterLab, since starting it takes most of the time."""

import json
import re
from pathlib import Path

import pytest

from mlssa import Model, Reaction
from tests.widgets import lab

pytestmark = pytest.mark.skipif(
    lab.find_browser() is None, reason="needs Chromium on PATH, or named by MLSSA_BROWSER"
)


def number_shown(explorer):
    return float(re.search(r" t = \S+: (\S+) ±", explorer.inner_text())[1])


@pytest.mark.slow
@pytest.mark.usefixtures("compiled")
def test_a_user_loads_slides_downloads_stops_and_recovers_from_a_broken_file(tmp_path):
    name = "<b>$births$</b>"
    model = Model({"X": 0}, {"rate": 100 / 3}, [Reaction("-> X", rate="rate")], name=name)
    (tmp_path / "births.xml").write_text(model.to_sbml())
    (tmp_path / "broken.xml").write_text(model.to_sbml()[:300])

    with lab.open_explorer() as explorer:
        explorer.get_by_placeholder("BioModels id or path").fill(str(tmp_path / "births.xml"))
        explorer.page.keyboard.press("Enter")
        explorer.get_by_text(name, exact=True).wait_for()
        explorer.locator("img.mlssa-paths.mlssa-mean").wait_for()

        lab.fill(explorer, "Time", "3")
        lab.press(explorer, "Value")
        explorer.get_by_text("Mean of X at t = 3:").wait_for()
        explorer.get_by_text("Done.").wait_for()
        assert number_shown(explorer) == pytest.approx(100, rel=0.03)
        assert "with_values" not in explorer.inner_text()

        lab.slider(explorer, "rate").press("ArrowRight")
        explorer.get_by_text("{'rate': 34.9}").wait_for()
        with explorer.page.expect_download() as download:
            explorer.get_by_role("link", name="JSON").click()
        saved = json.loads(Path(download.value.path()).read_text())
        assert saved["value"] == pytest.approx(3 * 34.9, rel=0.03)

        lab.press(explorer, "Distribution")
        explorer.get_by_text("Distribution of X at t = 3").wait_for()
        lab.slider(explorer, "rate").press("ArrowRight")
        explorer.get_by_text("{'rate': 36.5}").wait_for()
        assert "no paths were sampled" in explorer.inner_text()
        lab.press(explorer, "Value")

        lab.upload(explorer, tmp_path / "broken.xml")
        assert "Could not load broken.xml" in explorer.get_by_role("alert").inner_text()
        explorer.get_by_text("Advanced", exact=True).click()
        explorer.get_by_role("combobox", name="Method").select_option("direct")
        lab.fill(explorer, "Quantity", "first_time(X >= 35)")
        lab.fill(explorer, "Fraction of value", "0.000001")
        explorer.get_by_text("This target would take about").wait_for()
        lab.press(explorer, "Stop")
        explorer.get_by_text("Stopped.").wait_for()
        assert number_shown(explorer) == pytest.approx(35 / 36.5, rel=0.2)
