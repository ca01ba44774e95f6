"""What all results share: how they are saved, loaded and shown."""

from __future__ import annotations

import os
from typing import Any, ClassVar, Self

from mlssa.display.html import summary_html
from mlssa.display.labels import at_time, captions, name_beside
from mlssa.display.text import Summary, counted, duration
from mlssa.files import write_whole
from mlssa.results import storage
from mlssa.results.ladder import Level


class Result:
    """A subclass is a dataclass, whose fields are what is saved."""

    _FORMAT: ClassVar[str]
    names: dict[str, str]
    time_unit: str | None

    def to_dict(self) -> dict[str, Any]:
        """Every field as plain JSON, with None for each number that is not finite."""
        return storage.to_record(self._FORMAT, self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_dict()` as a JSON file, which `load` reads."""
        write_whole(path, storage.to_json(self.to_dict()).encode())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a file written by `save`, or by the command's `--json`."""
        return storage.read_result(path, cls._FORMAT, cls._from_record)

    @classmethod
    def _from_record(cls, record: storage.Record) -> Self:
        raise NotImplementedError

    def _summary(self) -> Summary:
        raise NotImplementedError

    def _label_remarks(self, quantity: str) -> list[str]:
        """For a result of one quantity at one time, which has no table to show them in."""
        labels = {"Name": name_beside(quantity, self.names), "Time unit": self.time_unit}
        remark = " ".join(f"{what}: {label}." for what, label in labels.items() if label)
        return [remark] if remark else []

    def _caption(self, quantity: str, time: float) -> str:
        return f"{captions([quantity], self.names)[0]} {at_time(time, self.time_unit)}"

    def __repr__(self) -> str:
        return str(self._summary())

    def _repr_html_(self) -> str:
        return summary_html(self._summary())


class SampledResult(Result):
    """A subclass has these fields among its own."""

    converged: bool
    method: str
    levels: tuple[Level, ...]
    seed: int
    seconds: float
    plan: str

    def _run_remarks(self) -> list[str]:
        paths = counted(sum(level.paths for level in self.levels), "path")
        run = f"Method {self.method}, {paths}, {duration(self.seconds)}, seed {self.seed}."
        shortfall = "" if self.converged else "The target has not been reached."
        return [remark for remark in (shortfall, self.plan, run) if remark]
