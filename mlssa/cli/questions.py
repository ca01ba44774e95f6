"""The subcommands that ask one question of a model, and print the answer."""

from __future__ import annotations

import argparse
import dataclasses
import sys
from collections.abc import Callable
from typing import Any

import mlssa
from mlssa.cli import options
from mlssa.cli.options import add_number
from mlssa.cli.outputs import add_outputs, check_outputs, write_outputs
from mlssa.cli.terminal import Status, show_notices, with_flags
from mlssa.display.notices import notes
from mlssa.errors import Notice

# These notices were shown as warnings when the run began.
_WARNED_OF = ("long_run", "single_extreme", "name_read_as_formula", "rate_in_file_units")
_METHODS = ("auto", "master_equation", "unbiased", "adaptive", "direct")


def add_estimate(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=_estimate)
    question = parser.add_argument_group("question")
    examples = "one or more quantities, such as D, 'D > 4000' or 'var(D)/mean(D)'"
    options.add_quantities(question, examples, required=True)
    options.add_times(question, "; inf for the long run")

    target = parser.add_argument_group("target (default: --rtol 0.01)")
    add_number(target, "--half-width", "H", "of the confidence interval")
    add_number(target, "--rtol", "R", "the half-width as a fraction of the value")
    add_number(target, "--mse", "E", "the mean squared error, instead of the two above")
    _add_sampling(parser, target)

    method = _add_method(parser, (*_METHODS, "biased"))
    _add_ladder(method)
    meaning = "the share of the squared error allowed to the bias"
    add_number(method, "--bias-share", "SHARE", meaning)
    method.add_argument("--no-control-variates", action="store_true", help="use plain samples")

    output = add_outputs(parser, details=True)
    output.add_argument(
        "--plot-kind",
        dest="kind",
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


def _estimate(args: argparse.Namespace) -> int:
    times = args.t if args.points is None else options.even_times(args.t, args.points)
    if len(times) == 1 and args.kind == "course":
        raise ValueError("a time course needs several times. Add --points 21, for example.")
    args.of, args.t, args.ladder = _unlisted(args.of), _unlisted(times), _ladder(args)
    return _answer(args, mlssa.estimate)


def add_distribution(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=_distribution)
    question = parser.add_argument_group("question")
    examples = "one quantity, such as X or 'P + 2*D', or two for their joint distribution"
    options.add_quantities(question, examples, required=True)
    _add_one_time(question)
    target = parser.add_argument_group("target")
    add_number(target, "--half-width", "H", "of the band around the whole cdf", default=0.01)
    _add_sampling(parser, target).required = False  # `_distribution` looks for it after --of.
    _add_ladder(_add_method(parser, _METHODS))

    output = add_outputs(parser, details=True)
    output.add_argument(
        "--plot-kind",
        dest="kind",
        choices=("cdf", "pmf"),
        default="cdf",
        help="default: cdf, with its band. Two quantities always get a heat map",
    )
    meaning = "bars in a pmf, or bins along a heat map (default: one for each count that fits)"
    add_number(output, "--bins", "N", meaning, int)
    output.add_argument(
        "--no-rate-equations", action="store_true", help="plot no deterministic value"
    )


def _distribution(args: argparse.Namespace) -> int:
    if args.model is None:  # In "--of X MODEL", the flag has taken both.
        if len(args.of) < 2:
            raise ValueError("MODEL is missing. Give it before the flags.")
        args.model = args.of.pop()
    if len(args.of) > 2:
        raise ValueError(f"--of takes one quantity or two, not {len(args.of)}.")
    if args.bins is not None:  # It is checked now, and not after a long run.
        from mlssa.plotting.distributions import checked_bins
        from mlssa.plotting.heat_maps import checked_side_bins

        is_joint = len(args.of) == 2
        args.bins = checked_side_bins(args.bins) if is_joint else checked_bins(args.bins, args.kind)
    args.of, args.ladder = _unlisted(args.of), _ladder(args)
    return _answer(args, mlssa.distribution)


def add_sensitivity(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=lambda args: _answer(args, mlssa.sensitivity))
    examples = "one quantity or statistic Q, such as D, 'D > 4000' or 'var(D)'"
    question = parser.add_argument_group("question")
    question.add_argument("--of", required=True, metavar="EXPRESSION", help=examples)
    _add_one_time(question)
    options.add_list(question, "--parameters", metavar="ID", help="default: all")
    target = parser.add_argument_group("target")
    meaning = "the half-width of each parameter times its derivative, as a fraction of Q"
    add_number(target, "--rtol", "R", meaning, default=0.01)
    _add_sampling(parser, target)
    _add_method(parser, _METHODS)
    add_outputs(parser, details=True)


def add_approximate(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=lambda args: _answer(args, _approximation))
    question = parser.add_argument_group("question")
    options.add_quantities(question, "one or more quantities (default: every species)")
    more = "; inf for the steady state (default: a span that shows what the model does)"
    options.add_times(question, more, required=False)
    options.add_model(parser)
    add_outputs(parser)


def _approximation(model: mlssa.Model, of: Any, t: Any, points: int | None) -> mlssa.Approximation:
    of = _unlisted(of)
    if points is not None:
        t = options.even_times(t or [mlssa.approximate(model, of)._times[-1].item()], points)
    return mlssa.approximate(model, of, _unlisted(t))


def _add_one_time(group: options.Group) -> None:
    meaning = "one time, or inf for the long run"
    group.add_argument("--time", "-t", required=True, help=meaning, **options.TIME)


def _add_sampling(parser: argparse.ArgumentParser, target: options.Group) -> argparse.Action:
    """The flags of every question that may be answered by sampling. Returns the argument MODEL."""
    add_number(target, "--confidence", "P", "", default=0.95)
    model = options.add_model(parser, "--of EXPRESSION --time T ")
    running = options.add_running(parser)
    add_number(running, "--time-limit", "SECONDS", "then report the result so far")
    return model


def _add_method(parser: argparse.ArgumentParser, methods: tuple[str, ...]) -> options.Group:
    group = parser.add_argument_group("method (whatever is left out is chosen)")
    meaning = "default: auto. master_equation samples no paths"
    group.add_argument("--method", choices=methods, default="auto", help=meaning)
    return group


def _add_ladder(group: options.Group) -> None:
    add_number(group, "--tau0", "STEP", "the coarsest leap step")
    add_number(group, "--refinement", "K", "the ratio between steps", int)
    add_number(group, "--corrections", "L", "leap levels above the base", int)


def _ladder(args: argparse.Namespace) -> mlssa.Ladder:
    return mlssa.Ladder(args.tau0, args.refinement, args.corrections)


def _unlisted(values: list[Any] | None) -> Any:
    """A flag with one value asks for a result without that axis."""
    return values[0] if values and len(values) == 1 else values


def _answer(args: argparse.Namespace, question: Callable[..., Any]) -> int:
    """Ask the question of the model, and report the result even if the run is interrupted."""
    from mlssa.results.storage import to_csv, to_json

    check_outputs(args)
    model = options.load_model(args)
    show_notices(model.notices)
    try:
        result = options.call(question, args, model=model)
        status = Status.DONE if getattr(result, "converged", True) else Status.TARGET_NOT_REACHED
    except KeyboardInterrupt as interrupt:
        if (result := getattr(interrupt, "result", None)) is None:
            raise
        print("Interrupted. This is the result so far.", file=sys.stderr)
        status = Status.INTERRUPTED

    show_notices(n for n in result.notices if n not in model.notices and n.code not in _WARNED_OF)
    if args.csv:  # A table has no place for notes.
        show_notices(notes(result.notices), every=True)
    # The printout has only the notes, since the other notices went to standard error.
    said = [Notice(each.code, with_flags(each.message)) for each in notes(result.notices)]
    blocks = [dataclasses.replace(result._summary(), notices=said)]
    blocks += [result._details()] if args.verbose else []
    args.of = None  # The plot chooses among the quantities itself.
    write_outputs(
        args,
        text="\n\n".join(map(str, blocks)) + "\n",
        json=lambda: [to_json(result.to_dict())],
        csv=lambda: [to_csv(result.to_frame())],
        draw=lambda: options.call(result.plot, args),
    )
    return status
