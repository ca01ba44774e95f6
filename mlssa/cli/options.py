"""The flags that several subcommands share, and their Python arguments."""

from __future__ import annotations

import argparse
import inspect
import math
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any, TypeVar

import mlssa
from mlssa.errors import as_float

T = TypeVar("T")
Group = argparse._ArgumentGroup


def call(function: Callable[..., T], args: argparse.Namespace, **given: Any) -> T:
    """Call `function` with each flag that has the name of one of its arguments, and with `given`.

    A flag `--no-x` stands for `x=False`.
    """
    flags, names = vars(args), inspect.signature(function).parameters
    arguments = {name: flags[name] for name in names if name in flags}
    arguments |= {name: False for name in names if flags.get(f"no_{name}")}
    return function(**arguments | given)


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


# How every subcommand reads a value of --time.
TIME: dict[str, Any] = {"dest": "t", "type": number, "metavar": "T"}


def add_number(
    group: Group, flag: str, metavar: str, meaning: str, kind: Any = number, default: Any = None
) -> None:
    if default is not None:
        meaning = f"{meaning} (default: {default})" if meaning else f"default: {default}"
    group.add_argument(flag, type=kind, default=default, metavar=metavar, help=meaning)


def add_list(group: Group, *flags: str, **details: Any) -> None:
    """A flag that takes several values, and may be repeated."""
    group.add_argument(*flags, nargs="+", action="extend", **details)


def add_model(parser: argparse.ArgumentParser, required_flags: str = "") -> argparse.Action:
    """Returns the argument MODEL."""
    # MODEL comes first in the usage line, since a flag that takes a list would swallow it.
    parser.usage = f"%(prog)s MODEL {required_flags}[options]"
    model = parser.add_argument(
        "model",
        metavar="MODEL",
        help="an SBML, COMBINE or Antimony file, a BioModels id, or an example such as "
        "gene_expression",
    )
    group = parser.add_argument_group("reading the model")
    meaning = "change parameters or initial counts"
    add_list(group, "--set", type=_assignment, default=[], metavar="ID=VALUE", help=meaning)
    add_number(group, "--volume", "LITRES", "the size of the main compartment")
    group.add_argument(
        "--system-size",
        type=lambda text: text if text == "auto" else number(text),
        metavar="N",
        help="molecules per unit of substance, or 'auto'",
    )
    add_law_reading(group)
    return model


def add_law_reading(group: Group) -> None:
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


def load_model(args: argparse.Namespace) -> mlssa.Model:
    model = call(mlssa.load, args, source=args.model)
    return model.with_values(dict(args.set)) if args.set else model


def add_quantities(group: Group, meaning: str, required: bool = False) -> None:
    add_list(group, "--of", required=required, metavar="EXPRESSION", help=meaning)


def add_times(group: Group, more: str = "", required: bool = True, points_more: str = "") -> None:
    """`more` is added to the help for --time, and `points_more` to that for --points."""
    meaning = f"one time, or several in increasing order{more}"
    add_list(group, "--time", "-t", required=required, help=meaning, **TIME)
    add_number(group, "--points", "N", f"N evenly spaced times from 0 to T{points_more}", int)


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


def add_running(parser: argparse.ArgumentParser) -> Group:
    group = parser.add_argument_group("running")
    group.add_argument("--seed", type=int, help="repeats a run (default: drawn and reported)")
    group.add_argument("--workers", type=int, metavar="N", help="threads (default: all cores)")
    group.add_argument("--no-progress", action="store_true", help="show no progress bar")
    return group


def _assignment(text: str) -> tuple[str, float]:
    id_, equals, value = text.rpartition("=")
    if not equals:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not ID=VALUE. Write it like k=2, and MODEL before the flags."
        )
    return id_.strip(), number(value)
