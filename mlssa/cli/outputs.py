"""Write a result to standard output, to a file and as a plot."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TABLE_SUFFIXES = (".csv", ".json")
_PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")


def add_outputs(parser: argparse.ArgumentParser, details: bool = False) -> argparse._ArgumentGroup:
    """`details` says whether the result has details for --verbose to show."""
    group = parser.add_argument_group("output")
    formats = group.add_mutually_exclusive_group()
    formats.add_argument("--json", action="store_true", help="print JSON")
    formats.add_argument("--csv", action="store_true", help="print CSV")
    group.add_argument("--out", "-o", type=_path, metavar="FILE", help="write a .csv or .json file")
    group.add_argument("--plot", type=_path, metavar="FILE", help="draw a .png, .pdf or .svg file")
    parser.set_defaults(verbose=False)
    if details:
        meaning = "also print the plan, the levels and the notices about the method"
        group.add_argument("--verbose", "-v", action="store_true", help=meaning)
    return group


def _path(text: str) -> Path:
    return Path(text).expanduser()


def check_outputs(args: argparse.Namespace) -> None:
    """Refuse now what would otherwise fail after a long run."""
    for flag, path, suffixes in (
        ("--out", args.out, _TABLE_SUFFIXES),
        ("--plot", args.plot, _PLOT_SUFFIXES),
    ):
        if path is not None and (problem := _problem(path, suffixes, _path(args.model))):
            raise ValueError(f"{flag} {path}: {problem}")


def _problem(path: Path, suffixes: Collection[str], model: Path) -> str | None:
    if path.is_dir():
        return "this is a folder. Name a file in it."
    if path.suffix.lower() not in suffixes:
        return f"the name must end in one of {', '.join(suffixes)}."
    folder = path.resolve().parent
    if not folder.is_dir():
        return f"there is no folder {path.parent}. Create it first."
    if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        return "writing there is not permitted. Choose another place."
    if path.resolve() == model.resolve():
        return "this is the model's own file. Choose another name."
    return None


def write_outputs(
    args: argparse.Namespace,
    *,
    text: str,
    json: Callable[[], Iterable[str]],
    csv: Callable[[], Iterable[str]],
    draw: Callable[[], Axes],
) -> None:
    """Print `text`, unless a flag asks for JSON or CSV instead, and write the files asked for.

    `json` and `csv` give their text in pieces, which are written as they come.
    """
    from mlssa.files import replacing

    # The files are written even if printing fails, and printing comes first in case they fail.
    try:
        for piece in json() if args.json else csv() if args.csv else [text]:
            sys.stdout.write(piece)
    finally:
        if args.out:
            with (
                replacing(args.out) as draft,
                draft.open("w", encoding="utf-8", newline="") as file,
            ):
                file.writelines(json() if args.out.suffix.lower() == ".json" else csv())
        if args.plot:
            from matplotlib import pyplot

            pyplot.switch_backend("agg")  # never open a window
            figure = draw().figure.figure
            with replacing(args.plot) as draft, draft.open("wb") as picture:
                figure.savefig(picture, format=args.plot.suffix[1:].lower(), dpi=200)
            pyplot.close(figure)
