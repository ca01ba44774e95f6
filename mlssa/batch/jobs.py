"""One estimate to make, and what came of it."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from mlssa.batch.arguments import meanings_in
from mlssa.model.model import Model

# Spreadsheets show, and save to CSV, no more digits than this.
_SEED_LIMIT = 10**11

OK, UNCONVERGED, FAILED, PENDING = STATUSES = ("ok", "unconverged", "failed", "pending")


@dataclass(frozen=True, slots=True)
class Job:
    """`estimate(model.with_values(values), seed=seed, **arguments)`.

    Jobs with the same `key` give the same numbers.
    """

    model: Model
    values: Mapping[str, float]
    arguments: Mapping[str, Any]
    seed: int
    key: str


def make_job(
    model: Model, values: Mapping[str, float], arguments: Mapping[str, Any], seed: int
) -> Job:
    # The digest is that of the changed model, since only there do initial assignments show.
    content = [model.with_values(values).digest, arguments, seed]
    # It leaves out what names stand for. A job without any keeps the key that journals have.
    if meanings := meanings_in(model, arguments["of"]):
        content.append(meanings)
    key = _digest(content).hex()[:32]
    return Job(model, values, arguments, seed, key)


def derived_seed(base: int, content: Any) -> int:
    """A seed that follows a row's content, not its place. Changing this changes users' numbers."""
    return int.from_bytes(_digest([base, content])) % _SEED_LIMIT


def _digest(content: Any) -> bytes:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=repr).encode()).digest()


@dataclass(frozen=True, slots=True)
class Outcome:
    """The result columns. The first three hold one entry for each quantity and time."""

    status: str
    message: str = ""
    value: tuple[float, ...] = ()
    half_width_reached: tuple[float, ...] = ()
    std_error: tuple[float, ...] = ()
    seed_used: int | None = None
    seconds: float | None = None

    @property
    def converged(self) -> bool:
        return self.status == OK

    def noting(self, note: str) -> Outcome:
        return replace(self, message=f"{self.message} {note}".strip()) if note else self


@dataclass(frozen=True, slots=True)
class Entry:
    """A row after checking: a job with a `note` for its message, or no job and the reason."""

    job: Job | None
    note: str = ""

    def outcome(self, outcomes: Mapping[str, Outcome]) -> Outcome:
        if self.job is None:
            return Outcome(FAILED, self.note)
        return outcomes.get(self.job.key, _NOT_YET).noting(self.note)


_NOT_YET = Outcome(PENDING)


def note_repeats(entries: list[Entry]) -> list[Entry]:
    """Mark the rows that repeat a job, lest they be taken for independent replicates."""
    warning = "This repeats an earlier row, numbers included; it is no independent replicate."
    seen = set()
    noted = []
    for entry in entries:
        key = entry.job and entry.job.key
        repeated = key is not None and key in seen
        noted.append(Entry(entry.job, f"{entry.note} {warning}".strip()) if repeated else entry)
        seen.add(key)
    return noted
