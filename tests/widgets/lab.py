"""Open the explorer in a real JupyterLab, on loopback, in headless Chromium."""

import contextlib
import json
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CELL = "import mlssa\n\nexplorer = mlssa.widgets.Explorer()\nexplorer"
PICTURE = "img.mlssa-picture"
_QUIET_BROWSER = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_QUIET_SERVER = [
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    "--LabApp.extension_manager=readonly",
    "--LabApp.expose_app_in_browser=True",
]


def find_browser():
    names = (os.environ.get("MLSSA_BROWSER", "chromium"), "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)


@contextlib.contextmanager
def open_explorer(theme="JupyterLab Light", width=1400, height=1500):
    """Yield a Playwright locator of the explorer, ready for use."""
    from playwright.sync_api import sync_playwright

    with (
        tempfile.TemporaryDirectory() as folder,
        _serve(Path(folder), theme) as address,
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=find_browser(), args=_QUIET_BROWSER) as browser,
    ):
        page = browser.new_page(viewport={"width": width, "height": height})
        page.set_default_timeout(90_000)
        page.goto(address)
        page.wait_for_function(
            "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus == 'idle'"
        )
        page.evaluate("window.jupyterapp.shell.collapseLeft()")
        # Playwright would await the command's promise, with no timeout.
        page.evaluate("void window.jupyterapp.commands.execute('notebook:run-all-cells')")
        explorer = page.locator(".mlssa-explorer")
        explorer.locator(PICTURE).wait_for()
        yield explorer


def fill(explorer, label, text):
    box = explorer.get_by_label(label, exact=True)
    box.fill(text)
    box.press("Tab")


def press(explorer, name):
    explorer.get_by_role("button", name=name, exact=True).click()


def upload(explorer, path):
    with explorer.page.expect_file_chooser() as chooser:
        explorer.get_by_role("button", name="Upload").click()
    chooser.value.set_files(path)


def slider(explorer, label):
    return explorer.locator(".widget-slider", has_text=label).get_by_role("slider")


@contextlib.contextmanager
def _serve(folder, theme):
    """Run a server that reads none of the user's settings, and yield the notebook's address."""
    import nbformat  # It takes seconds to import, which the quick tests need not pay.

    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(CELL)], metadata=kernel)
    nbformat.write(notebook, folder / "explorer.ipynb")
    settings = folder / "lab" / "user-settings" / "@jupyterlab" / "apputils-extension"
    settings.mkdir(parents=True)
    for name, values in (("notification", {"fetchNews": "false"}), ("themes", {"theme": theme})):
        (settings / f"{name}.jupyterlab-settings").write_text(json.dumps(values))
    token = secrets.token_hex()
    homes = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = os.environ | dict.fromkeys(homes, str(folder)) | {"JUPYTER_TOKEN": token}
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--ip=127.0.0.1", "--port=0"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--allow-root")
    log = folder / "server.log"
    with log.open("w") as output:
        server = subprocess.Popen(
            command + _QUIET_SERVER, cwd=folder, env=environment, stdout=output, stderr=output
        )
    try:
        port = _port(server, folder, log)
        yield f"http://127.0.0.1:{port}/lab/tree/explorer.ipynb?token={token}"
    finally:
        server.terminate()
        try:
            server.wait(20)
        except subprocess.TimeoutExpired:
            server.kill()
            server.wait()


def _port(server, folder, log):
    deadline = time.monotonic() + 90
    while server.poll() is None and time.monotonic() < deadline:
        if "is running at" in log.read_text():
            return json.loads(next(folder.glob("jpserver-*.json")).read_text())["port"]
        time.sleep(0.1)
    raise RuntimeError(f"JupyterLab did not start:\n{log.read_text()}")
