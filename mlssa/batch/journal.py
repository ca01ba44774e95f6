"""The append-only record from which a batch resumes. docs/batches.md describes the format."""

from __future__ import annotations

import contextlib
import json
import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from mlssa._version import __version__
from mlssa.batch.jobs import FAILED, Entry, Job, Outcome
from mlssa.batch.lock import locked
from mlssa.errors import RefusedError, StorageError

FORMAT_VERSION = 1
_HEADER = {"format": "mlssa-journal", "format_version": FORMAT_VERSION}
_NUMBER_LISTS = ("value", "half_width_reached", "std_error")
# Up to version 0.2.0, a line did not state its time limit, which only went into its key. The limit
# is recovered by trying these, which have at most two significant digits.
_ROUND_LIMITS = [None, *(float(f"{digits}e{e}") for digits in range(10, 100) for e in range(-4, 5))]


class Journal:
    """What earlier runs finished, and a place for what this one does. See `open_journal`.

    outcomes: by job key. Failures are left out, so that they are tried again.
    versions: for the keys whose outcome another version of mlssa computed, that version.
    outputs: the digests of the output files that mlssa wrote.
    check_lock: raises if another run has taken the journal over.
    """

    def __init__(self, path: Path, check_lock: Callable[[], None] = lambda: None) -> None:
        self.path, self.check_lock = path, check_lock
        self.outcomes: dict[str, Outcome] = {}
        self.versions: dict[str, str] = {}
        self.outputs: set[str] = set()
        self._limits: dict[int, set[float | None]] = defaultdict(set)  # by seed
        self._seeds_of_unknown_limits: set[int] = set()
        with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
            self._read(file)

    def _read(self, file: BinaryIO) -> None:
        first = file.readline(4096)
        if not first.endswith(b"\n") and _line(_HEADER).startswith(first):
            return  # cut off while it was being created
        self._check_header(first)
        for line in file:
            # A line torn by a kill or a full disk costs one row, which is run again.
            with contextlib.suppress(ValueError, KeyError, TypeError):
                self._take(json.loads(line))

    def _check_header(self, line: bytes) -> None:
        try:
            header = json.loads(line)
            version = header["format_version"] if header["format"] == _HEADER["format"] else None
        except (ValueError, KeyError, TypeError):
            version = None
        if version is None:
            raise RefusedError(
                f"{self.path} is not an mlssa journal, or its first line is damaged. "
                "Move it away, or choose another name."
            )
        if version != FORMAT_VERSION:
            raise RefusedError(
                f"{self.path} has format version {version}, but this mlssa reads version "
                f"{FORMAT_VERSION}. Upgrade mlssa, or choose another name."
            )

    def _take(self, record: dict[str, Any]) -> None:
        if "output" in record:
            self.outputs.add(record["output"])
        elif record["status"] != FAILED:
            value, half_width, std_error = (
                tuple(map(float, record[name])) for name in _NUMBER_LISTS
            )
            self.outcomes[record["key"]] = Outcome(
                record["status"], record["message"], value, half_width, std_error,
                record["seed_used"], record["seconds"],
                record.get("limited", "The time limit came" in record["message"]),
                record.get("solver", "paths"),
            )  # fmt: skip
            if "time_limit" in record:
                limit = record["time_limit"]
                self._limits[record["seed_used"]].add(None if limit is None else float(limit))
            else:
                self._seeds_of_unknown_limits.add(record["seed_used"])
            if record["mlssa"] != __version__:
                self.versions[record["key"]] = record["mlssa"]

    def outcomes_for(self, entries: Iterable[Entry]) -> dict[str, Outcome]:
        """`outcomes`, with those added that these jobs can reuse from another time limit."""
        for job in (entry.job for entry in entries if entry.job):
            if job.key not in self.outcomes and (key := self._key_to_keep(job)):
                self.outcomes[job.key] = self.outcomes[key]
                if key in self.versions:
                    self.versions[job.key] = self.versions[key]
        return self.outcomes

    def _key_to_keep(self, job: Job) -> str | None:
        """The key of this job under another time limit, unless more time could improve on it."""
        limits = [*self._limits.get(job.seed, ())]
        limits += _ROUND_LIMITS * (job.seed in self._seeds_of_unknown_limits)
        cut_short = []
        for limit, key in job.keys_under(limits) if limits else ():
            if key not in self.outcomes:
                continue
            if not self.outcomes[key].limited:
                return key
            if (limit or math.inf) >= (job.time_limit or math.inf):
                cut_short.append((limit or math.inf, key))
        return max(cut_short)[1] if cut_short else None

    def record(self, job: Job, outcome: Outcome) -> None:
        """Hand a finished job to the operating system, where it outlives this process."""
        record: dict[str, Any] = {"key": job.key, "status": outcome.status}
        for name in _NUMBER_LISTS:
            record[name] = [x if math.isfinite(x) else str(x) for x in getattr(outcome, name)]
        record |= {name: getattr(outcome, name) for name in ("seed_used", "message", "seconds")}
        record |= {
            "time_limit": job.time_limit,
            "limited": outcome.limited,
            "solver": outcome.solver,
        }
        self._append(record | {"mlssa": __version__})

    def record_output(self, digest: str) -> None:
        """Claim an output file before it appears, and flush the journal to the device."""
        self.outputs.add(digest)
        self._append({"output": digest}, sync=True)

    def _append(self, record: dict[str, Any], sync: bool = False) -> None:
        self.check_lock()
        with storing(self.path), self.path.open("a+b") as file:
            if file.tell() < len(_line(_HEADER)):  # It is new, or its header was cut off.
                file.truncate(0)
                file.write(_line(_HEADER))
            else:
                file.seek(-1, os.SEEK_END)
                if file.read(1) != b"\n":  # The last line was torn.
                    file.write(b"\n")
            file.write(_line(record))
            if sync:
                file.flush()
                os.fsync(file.fileno())


def _line(record: dict[str, Any]) -> bytes:
    return json.dumps(record).encode() + b"\n"


@contextlib.contextmanager
def open_journal(path: Path) -> Iterator[Journal]:
    """The journal at `path`, for this run alone."""
    with contextlib.ExitStack() as stack:
        with storing(path):
            journal = Journal(path, stack.enter_context(locked(path)))
        yield journal


@contextlib.contextmanager
def storing(path: Path) -> Iterator[None]:
    """Turn the system's complaint about `path` into advice."""
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"cannot write {path}: {error.strerror or error}. The rows stored so far are safe. "
            "Make room or allow the writing, then run the same again to resume."
        ) from None
