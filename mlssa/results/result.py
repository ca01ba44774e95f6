"""What all results share: how they are saved, loaded and shown."""

from __future__ import annotations

import math
import os
from typing import Any, ClassVar, Self

from mlssa.display.html import summary_html
from mlssa.display.labels import captions, moment, name_beside
from mlssa.display.notices import details
from mlssa.display.text import (
    NO_ESTIMATE,
    SHORT_OF_TARGET,
    UNCONFIRMED,
    Summary,
    Table,
    counted,
    duration,
    percent,
)
from mlssa.errors import Notice
from mlssa.files import write_whole
from mlssa.model.parser import functions_called
from mlssa.model.path_statistics import PATH_STATISTICS
from mlssa.results import fields, storage

_OPENINGS = {"mean": "mean of ", "probability": "probability of "}
_NO_PATHS = "No paths were sampled. The ± is the error of truncating the states and of solving."


class Result:
    """A subclass is a dataclass, whose fields are what is saved."""

    _FORMAT: ClassVar[str]
    names: dict[str, str]
    time_unit: str | None
    kinds: dict[str, str]
    units: dict[str, str]
    notices: tuple[Notice, ...]

    def to_dict(self) -> dict[str, Any]:
        """Give every field in the types of JSON.

        Returns:
            What `save` writes, with None for each number that is not finite.

        Examples:
            >>> import mlssa
            >>> result = mlssa.estimate(mlssa.load("gene_expression"), "M", t=1, rtol=0.1)
            >>> result.to_dict()["of"]
            'M'
        """
        return storage.to_record(self._FORMAT, self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result as a JSON file, which `load` reads.

        Args:
            path: The file. One that exists is replaced only once the new one is complete.

        Examples:
            >>> import mlssa
            >>> result = mlssa.estimate(mlssa.load("gene_expression"), "M", t=1, rtol=0.1)
            >>> result.save("result.json")
        """
        write_whole(path, storage.to_json(self.to_dict()).encode())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a result of this class from a file.

        Args:
            path: A file written by `save` or by the command's `--json`, in any release.

        Returns:
            The result as it was saved.

        Raises:
            ValueError: If the file is damaged, or holds another kind of result.

        Examples:
            >>> import mlssa
            >>> result = mlssa.estimate(mlssa.load("gene_expression"), "M", t=1, rtol=0.1)
            >>> result.save("result.json")
            >>> mlssa.Estimate.load("result.json").value == result.value
            True
        """
        return storage.read_result(path, cls._FORMAT, cls._from_record)

    @classmethod
    def _from_record(cls, record: storage.Record) -> Self:
        """A subclass adds the shape of its estimates, and readers for the fields of its own."""
        return fields.as_result(cls, record)

    def _summary(self) -> Summary:
        raise NotImplementedError

    def _details(self) -> Summary | None:
        """How the answer was found, for a reader who knows the method."""
        return None

    def _called(self, quantity: str) -> str:
        """The quantity, followed by its SBML name if that differs."""
        name = name_beside(quantity, self.names)
        return f"{quantity.strip()} ({name})" if name else quantity.strip()

    def _subject(self, quantity: str) -> str:
        """Such as "mean of D (dimer)"."""
        return _OPENINGS.get(self.kinds.get(quantity, ""), "") + self._called(quantity)

    def _at(self, quantity: str, time: float) -> str:
        """Such as "at t = 2 hours". A path statistic covers all that came before."""
        statistics = functions_called(quantity).intersection(PATH_STATISTICS)
        if time == math.inf:
            statistics.discard("time_average")  # which is then the long-run mean
        if not statistics:
            return "in the long run" if time == math.inf else f"at {moment(time, self.time_unit)}"
        return "over whole paths" if time == math.inf else f"up to {moment(time, self.time_unit)}"

    def _in_units(self, quantity: str, amount: str) -> str:
        unit = self.units.get(quantity)
        return f"{amount} {unit}" if unit and amount != NO_ESTIMATE else amount

    def _caption(self, quantity: str, time: float) -> str:
        return f"{captions([quantity], self.names)[0]} {self._at(quantity, time)}"

    def __repr__(self) -> str:
        return str(self._summary())

    def _repr_html_(self) -> str:
        return summary_html(self._summary(), self._details())


class SampledResult(Result):
    """A subclass has these fields among its own."""

    converged: bool
    seed: int
    seconds: float
    plan: str
    confidence: float
    solver: str

    def details(self) -> str:
        """Say how the answer was found: the plan, the levels, and the notices about the method.

        Returns:
            The text that the command's `--verbose` adds to the printout.

        Examples:
            >>> import mlssa
            >>> result = mlssa.estimate(mlssa.load("gene_expression"), "M", t=1, seed=1)
            >>> result.plan in result.details()
            True
        """
        return str(self._details())

    def _details(self) -> Summary:
        remarks = [self.plan, *[_NO_PATHS] * self._is_solved, *map(str, details(self.notices))]
        return Summary("How it was found", remarks, self._method_tables(), ())

    def _method_tables(self) -> list[Table]:
        return []

    @property
    def _is_solved(self) -> bool:
        return self.solver == "master_equation"

    @property
    def _error_name(self) -> str:
        """What a legend calls the band or the bar around a value."""
        return "error bound" if self._is_solved else f"{percent(self.confidence)} confidence"

    @property
    def _interval_heading(self) -> str:
        return "interval" if self._is_solved else f"{percent(self.confidence)} interval"

    def _run_remarks(self, paths: int, method: str = "") -> list[str]:
        how = [counted(paths, "path"), method and f"method {method}", f"seed {self.seed}"]
        if self._is_solved:
            how = ["by the master equation; no paths were sampled"]
        run = f"Time taken: {duration(self.seconds)} ({', '.join(filter(None, how))})"
        return [run] if self.converged else [f"{self._shortfall}.", run]

    @property
    def _shortfall(self) -> str:
        """What a printout or a figure says of a run that has not converged."""
        if any(notice.code == "unconfirmed" for notice in self.notices):
            return UNCONFIRMED
        return "" if self.converged else SHORT_OF_TARGET
