"""`mlssa cache`."""

from __future__ import annotations

import argparse
import json

import mlssa
from mlssa.cli.terminal import Status


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=run)
    parser.add_argument(
        "action", nargs="?", choices=("show", "clear"), default="show", help="default: show"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> int:
    from mlssa.display.text import counted

    info = mlssa.cache_info()
    if args.action == "clear":
        removed = mlssa.clear_cache()
        facts = {"removed": removed}
        text = f"Removed {counted(removed, 'kernel')} from {info.path}"
    else:
        facts = {"entries": info.entries, "bytes": info.bytes}
        text = f"{counted(info.entries, 'kernel')}, {info.bytes / 1e6:.1f} MB, in {info.path}"
    print(json.dumps({"path": str(info.path), **facts}) if args.json else text)
    return Status.DONE
