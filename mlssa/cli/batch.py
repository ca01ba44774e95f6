"""`mlssa batch`: run a table of jobs."""

from __future__ import annotations

import argparse
import contextlib
import functools
from pathlib import Path
from typing import Any

import mlssa
from mlssa.cli import options
from mlssa.cli.terminal import Status
from mlssa.errors import MlssaError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=run)
    parser.epilog = (
        "The table needs the columns model, of and t. It may have half_width, rtol, mse, method, "
        "seed, system_size, volume, time_limit and label. Any other column, or set:NAME, sets the "
        "parameter or initial count of that name. Run the same command again to resume."
    )
    parser.add_argument("table", type=Path, metavar="JOBS", help="a CSV, TSV or .xlsx table")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="RESULTS", help="the CSV file to write"
    )
    running = parser.add_argument_group("running")
    running.add_argument(
        "--seed", type=int, default=0, help="from which missing seeds derive (default: 0)"
    )
    where = running.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="threads (default: all cores)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, tcp://HOST:PORT")
    running.add_argument("--no-progress", action="store_true", help="report no progress")
    reading = parser.add_argument_group("reading a table that is ambiguous")
    reading.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark")
    reading.add_argument("--encoding", metavar="NAME", help="the code page, such as cp1251")
    reading.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    options.add_law_reading(parser.add_argument_group("reading every model"))


def run(args: argparse.Namespace) -> int:
    from mlssa.batch.batches import Batch
    from mlssa.batch.checking import check_table
    from mlssa.batch.dispatch import JobRunner
    from mlssa.batch.jobs import FAILED, UNCONVERGED
    from mlssa.batch.journal import open_journal
    from mlssa.batch.output import Output, destination
    from mlssa.batch.progress import Progress
    from mlssa.batch.table import Dialect, read_table

    progress = Progress(not args.no_progress)
    table = read_table(args.table, Dialect(args.encoding, args.decimal, args.sheet))
    for note in table.notes:
        progress.say(note)
    out = destination(args.out, args.table)
    with (
        _workers(args) as workers,
        contextlib.closing(JobRunner(workers)) as runner,
        open_journal(out.with_name(out.name + ".journal")) as journal,
    ):
        output = Output(out, journal, progress.say)
        load = functools.partial(options.call, mlssa.load, args)
        entries, mistakes = check_table(table, args.table.parent, load, args.seed)
        counts = Batch(table, entries, output, progress).run(runner, mistakes)
    if counts[FAILED]:
        return Status.FAILED
    return Status.TARGET_NOT_REACHED if counts[UNCONVERGED] else Status.DONE


def _workers(args: argparse.Namespace) -> contextlib.AbstractContextManager[Any]:
    if args.scheduler is None:
        return contextlib.nullcontext(args.workers)
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: pip install 'mlssa[dask]'.") from None
    try:
        return Client(args.scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise MlssaError(
            f"cannot reach a Dask scheduler at {args.scheduler!r} ({error}). "
            "Check that it runs, and give its address as tcp://HOST:PORT."
        ) from None
