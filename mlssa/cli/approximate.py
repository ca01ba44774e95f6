"""`mlssa approximate`."""

from __future__ import annotations

import argparse

import mlssa
from mlssa.cli import options
from mlssa.cli.outputs import add_outputs, check_outputs
from mlssa.cli.reporting import report
from mlssa.cli.terminal import Status, show_notices


def add_arguments(parser: argparse.ArgumentParser) -> None:
    question = parser.add_argument_group("question")
    options.add_quantities(question, "one or more quantities (default: every species)")
    options.add_times(
        question,
        "N evenly spaced times from 0 to T",
        "; inf for the steady state (default: a span that shows what the model does)",
        required=False,
    )
    options.add_model(parser)
    add_outputs(parser)


def run(args: argparse.Namespace) -> int:
    check_outputs(args)
    model, of, times = options.load_model(args), args.of, args.time
    show_notices(model.notices)
    of = of[0] if of and len(of) == 1 else of
    if args.points is not None:
        times = options.even_times(times or [_own_span(model, of)], args.points)
    result = mlssa.approximate(model, of, times[0] if times and len(times) == 1 else times)
    report(args, model, result)
    return Status.DONE


def _own_span(model: mlssa.Model, of: str | list[str] | None) -> float:
    times = mlssa.approximate(model, of).t
    assert isinstance(times, tuple)
    return times[-1]
