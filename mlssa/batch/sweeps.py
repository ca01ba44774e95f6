"""`sweep`: one estimate for each combination of values."""

from __future__ import annotations

import contextlib
import itertools
import numbers
import os
import secrets
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mlssa.batch import jobs
from mlssa.batch.columns import RESULTS, SET_PREFIX
from mlssa.batch.dispatch import JobRunner, run_entries
from mlssa.batch.jobs import FAILED, MISTAKES, Entry, Outcome
from mlssa.batch.journal import open_journal
from mlssa.batch.progress import Progress
from mlssa.errors import MlssaWarning, as_float
from mlssa.model.internal import network_of
from mlssa.model.model import Model
from mlssa.sampling.arguments import is_sequence


def sweep(
    model: Model,
    of: str | Sequence[str],
    t: Any,
    values: Mapping[str, Any] | pd.DataFrame | Sequence[Mapping[str, Any]],
    *,
    seed: int | None = None,
    workers: Any = None,
    progress: bool | None = None,
    journal: str | os.PathLike[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Estimate `of` at `t` for many parameter values or initial counts.

    The model is compiled once. A combination that fails is recorded as failed and the others go
    on, with one warning at the end.

    Args:
        model: The model, from `load` or `Model`.
        of: A quantity or a list of them, as in `estimate`.
        t: A time, an increasing sequence of times, or `math.inf` for the long run.
        values: A mapping from ids to lists gives every combination, with the last id changing
            fastest. A DataFrame or a list of mappings gives one combination for each row. There, a
            missing value means the model's own, and a column `label` is carried along.
        seed: Each combination's seed derives from this and from its values. By default a fresh one
            is drawn, or 0 is taken if there is a journal.
        workers: A number of threads, a `concurrent.futures.Executor` or a Dask `Client`. The
            results do not depend on it.
        progress: None shows a bar on a terminal or in a notebook. True also writes lines where the
            output goes to a log, and False shows nothing.
        journal: A file that keeps each finished combination, so that the same call resumes. With
            a longer `time_limit`, only those that met the limit run again.
        **options: Other arguments of `estimate`, such as `rtol`, `method` or `time_limit`. They
            apply to each combination.

    Returns:
        A table with a row for each combination, quantity and time. Its columns are the swept
            values, then `of` and `t` if they are lists, and then `value`, `half_width_reached`,
            `std_error`, `converged`, `seed_used`, `status`, `message`, `seconds` and `solver`.

    Raises:
        ValueError: If an id is unknown or an argument is wrong. Nothing has run by then.
        KeyboardInterrupt: On Ctrl-C. Its `result` is the table so far.

    Examples:
        >>> import mlssa
        >>> model = mlssa.load("gene_expression")
        >>> table = mlssa.sweep(model, "M", t=1, values={"k_transcription": [21, 42]}, seed=1)
        >>> [round(value, -1) for value in table["value"]]
        [20.0, 40.0]
    """
    if not (progress is None or isinstance(progress, bool)):
        raise TypeError(f"the progress of a sweep must be None, True or False, not {progress!r}.")
    of = list(of) if is_sequence(of) else of
    t = list(t) if is_sequence(t) else t
    jobs.check_arguments(model, {"of": of, "t": t, "seed": seed, **options})
    arguments = {"of": of, "t": np.asarray(t, dtype=float).tolist()}
    for name, option in options.items():
        # NumPy's numbers become Python's, so that their type does not change a job's key.
        arguments[name] = option.item() if isinstance(option, np.generic) else option
    if seed is None:
        seed = secrets.randbits(64) if journal is None else 0
    table = _table(values)
    ids = _ids(model, table)
    numbered = table[list(ids.values())].itertuples(name=None)
    rows = (dict(zip(ids, row, strict=True)) for _, *row in numbered)
    entries = jobs.note_repeats([_entry(model, row, arguments, int(seed)) for row in rows])

    with contextlib.ExitStack() as stack:
        runner = stack.enter_context(contextlib.closing(JobRunner(workers)))
        record = None if journal is None else stack.enter_context(open_journal(Path(journal)))
        outcomes = record.outcomes_for(entries) if record else {}
        try:
            run_entries(entries, outcomes, runner, record, Progress(progress))
        except KeyboardInterrupt as interrupt:
            so_far = [entry.outcome(outcomes) for entry in entries]
            interrupt.result = _frame(table, arguments, so_far)  # type: ignore[attr-defined]
            raise
    results = [entry.outcome(outcomes) for entry in entries]
    if failures := [outcome.message for outcome in results if outcome.status == FAILED]:
        message = f"{len(failures)} of {len(results)} combinations failed. The first: {failures[0]}"
        warnings.warn(message, MlssaWarning, stacklevel=2)
    return _frame(table, arguments, results)


def _table(values: Any) -> pd.DataFrame:
    if isinstance(values, pd.DataFrame):
        return values
    if isinstance(values, Mapping):
        axes = [_axis(id_, axis) for id_, axis in values.items()]
        return pd.DataFrame(list(itertools.product(*axes)), columns=list(values))
    if isinstance(values, Iterable):
        rows = list(values)
        if all(isinstance(row, Mapping) for row in rows):
            return pd.DataFrame([{id_: _cell(id_, row[id_]) for id_ in row} for row in rows])
    raise TypeError(
        "values must be a grid such as {'k': [1, 2]}, a DataFrame, or a list such as "
        f"[{{'k': 1}}, {{'k': 2}}], not {values!r}."
    )


def _axis(id_: str, axis: Any) -> list[Any]:
    listed = list(axis) if is_sequence(axis) else [axis]
    if not listed:
        raise ValueError(f"the list of values for {id_!r} is empty. Fill it, or leave {id_!r} out.")
    for value in listed:
        # In a grid, NaN is a mistake in the user's arithmetic, and does not mean the default.
        if not isinstance(value, numbers.Real) or value != value:
            error = ValueError if isinstance(value, numbers.Real) else TypeError
            raise error(f"the values of {id_!r} must be numbers, not {value!r}.")
    return [_cell(id_, value) for value in listed]


def _cell(id_: str, value: Any) -> Any:
    """An integer above 2^53 becomes a float now, or it might round down to a valid count."""
    number = as_float(f"the value of {id_!r}", value) if isinstance(value, numbers.Real) else 0
    return number if abs(number) > 2**53 else value


def _ids(model: Model, table: pd.DataFrame) -> dict[str, Any]:
    """The column that sets each id."""
    network, ids = network_of(model), {}
    for column in table.columns:
        if column == "label" and column not in network.settable:
            continue
        id_ = network.check_settable(str(column).removeprefix(SET_PREFIX))
        if id_ in ids:
            raise ValueError(f"two columns of values set {id_!r}. Remove one.")
        ids[id_] = column
    return ids


def _entry(model: Model, row: dict[str, Any], arguments: dict[str, Any], seed: int) -> Entry:
    try:
        given = {
            id_: float(_cell(id_, value)) if isinstance(value, numbers.Real) else value
            for id_, value in row.items()
            if pd.isna(value) is not True
        }
        return Entry(jobs.make_job(model, given, arguments, jobs.derived_seed(seed, given)))
    except MISTAKES as error:
        return Entry(None, str(error))


def _frame(table: pd.DataFrame, arguments: dict[str, Any], results: list[Outcome]) -> pd.DataFrame:
    axes = {name: arguments[name] for name in ("of", "t") if isinstance(arguments[name], list)}
    points = list(itertools.product(*axes.values()))
    taken = {name: SET_PREFIX + name for name in (*axes, *RESULTS)}
    frame = table.iloc[np.repeat(np.arange(len(table)), len(points))].rename(columns=taken)
    if axes:
        frame = frame.reset_index(drop=True)
    columns: dict[str, Any] = {
        name: [point[i] for point in points] * len(table) for i, name in enumerate(axes)
    }
    for name in RESULTS[:3]:
        entries = [getattr(result, name) or [np.nan] * len(points) for result in results]
        columns[name] = np.ravel(np.array(entries, dtype=float))
    for name, kind in zip(RESULTS[3:], (bool, "Int64", str, str, float, str), strict=True):
        column = pd.Series([getattr(result, name) for result in results], dtype=kind)
        columns[name] = column.array.repeat(len(points))
    return frame.assign(**columns)
