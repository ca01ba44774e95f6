"""Run an estimator and report its result, whether it finished or was interrupted."""

from __future__ import annotations

import argparse
import dataclasses
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from mlssa.cli.options import load_model
from mlssa.cli.outputs import check_outputs, write_outputs
from mlssa.cli.terminal import Status, show_notices, with_flags
from mlssa.display.notices import notes
from mlssa.errors import Notice

if TYPE_CHECKING:
    from mlssa import Approximation, Distribution, Estimate, Model, Sensitivity

_WARNED_OF = ("long_run", "single_extreme", "name_read_as_formula", "rate_in_file_units")


def run_and_report(
    args: argparse.Namespace,
    compute: Callable[[Model], Estimate | Distribution | Sensitivity],
    **plot_options: Any,
) -> int:
    check_outputs(args)
    model = load_model(args)
    show_notices(model.notices)
    try:
        result = compute(model)
        status = Status.DONE if result.converged else Status.TARGET_NOT_REACHED
    except KeyboardInterrupt as interrupt:
        so_far = getattr(interrupt, "result", None)
        if so_far is None:
            raise
        print("Interrupted. This is the result so far.", file=sys.stderr)
        result, status = so_far, Status.INTERRUPTED
    report(args, model, result, **plot_options)
    return status


def report(
    args: argparse.Namespace,
    model: Model,
    result: Estimate | Distribution | Sensitivity | Approximation,
    **plot_options: Any,
) -> None:
    """The model's own notices have been shown."""
    from mlssa.results.storage import to_csv, to_json

    show_notices(n for n in result.notices if n not in model.notices and n.code not in _WARNED_OF)
    if args.csv:  # It has no place for them.
        show_notices(notes(result.notices), every=True)
    write_outputs(
        args,
        text=_printout(result, args.verbose),
        json=lambda: [to_json(result.to_dict())],
        csv=lambda: [to_csv(result.to_frame())],
        draw=lambda: result.plot(**plot_options),
    )


def _printout(result: Estimate | Distribution | Sensitivity | Approximation, verbose: bool) -> str:
    """What needs action is on standard error already."""
    said = [Notice(each.code, with_flags(each.message)) for each in notes(result.notices)]
    blocks = [dataclasses.replace(result._summary(), notices=said), verbose and result._details()]
    return "\n\n".join(str(block) for block in blocks if block) + "\n"
