"""`mlssa estimate`."""

from __future__ import annotations

import argparse
import functools

import mlssa
from mlssa.cli import options
from mlssa.cli.outputs import add_outputs
from mlssa.cli.reporting import run_and_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    question = parser.add_argument_group("question")
    examples = "one or more quantities, such as D, 'D > 4000' or 'var(D)/mean(D)'"
    options.add_quantities(question, examples, required=True)
    options.add_times(question, "N evenly spaced times from 0 to T", "; inf for the long run")

    target = parser.add_argument_group("target (default: --rtol 0.01)")
    for flag, metavar, meaning in (
        ("--half-width", "H", "of the confidence interval"),
        ("--rtol", "R", "the half-width as a fraction of the value"),
        ("--mse", "E", "the mean squared error, instead of the two above"),
    ):
        target.add_argument(flag, type=options.number, metavar=metavar, help=meaning)
    options.add_confidence(target)

    options.add_model(parser, "--of EXPRESSION --time T ")
    method = options.add_estimator(parser, ("auto", "unbiased", "biased", "adaptive", "direct"))
    method.add_argument(
        "--bias-share",
        type=options.number,
        metavar="SHARE",
        help="the share of the squared error allowed to the bias",
    )
    method.add_argument("--no-control-variates", action="store_true", help="use plain samples")

    output = add_outputs(parser, details=True)
    output.add_argument(
        "--plot-kind",
        choices=("value", "course", "levels"),
        help="default: value for one time, course for several",
    )
    output.add_argument(
        "--spread", action="store_true", help="plot bands of one and two standard deviations"
    )
    output.add_argument(
        "--panels",
        action=argparse.BooleanOptionalAction,
        help="plot each quantity in a panel of its own (default: where one would be crowded)",
    )
    output.add_argument(
        "--no-rate-equations", action="store_true", help="plot no deterministic solution"
    )


def run(args: argparse.Namespace) -> int:
    times = args.time if args.points is None else options.even_times(args.time, args.points)
    if len(times) == 1 and args.plot_kind == "course":
        raise ValueError("a time course needs several times. Add --points 21, for example.")
    compute = functools.partial(
        mlssa.estimate,
        of=args.of[0] if len(args.of) == 1 else args.of,
        t=times[0] if len(times) == 1 else times,
        half_width=args.half_width,
        rtol=args.rtol,
        mse=args.mse,
        bias_share=args.bias_share,
        control_variates=not args.no_control_variates,
        **options.estimator(args),
    )
    return run_and_report(
        args, compute, kind=args.plot_kind, spread=args.spread, panels=args.panels,
        rate_equations=not args.no_rate_equations,
    )  # fmt: skip
