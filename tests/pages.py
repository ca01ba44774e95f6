"""Find the examples in a page of the manual, and run them as its reader would."""

import contextlib
import io
import re
import shlex
from dataclasses import dataclass
from pathlib import Path

from mlssa.cli.main import main

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
_BLOCK = re.compile(
    r"(?:^<!-- (?P<mark>[^\n]*) -->\s*)?^```(?P<language>\w*)\n(?P<text>.*?)^```\n"
    r"(?:\n!\[[^\n]*\]\((?P<image>[^)]+)\))?",
    re.MULTILINE | re.DOTALL,
)


@dataclass(frozen=True)
class Block:
    """A fenced block, the comment just above it, and the picture just below it."""

    language: str
    text: str
    mark: str
    image: str | None
    span: tuple[int, int]  # of the text in the page

    @property
    def commands(self):
        """The arguments of each call of `mlssa` in a shell example."""
        lines = self.text.splitlines() if self.language in ("sh", "bash") else []
        return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("mlssa ")]

    @property
    def runs(self):
        return self.mark != "not run" and bool(self.language in ("python", "csv") or self.commands)


def blocks(page):
    return [
        Block(found["language"], found["text"], found["mark"] or "", found["image"], found.span(3))
        for found in _BLOCK.finditer(page.read_text("utf-8"))
    ]


def run(page):
    """Yield each block once it has run in the working folder, with the last output so far."""
    names, printed = {}, ""
    for block in blocks(page):
        if block.runs:
            with contextlib.redirect_stdout(io.StringIO()) as output:
                _run_block(block, page, names)
            printed = output.getvalue()
        yield block, printed


def _run_block(block, page, names):
    if block.language == "python":
        exec(compile(block.text, page.name, "exec"), names)
    if block.language == "csv":
        Path("jobs.csv").write_text(block.text, "utf-8")
    for arguments in block.commands:
        assert main(arguments) == 0, f"mlssa {shlex.join(arguments)}"
