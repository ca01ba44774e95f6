"""Rewrite the manual's printouts and the tutorial's figures, by running the pages' own examples.

From the checkout: python -m docs.images.regenerate [PAGE ...]
The tutorial downloads its model from BioModels, unless that is in the cache.
"""

import contextlib
import sys
import tempfile
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt

from tests import pages

_WIDEST_LINE = 92  # characters: the site and GitHub both show this many without scrolling


def regenerate(page: Path) -> None:
    printouts = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block, printed in pages.run(page):
            if block.mark.startswith("printed"):
                printouts[block.span] = _wrapped(printed)
            if block.image and block.image.startswith("images/tutorial-"):
                plt.savefig(page.parent / block.image, dpi=110)
            plt.close("all")
    text = page.read_text("utf-8")
    for (start, end), printout in reversed(printouts.items()):
        text = text[:start] + printout + text[end:]
    page.write_text(text, "utf-8")


def _wrapped(printed: str) -> str:
    """As a terminal would wrap it. A row of a table, which has runs of spaces, stays whole."""
    lines = [
        line if "  " in line else textwrap.fill(line, _WIDEST_LINE, break_on_hyphens=False)
        for line in printed.splitlines()
    ]
    return "\n".join(lines) + "\n"


def main() -> None:
    plt.switch_backend("Agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or pages.DOCS.glob("*.md"):
        if any(block.mark.startswith("printed") for block in pages.blocks(page)):
            regenerate(page)


if __name__ == "__main__":
    main()
