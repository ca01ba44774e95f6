"""What sample paths hold, and the values of quantities on them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mlssa.errors import MlssaWarning, Notice, listing
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import Expr, symbol, symbols_in
from mlssa.model.internal import network_of, values_of
from mlssa.model.model import Model
from mlssa.model.path_statistics import Record
from mlssa.model.quantity import Quantity, parse_quantity
from mlssa.runtime.path_starts import EventMemory

Series = Mapping[str, NDArray[Any]]  # by id or quantity, as paths × times


class _BadKey(KeyError, ValueError):
    """A failed look-up, which is also a wrong argument like any other faulty formula."""

    __str__ = ValueError.__str__  # KeyError would put the message in quotes


@dataclass(frozen=True)
class Recorded:
    """The path statistics of paths that cannot be run again, and the `remedy` for any other."""

    series: Series
    remedy: str

    def __call__(self, records: Mapping[str, Record], _: Series) -> Series:
        if not records.keys() <= self.series.keys():
            raise _BadKey(f"these paths did not record that path statistic. {self.remedy}")
        return self.series


@dataclass(frozen=True, eq=False, repr=False)
class PathValues:
    """The fields of `Trajectories`, which describes the public ones."""

    model: Model | None
    times: NDArray[np.float64]
    counts: NDArray[np.int64]
    variables: Mapping[str, NDArray[np.float64]]
    method: str
    tau: float | None
    seed: int
    seconds: float
    notices: tuple[Notice, ...]
    # Given the records of path statistics and the paths' own series, it returns the ids they add.
    _recorded: Callable[[Mapping[str, Record], Series], Series] | None = None
    _: KW_ONLY
    _memory: tuple[float, EventMemory] | None = None  # a time, and the state of the events then
    _earlier_runs: int = 0  # that these paths go on from
    # An older file has these in place of a model. Its outline has only the ids and their names.
    _saved_outline: Model | None = None
    _saved_digest: str = ""
    _saved_quantities: Series = field(default_factory=dict)

    __iter__ = None  # or Python would try to iterate with __getitem__(0)

    @property
    def species(self) -> tuple[str, ...]:
        """The ids along the last axis of `counts`.

        Examples:
            >>> import mlssa
            >>> mlssa.simulate(mlssa.load("gene_expression"), [0, 0.1]).species
            ('M', 'P', 'D')
        """
        return self._outline.species

    @property
    def _events(self) -> EventMemory | None:
        """The state of the events at the last time, or None for only a part of a run."""
        if not self._memory:
            return None
        time, events = self._memory
        is_whole = time == self.times[-1] and len(events.triggers) == len(self.counts)
        return events if is_whole else None

    @property
    def _outline(self) -> Model:
        """The model, or as much as is known of it."""
        outline = self._saved_outline if self.model is None else self.model
        assert outline is not None
        return outline

    @property
    def _model_digest(self) -> str:
        return self._saved_digest or self._outline.digest

    def _window(self, paths: slice, times: slice = slice(None)) -> Self:
        """Some of the paths at some of the times, without a copy."""

        def cut(series: Series) -> Series:
            return {key: values[paths, times] for key, values in series.items()}

        return replace(
            self,
            times=self.times[times],
            counts=self.counts[paths, times],
            variables=cut(self.variables),
            _recorded=lambda records, _: cut(self._kept(records)),
            _memory=None,
            _saved_quantities=cut(self._saved_quantities),
        )

    def __getitem__(self, expression: str) -> NDArray[Any]:
        """The values of a quantity on every path.

        Args:
            expression: A formula such as `"P + 2*D"`. It may hold names, concentrations, rates,
                and path statistics such as `"peak(P)"`, which cover each path from time 0.

        Returns:
            An array of paths × times.

        Raises:
            ValueError: If it is no quantity of this model, or a path statistic that the paths did
                not record and cannot be run again for.

        Examples:
            >>> import mlssa
            >>> paths = mlssa.simulate(mlssa.load("gene_expression"), [0, 0.1, 0.2], paths=5)
            >>> paths["P + 2*D"].shape
            (5, 3)
        """
        for text, values in self._saved_quantities.items():
            if text.split() == str(expression).split():
                return values
        quantity = self._quantity(expression)
        for notice in quantity.notices:
            warnings.warn(notice.message, MlssaWarning, stacklevel=2)
        return self._evaluate([quantity.formula], quantity.records)[0]

    def _quantity(self, expression: str) -> Quantity:
        model = self._outline
        try:
            quantity = parse_quantity(expression, network_of(model), values_of(model))
        except ValueError as error:
            hint = f" The paths were {self._lacking_model()}" if self.model is None else ""
            raise _BadKey(f"{error}{hint}") from None
        reads_sizes = any(word.startswith("[") for word in quantity.meanings)
        if self.model is None and (quantity.records or reads_sizes):
            raise _BadKey(f"{expression!r} is unknown: the paths were {self._lacking_model()}")
        return quantity

    def _lacking_model(self) -> str:
        saved = listing([repr(text) for text in self._saved_quantities], most=12)
        return (
            "saved without their model, so they have only formulas of their species, their "
            f"variables and the time{saved and f', and the saved {saved}'}. For any other, "
            "simulate them again."
        )

    def _kept(self, records: Mapping[str, Record]) -> dict[str, NDArray[Any]]:
        """The ids that these records add to the model."""
        if not records:
            return {}
        if not self._recorded:
            raise _BadKey("only paths that simulate() returned have path statistics.")
        return dict(self._recorded(records, self._series()))

    def _evaluate(
        self, formulas: Sequence[Expr], records: Mapping[str, Record] | None = None
    ) -> list[NDArray[Any]]:
        model, counts = self._outline, self._counts() | self._kept(records or {})
        plain = {symbol(id_): counts[id_] for id_ in symbols_in(*formulas) if id_ in counts}
        others = [formula for formula in formulas if formula not in plain]
        inlined = network_of(model).evaluable(others, "count")
        used = {id_: counts[id_].astype(float) for id_ in symbols_in(*inlined) if id_ in counts}
        values = evaluate(inlined, {**values_of(model), **used, **self.variables}, self.times)
        arrays = (np.broadcast_to(value, self.counts.shape[:2]).astype(float) for value in values)
        found = plain | dict(zip(others, arrays, strict=True))
        return [found[formula] for formula in formulas]

    def _counts(self) -> dict[str, NDArray[Any]]:
        return {id_: self.counts[:, :, index] for index, id_ in enumerate(self.species)}

    def _series(self, rules: bool = False, of: Sequence[str] = ()) -> dict[str, NDArray[Any]]:
        """The quantities in `of`, or by default the species and variables, and then any `rules`."""
        series = {text: self[text] for text in of} or {**self._counts(), **self.variables}
        return series | (self._rules() if rules else {})

    def _rules(self) -> dict[str, NDArray[Any]]:
        if self.model is None:
            raise ValueError(f"the rules are unknown: the paths were {self._lacking_model()}")
        ids = self.model.rules
        return dict(zip(ids, self._evaluate([symbol(id_) for id_ in ids]), strict=True))


def axis_names(taken: Collection[str]) -> tuple[str, str]:
    """The labels "path" and "time", with "_" added until they differ from the ids `taken`."""

    def free(name: str) -> str:
        return free(name + "_") if name in taken else name

    return free("path"), free("time")
