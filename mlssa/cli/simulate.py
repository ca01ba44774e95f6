"""`mlssa simulate`."""

from __future__ import annotations

import argparse
import sys
import warnings

import mlssa
from mlssa.cli import options
from mlssa.cli.outputs import add_outputs, check_outputs, write_outputs
from mlssa.cli.terminal import Status, show_notices, show_warning

_DEFAULT_POINTS = 101  # a hundred equal steps


class _Default(int):
    """Tells the default of one path, which --start overrides, from `--paths 1`."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=run)
    group = parser.add_argument_group("paths")
    options.add_times(group, points_more=f" (default: {_DEFAULT_POINTS})")
    meaning = "default: 1, or all those of --start"
    group.add_argument("--paths", type=int, default=_Default(1), metavar="N", help=meaning)
    group.add_argument(
        "--start",
        metavar="FILE",
        help="go on from the paths in a JSON file that simulate wrote. Times go on from their end",
    )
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
    options.add_number(group, "--tau", "STEP", "the step of tau-leap")
    options.add_model(parser, "--time T ")
    options.add_running(parser)
    add_outputs(parser)


def run(args: argparse.Namespace) -> int:
    from mlssa.model.internal import network_of, values_of
    from mlssa.model.quantity import parse_quantity
    from mlssa.results.streaming import csv_pieces, json_pieces
    from mlssa.sampling.arguments import whole
    from mlssa.sampling.execution.memory import check_memory

    check_outputs(args)
    model = options.load_model(args)
    start = None if args.start is None else mlssa.Trajectories.load(args.start)
    paths = len(start.counts) if start and isinstance(args.paths, _Default) else args.paths
    times, expressions = args.t, list(dict.fromkeys(args.of or ()))
    if len(times) == 1 or args.points is not None:
        points = _DEFAULT_POINTS if args.points is None else args.points
        # Check now, since the list of times alone may not fit in memory.
        sizes = whole("--paths", max(1, paths), 1), whole("--points", max(0, points), 0)
        check_memory(model, *sizes, args.workers)
        times = options.even_times(times, points)
        times = times if start is None else _moved_to(float(start.times[-1]), times)
    show_notices(model.notices, every=True)
    # Warn of a doubtful quantity before the run, and not after it.
    for expression in expressions:
        for notice in parse_quantity(expression, network_of(model), values_of(model)).notices:
            show_warning(notice.message)
    warnings.simplefilter("ignore", mlssa.MlssaWarning)  # Each is said once, here or as a notice.
    given = {"times": times, "paths": paths, "start": start, "of": expressions}
    result = options.call(mlssa.simulate, args, model=model, **given)
    show_notices((each for each in result.notices if each not in model.notices), every=True)
    if args.seed is None:
        print(f"mlssa: --seed {result.seed} repeats these paths.", file=sys.stderr)
    args.csv = args.csv or not (args.json or args.out or args.plot)
    write_outputs(
        args,
        text="",
        json=lambda: json_pieces(result, expressions, args.rules),
        csv=lambda: csv_pieces(result, expressions, args.rules),
        draw=lambda: result.plot(of=args.of),
    )
    return Status.DONE


def _moved_to(begin: float, times: list[float]) -> list[float]:
    """As many even times, from `begin` to the same end."""
    end = times[-1]
    if end <= begin:
        raise ValueError(f"--time must be after t = {begin:g}, where the paths of --start end.")
    # Rounded, so that a table shows 0.3 and not 0.30000000000000004.
    within = (float(f"{begin + (end - begin) * (time / end):.15g}") for time in times[1:-1])
    return [begin, *within, end]
