"""The table of results. It is only ever replaced whole, so a reader never sees half of one."""

from __future__ import annotations

import contextlib
import csv
import hashlib
import itertools
import os
import shutil
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from mlssa.batch.columns import FIRST_RESULTS, RESULTS, fold
from mlssa.batch.jobs import PENDING, Outcome
from mlssa.batch.journal import Journal, storing
from mlssa.batch.sheet import guarded
from mlssa.batch.table import Dialect, read_sheet
from mlssa.errors import RefusedError, StorageError

_WORKBOOK_SUFFIXES = (".xlsx", ".xls", ".ods")


def destination(path: Path, table: Path) -> Path:
    """The file behind `path`, unless it can never hold the results of `table`."""
    with storing(path):
        if path.is_symlink() and (path.is_file() or not path.exists()):
            path = Path(os.path.realpath(path))
        if not path.parent.is_dir():
            problem = f"the folder {path.parent} does not exist. Create it first."
        elif path.exists() and not path.is_file():
            problem = "it is not a regular file. Name one, such as results.csv."
        elif path.exists() and path.samefile(table):
            problem = "it is the job table itself. Choose another name."
        elif path.suffix.lower() in _WORKBOOK_SUFFIXES:
            problem = f"the results are CSV. Name the file {path.stem}.csv."
        else:
            return path
    raise RefusedError(f"cannot write the results to {path}: {problem}")


class Output:
    """The file at `path`. Content that mlssa did not write is refused or set aside."""

    def __init__(self, path: Path, journal: Journal, say: Callable[[str], None]) -> None:
        self.path, self.journal, self._say = path, journal, say
        with storing(path):
            if self._holds_other_content() and not _has_result_columns(path):
                raise RefusedError(
                    f"{path} exists and is not the output of mlssa batch, so it was left alone. "
                    "Choose another name, or remove it."
                )

    def write(self, headers: Sequence[str], rows: Iterable[tuple[Sequence[str], Outcome]]) -> None:
        # All runs use this name under the journal's lock, so killed runs leave at most one draft.
        draft = self.path.with_name(f".{self.path.name}.mlssa-draft")
        self.journal.check_lock()
        try:
            with storing(self.path):
                draft.unlink(missing_ok=True)  # a suspended run may still have it open
                with draft.open("w", encoding="utf-8", errors="replace", newline="") as file:
                    writer = csv.writer(file, lineterminator="\n")
                    writer.writerow(map(guarded, [*headers, *RESULTS]))
                    for cells, outcome in rows:
                        writer.writerow([*map(guarded, cells), *_result_cells(outcome)])
                    file.flush()
                    os.fsync(file.fileno())
                self.journal.record_output(_digest(draft))
                with contextlib.suppress(OSError):  # no file yet, or a disk without modes
                    shutil.copymode(self.path, draft)
                self.journal.check_lock()
                if self._holds_other_content():
                    self._set_aside()
                draft.replace(self.path)
        finally:
            with contextlib.suppress(OSError, StorageError):
                self.journal.check_lock()
                draft.unlink()

    def _holds_other_content(self) -> bool:
        try:
            return self.path.stat().st_size > 0 and _digest(self.path) not in self.journal.outputs
        except FileNotFoundError:
            return False

    def _set_aside(self) -> None:
        names = (self.path.with_stem(f"{self.path.stem}.kept-{n}") for n in itertools.count(1))
        kept = next(name for name in names if not os.path.lexists(name))
        self.path.rename(kept)
        self._say(f"{self.path.name} was edited or has lost its journal. It is kept as {kept}.")


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _has_result_columns(path: Path) -> bool:
    try:
        header = read_sheet(path.read_bytes(), Dialect()).header
    except RefusedError:
        return False
    return {fold(str(cell)) for cell in header.values()} >= set(FIRST_RESULTS)


def _result_cells(outcome: Outcome) -> list[object]:
    numbers = (outcome.value, outcome.half_width_reached, outcome.std_error)
    return [
        *(entries[0] if entries else None for entries in numbers),
        None if outcome.status == PENDING else outcome.converged,
        outcome.seed_used,
        outcome.status,
        guarded(outcome.message),
        outcome.seconds,
        outcome.solver,
    ]
