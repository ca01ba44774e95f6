"""Read the command line, run a subcommand, and turn each failure into a message and a status."""

from __future__ import annotations

import argparse
import os
import sys
import warnings
from collections.abc import Sequence

import mlssa
from mlssa.cli import batch, cache, inspect, questions, simulate
from mlssa.cli.terminal import Status, accept_any_encoding, show_error, show_warning
from mlssa.errors import MlssaError

# Each function adds the subcommand's flags, and sets `run` to what carries it out.
_COMMANDS = {
    "estimate": (
        questions.add_estimate,
        "estimate means, probabilities and other statistics, with error bars",
    ),
    "distribution": (questions.add_distribution, "estimate the whole distribution of a quantity"),
    "sensitivity": (questions.add_sensitivity, "rank the parameters by their effect on a quantity"),
    "approximate": (
        questions.add_approximate,
        "solve the rate equations, with the linear noise approximation",
    ),
    "simulate": (simulate.add_arguments, "write sample paths as CSV"),
    "inspect": (inspect.add_arguments, "show how a model was read, or why it cannot be"),
    "batch": (batch.add_arguments, "run a table of jobs"),
    "cache": (cache.add_arguments, "show or clear the compiled kernels"),
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mlssa",
        description="Multi-level Monte Carlo for stochastic reaction networks.",
        epilog="Try: mlssa estimate gene_expression --of D --time 1 --half-width 1",
    )
    parser.add_argument("--version", action="version", version=f"mlssa {mlssa.__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, (add_arguments, purpose) in _COMMANDS.items():
        # An abbreviation in someone's script would break when a later flag shared its start.
        command = commands.add_parser(
            name, help=purpose, description=purpose.capitalize() + ".", allow_abbrev=False
        )
        add_arguments(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    accept_any_encoding()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            status = _run(argv)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return Status.INTERRUPTED
    except BrokenPipeError:
        _drop_unwritten_output()
        return Status.PIPE_CLOSED
    except OSError as error:
        show_error(f"{error.filename}: {error.strerror}." if error.filename else str(error))
        _drop_unwritten_output()
        return Status.FAILED
    except (ValueError, TypeError) as error:
        show_error(str(error))
        return Status.WRONG_USAGE
    except (MlssaError, ImportError, MemoryError) as error:
        show_error(str(error) or "out of memory. Ask for fewer paths or times.")
        return Status.FAILED
    return status


def _run(argv: Sequence[str] | None) -> int:
    parser = build_parser()
    try:
        args = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if args.command is None:
        parser.print_help(sys.stderr)
        return Status.WRONG_USAGE
    return args.run(args)


def _drop_unwritten_output() -> None:
    """Python would try to write it again as it exits, and print an error of its own."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
