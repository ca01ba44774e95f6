"""One estimate to make, and what came of it."""

from __future__ import annotations

import functools
import hashlib
import inspect
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from mlssa.errors import MlssaError, unknown_id
from mlssa.estimation.quantities import Quantities
from mlssa.estimation.request import Request, Target, checked_quantities
from mlssa.model.internal import network_of
from mlssa.model.model import Model
from mlssa.model.network import Network
from mlssa.model.printer import format_expression
from mlssa.questions.api import estimate
from mlssa.sampling.arguments import positive

# Spreadsheets show, and save to CSV, no more digits than this.
_SEED_LIMIT = 10**11

OK, UNCONVERGED, FAILED, PENDING = STATUSES = ("ok", "unconverged", "failed", "pending")
MISTAKES = (MlssaError, ValueError, TypeError)  # the errors whose messages are written for users

_DEFAULTS = {name: each.default for name, each in inspect.signature(estimate).parameters.items()}
_TARGET = ("half_width", "rtol", "mse", "confidence")
_CHOICES = ("method", "ladder", "seed", "bias_share", "control_variates")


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
        """Its key under each of these time limits. A whole limit has two, as 5 and as 5.0."""
        digest = self.model.with_values(self.values).digest
        meanings = _meanings_in(self.model, self.arguments["of"])
        others = {name: value for name, value in self.arguments.items() if name != "time_limit"}
        for limit in limits:
            if limit is None:
                yield limit, _key(digest, others, self.seed, meanings)
            for spelling in (limit, int(limit)) if limit and limit % 1 == 0 else (limit,):
                yield limit, _key(digest, others | {"time_limit": spelling}, self.seed, meanings)


def check_arguments(model: Model, arguments: Mapping[str, Any]) -> None:
    """Raise what `estimate` would raise, without compiling or running anything."""
    for name in arguments:
        if name not in _DEFAULTS:
            raise TypeError(unknown_id(name, _DEFAULTS, "argument"))
    full = {**_DEFAULTS, **arguments}
    target = Target.checked(*(full[name] for name in _TARGET))
    choices = {name: full[name] for name in _CHOICES}
    request = Request.checked(model, full["of"], full["t"], target, **choices)
    if full["time_limit"] is not None:
        positive("time_limit", full["time_limit"])
    _meanings_in(model, request.of)


def _meanings_in(model: Model, of: Any) -> dict[str, str]:
    """The formula behind each name, concentration and rate in `of`, which it also checks."""
    return _meanings(model, network_of(model), checked_quantities(of, 0.0))


# Models that differ only in their names are equal, so the network is part of the key.
@functools.lru_cache(maxsize=64)
def _meanings(model: Model, _network: Network, texts: tuple[str, ...]) -> dict[str, str]:
    meanings = Quantities(texts, model, [0.0]).meanings
    return {word: format_expression(formula) for word, formula in meanings.items()}


def make_job(
    model: Model, values: Mapping[str, float], arguments: Mapping[str, Any], seed: int
) -> Job:
    # The digest is that of the changed model, since only there do initial assignments show.
    digest, meanings = model.with_values(values).digest, _meanings_in(model, arguments["of"])
    return Job(model, values, arguments, seed, _key(digest, arguments, seed, meanings))


def _key(digest: str, arguments: Mapping[str, Any], seed: int, meanings: dict[str, str]) -> str:
    # The model's digest does not cover what names stand for, so their meanings are added. They are
    # left out if there are none, so that the keys in older journals still match.
    return _digest([digest, arguments, seed, *filter(None, [meanings])]).hex()[:32]


def derived_seed(base: int, content: Any) -> int:
    """A seed from a row's content, and not its place. Any change here changes users' numbers."""
    return int.from_bytes(_digest([base, content])) % _SEED_LIMIT


def _digest(content: Any) -> bytes:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=repr).encode()).digest()


@dataclass(frozen=True, slots=True)
class Outcome:
    """The result columns. Each tuple has an entry for each quantity and time.

    limited: whether it missed its target because of its time limit.
    """

    status: str
    message: str = ""
    value: tuple[float, ...] = ()
    half_width_reached: tuple[float, ...] = ()
    std_error: tuple[float, ...] = ()
    seed_used: int | None = None
    seconds: float | None = None
    limited: bool = False
    solver: str = ""

    @property
    def converged(self) -> bool:
        return self.status == OK


@dataclass(frozen=True, slots=True)
class Entry:
    """A row after checking: a job with a `note` for its message, or no job and the reason."""

    job: Job | None
    note: str = ""

    def outcome(self, outcomes: Mapping[str, Outcome]) -> Outcome:
        if self.job is None:
            return Outcome(FAILED, self.note)
        found = outcomes.get(self.job.key) or Outcome(PENDING)
        message = f"{found.message} {self.note}".strip()
        return replace(found, message=message) if self.note else found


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
