"""One estimate to make, and what came of it."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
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

    @property
    def time_limit(self) -> float | None:
        limit = self.arguments.get("time_limit")
        return None if limit is None else float(limit)

    def keys_under(self, limits: Iterable[float | None]) -> Iterator[tuple[float | None, str]]:
        """The keys that it would have with each of these time limits, however that was spelled."""
        digest = self.model.with_values(self.values).digest
        meanings = meanings_in(self.model, self.arguments["of"])
        others = {name: value for name, value in self.arguments.items() if name != "time_limit"}
        for limit in limits:
            if limit is None:
                yield limit, _key(digest, others, self.seed, meanings)
            for spelling in (limit, int(limit)) if limit and limit % 1 == 0 else (limit,):
                yield limit, _key(digest, others | {"time_limit": spelling}, self.seed, meanings)


def make_job(
    model: Model, values: Mapping[str, float], arguments: Mapping[str, Any], seed: int
) -> Job:
    # The digest is that of the changed model, since only there do initial assignments show.
    digest, meanings = model.with_values(values).digest, meanings_in(model, arguments["of"])
    return Job(model, values, arguments, seed, _key(digest, arguments, seed, meanings))


def _key(digest: str, arguments: Mapping[str, Any], seed: int, meanings: dict[str, str]) -> str:
    # A digest leaves out what names stand for. A job without any keeps the key that journals have.
    return _digest([digest, arguments, seed, *filter(None, [meanings])]).hex()[:32]


def derived_seed(base: int, content: Any) -> int:
    """A seed that follows a row's content, not its place. Changing this changes users' numbers."""
    return int.from_bytes(_digest([base, content])) % _SEED_LIMIT


def _digest(content: Any) -> bytes:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=repr).encode()).digest()


@dataclass(frozen=True, slots=True)
class Outcome:
    """The result columns. The first three hold one entry for each quantity and time.

    limited: whether it missed its target for want of time.
    """

    status: str
    message: str = ""
    value: tuple[float, ...] = ()
    half_width_reached: tuple[float, ...] = ()
    std_error: tuple[float, ...] = ()
    seed_used: int | None = None
    seconds: float | None = None
    limited: bool = False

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
    """Mark the rows that repeat a job, so that nobody takes them for independent replicates."""
    warning = "This repeats an earlier row, numbers included; it is no independent replicate."
    seen = set()
    noted = []
    for entry in entries:
        key = entry.job and entry.job.key
        repeated = key is not None and key in seen
        noted.append(Entry(entry.job, f"{entry.note} {warning}".strip()) if repeated else entry)
        seen.add(key)
    return noted
