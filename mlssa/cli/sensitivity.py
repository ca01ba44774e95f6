"""`mlssa sensitivity`."""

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
        "--of",
        required=True,
        metavar="EXPRESSION",
        help="one quantity or statistic Q, such as D, 'D > 4000' or 'var(D)'",
    )
    question.add_argument(
        "--time", "-t", type=options.number, required=True, metavar="T", help="one time"
    )
    question.add_argument(
        "--parameters", nargs="+", action="extend", metavar="ID", help="default: all"
    )
    target = parser.add_argument_group("target")
    target.add_argument(
        "--rtol",
        type=options.number,
        default=0.01,
        metavar="R",
        help="the half-width of each parameter times its derivative, as a fraction of Q "
        "(default: 0.01)",
    )
    options.add_confidence(target)
    options.add_model(parser, "--of EXPRESSION --time T ")
    options.add_time_limit(options.add_running(parser))
    add_outputs(parser, details=True)


def run(args: argparse.Namespace) -> int:
    compute = functools.partial(
        mlssa.sensitivity,
        of=args.of,
        t=args.time,
        parameters=args.parameters,
        rtol=args.rtol,
        confidence=args.confidence,
        time_limit=args.time_limit,
        **options.running(args),
    )
    return run_and_report(args, compute)
