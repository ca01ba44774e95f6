"""`mlssa distribution`."""

from __future__ import annotations

import argparse
import functools

import mlssa
from mlssa.cli import options
from mlssa.cli.outputs import add_outputs
from mlssa.cli.reporting import run_and_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    question = parser.add_argument_group("question")
    question.add_argument(
        "--of", required=True, metavar="EXPRESSION", help="one quantity, such as X or 'P + 2*D'"
    )
    question.add_argument(
        "--time",
        "-t",
        type=options.number,
        required=True,
        metavar="T",
        help="one time, or inf for the long run",
    )
    target = parser.add_argument_group("target")
    target.add_argument(
        "--half-width",
        type=options.number,
        default=0.01,
        metavar="H",
        help="of the band around the whole cdf (default: 0.01)",
    )
    options.add_confidence(target)
    options.add_model(parser, "--of EXPRESSION --time T ")
    options.add_estimator(parser, ("auto", "unbiased", "adaptive", "direct"))
    output = add_outputs(parser, details=True)
    output.add_argument(
        "--plot-kind", choices=("cdf", "pmf"), default="cdf", help="default: cdf, with its band"
    )
    output.add_argument(
        "--bins",
        type=int,
        metavar="N",
        help="bars in a pmf (default: one for each count that fits)",
    )
    output.add_argument(
        "--no-rate-equations", action="store_true", help="plot no deterministic value"
    )


def run(args: argparse.Namespace) -> int:
    if args.bins is not None:
        from mlssa.plotting.distributions import checked_bins

        checked_bins(args.bins, args.plot_kind)  # now, and not after a long run
    compute = functools.partial(
        mlssa.distribution,
        of=args.of,
        t=args.time,
        half_width=args.half_width,
        **options.estimator(args),
    )
    solved = not args.no_rate_equations
    return run_and_report(args, compute, kind=args.plot_kind, bins=args.bins, rate_equations=solved)
