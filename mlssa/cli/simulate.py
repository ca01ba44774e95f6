"""`mlssa simulate`."""

from __future__ import annotations

import argparse
import sys
import warnings

import mlssa
from mlssa.cli import options
from mlssa.cli.outputs import add_outputs, check_outputs, write_outputs
from mlssa.cli.terminal import Status, show_notices

_DEFAULT_POINTS = 101  # a hundred equal steps
_PLOTTED_PATHS = 20  # more would hide each other


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("paths")
    options.add_times(group, f"N evenly spaced times from 0 to T (default: {_DEFAULT_POINTS})")
    group.add_argument("--paths", type=int, default=1, metavar="N", help="default: 1")
    options.add_quantities(group, "the quantities to write and plot (default: every species)")
    group.add_argument(
        "--rules", action="store_true", help="also write each id that a rule defines"
    )
    group.add_argument(
        "--method",
        choices=("direct", "tau-leap", "hybrid"),
        default="direct",
        help="default: direct",
    )
    group.add_argument("--tau", type=options.number, metavar="STEP", help="the step of tau-leap")
    options.add_model(parser, "--time T ")
    options.add_running(parser)
    add_outputs(parser)


def run(args: argparse.Namespace) -> int:
    from mlssa.results.streaming import csv_pieces, json_pieces, window
    from mlssa.sampling.execution.memory import check_memory

    check_outputs(args)
    model = options.load_model(args)
    times, expressions = args.time, list(dict.fromkeys(args.of or ()))
    if len(times) == 1 or args.points is not None:
        points = _DEFAULT_POINTS if args.points is None else args.points
        # The list of times alone may be too much.
        check_memory(model, max(1, args.paths), max(0, points), args.workers)
        times = options.even_times(times, points)
    show_notices(model.notices, every=True)
    if expressions:
        # A misspelt quantity should not wait for the end of the run to be noticed.
        start = mlssa.simulate(model, [0.0], of=expressions, progress=False)
        for expression in expressions:
            start[expression]
        warnings.simplefilter("ignore", mlssa.MlssaWarning)  # Each has now been said once.
    result = mlssa.simulate(
        model, times, paths=args.paths, of=expressions, method=args.method, tau=args.tau,
        **options.running(args),
    )  # fmt: skip
    show_notices((each for each in result.notices if each not in model.notices), every=True)
    if args.seed is None:
        print(f"mlssa: --seed {result.seed} repeats these paths.", file=sys.stderr)
    args.csv = args.csv or not (args.json or args.out or args.plot)
    write_outputs(
        args,
        text="",
        json=lambda: json_pieces(result, expressions, args.rules),
        csv=lambda: csv_pieces(result, expressions, args.rules),
        draw=lambda: window(result, slice(_PLOTTED_PATHS)).plot(of=args.of, paths=_PLOTTED_PATHS),
    )
    return Status.DONE
