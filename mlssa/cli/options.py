"""The flags that several subcommands share, and their Python arguments."""

from __future__ import annotations

import argparse
import math
import re
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import mlssa
from mlssa.errors import as_float

if TYPE_CHECKING:
    from mlssa import Model


def add_model(parser: argparse.ArgumentParser, required_flags: str = "") -> None:
    # MODEL comes first in the usage line, since a flag that takes a list would swallow it.
    parser.usage = f"%(prog)s MODEL {required_flags}[options]"
    parser.add_argument(
        "model",
        metavar="MODEL",
        help="an SBML, COMBINE or Antimony file, a BioModels id, or an example such as "
        "gene_expression",
    )
    group = parser.add_argument_group("reading the model")
    group.add_argument(
        "--set",
        nargs="+",
        action="extend",
        type=_assignment,
        default=[],
        metavar="ID=VALUE",
        help="change parameters or initial counts",
    )
    group.add_argument(
        "--volume", type=number, metavar="LITRES", help="the size of the main compartment"
    )
    group.add_argument(
        "--system-size",
        type=lambda text: text if text == "auto" else number(text),
        metavar="N",
        help="molecules per unit of substance, or 'auto'",
    )
    add_law_reading(group)


def add_law_reading(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--negative-rates",
        choices=("error", "reverse", "zero"),
        help="what a law that turns negative does (default: error)",
    )
    group.add_argument(
        "--combinatorial", action="store_true", help="read mass-action X^2 as X*(X-1)"
    )
    group.add_argument(
        "--no-split-reversible",
        action="store_true",
        help="ignore the reversible flags, and take every law as written",
    )


def law_reading(args: argparse.Namespace) -> dict[str, Any]:
    return {
        "negative_rates": args.negative_rates,
        "combinatorial": args.combinatorial,
        "split_reversible": not args.no_split_reversible,
    }


def load_model(args: argparse.Namespace) -> Model:
    model = mlssa.load(
        args.model, system_size=args.system_size, volume=args.volume, **law_reading(args)
    )
    return model.with_values(dict(args.set)) if args.set else model


def add_quantities(group: argparse._ArgumentGroup, meaning: str, required: bool = False) -> None:
    group.add_argument(
        "--of", nargs="+", action="extend", required=required, metavar="EXPRESSION", help=meaning
    )


def add_times(
    group: argparse._ArgumentGroup, points_help: str, more_help: str = "", required: bool = True
) -> None:
    group.add_argument(
        "--time",
        "-t",
        nargs="+",
        action="extend",
        type=number,
        required=required,
        metavar="T",
        help="one time, or several in increasing order" + more_help,
    )
    group.add_argument("--points", type=int, metavar="N", help=points_help)


def even_times(times: list[float], points: int) -> list[float]:
    from mlssa.runtime.grids import MOST_STEPS
    from mlssa.sampling import arguments

    if len(times) != 1:
        raise ValueError("--points spreads times from 0 to one --time. Drop it, or give one time.")
    if points < 2:
        raise ValueError(f"--points must be at least 2, for time 0 and the end, not {points}.")
    if not 0 < times[0] < math.inf:
        raise ValueError(f"--time must be positive and finite, not {times[0]:g}.")
    return arguments.even_times(times[0], arguments.whole("--points", points, 2, MOST_STEPS + 1))


def add_running(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("running")
    group.add_argument("--seed", type=int, help="repeats a run (default: drawn and reported)")
    group.add_argument("--workers", type=int, metavar="N", help="threads (default: all cores)")
    group.add_argument("--no-progress", action="store_true", help="show no progress bar")
    return group


def add_time_limit(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--time-limit", type=number, metavar="SECONDS", help="then report the result so far"
    )


def running(args: argparse.Namespace) -> dict[str, Any]:
    progress = False if args.no_progress else None
    return {"seed": args.seed, "workers": args.workers, "progress": progress}


def add_estimator(
    parser: argparse.ArgumentParser, methods: tuple[str, ...]
) -> argparse._ArgumentGroup:
    """The flags of both `estimate` and `distribution`. Returns the group for the method."""
    add_time_limit(add_running(parser))
    group = parser.add_argument_group("method (whatever is left out is chosen)")
    group.add_argument("--method", choices=methods, default="auto", help="default: auto")
    group.add_argument("--tau0", type=number, metavar="STEP", help="the coarsest leap step")
    group.add_argument("--refinement", type=int, metavar="K", help="the ratio between steps")
    group.add_argument("--corrections", type=int, metavar="L", help="leap levels above the base")
    return group


def add_confidence(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--confidence", type=number, default=0.95, metavar="P", help="default: 0.95")


def estimator(args: argparse.Namespace) -> dict[str, Any]:
    ladder = (args.tau0, args.refinement, args.corrections)
    return running(args) | {
        "confidence": args.confidence,
        "method": args.method,
        "ladder": None if ladder == (None, None, None) else mlssa.Ladder(*ladder),
        "time_limit": args.time_limit,
    }


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number. Write numbers like 0.5 or 1e-3, and MODEL before the flags."
        ) from None
    if 0 < abs(value) < math.inf:
        return as_float(text, Decimal(text))
    # 1e400 is not to pass for the long run, nor 1e-400 for 0.
    if re.match("[^eE]*[1-9]", text):
        raise argparse.ArgumentTypeError(
            f"{text} is out of range. Keep its size between 1e-308 and 1e308."
        )
    return value


def _assignment(text: str) -> tuple[str, float]:
    id_, equals, value = text.rpartition("=")
    if not equals:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not ID=VALUE. Write it like k=2, and MODEL before the flags."
        )
    return id_.strip(), number(value)
