"""The public `Model`: a network together with its values."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mlssa.budgets import ROUND_OFF
from mlssa.display.html import folded_html
from mlssa.errors import ModelError, Notice, listing
from mlssa.model.assembly import Formulas, Parts, assemble, checked_count, checked_real
from mlssa.model.draws import draws_in, full_arguments
from mlssa.model.evaluation import evaluate
from mlssa.model.event import Event
from mlssa.model.fractions import fractional_assignments
from mlssa.model.network import MAX_COUNT, NEGATIVE_RATE_POLICIES, Network, materially_rounded
from mlssa.model.printer import format_expression
from mlssa.model.reaction import Reaction
from mlssa.model.summary import describe_event, summarise


class Model:
    """An immutable reaction network with its initial counts and parameter values.

    Write one as below, or read one with `load`. Two models are equal if their `digest` is.

    Args:
        species: Each species' id, and its count at time 0.
        parameters: Each parameter's id and value.
        reactions: `Reaction` objects.
        name: What results call the model.
        negative_rates: What a law that turns negative on an exact path does: raise an `"error"`,
            fire in `"reverse"`, or count as `"zero"`.
        rules: New ids that stand for a formula at all times, such as `{"total": "A + B"}`.
        rate_rules: The rates of change of parameters, such as `{"V": "g*V"}`, or of species that
            no reaction changes. Each starts at its value in `parameters` or `species`.
        events: `Event` objects.
        initial_assignments: Formulas that replace initial values. With a draw, as in
            `{"k": "lognormal(0, 0.5)"}`, each path gets a value of its own.

    Raises:
        ModelError: If the parts do not fit together, as where a formula has an unknown id.
        ValueError: If a value is out of range, such as a negative count.

    Examples:
        >>> import mlssa
        >>> reactions = [mlssa.Reaction("-> X", rate="k"), mlssa.Reaction("X ->", rate=0.1)]
        >>> mlssa.Model({"X": 0}, {"k": 10}, reactions, name="births")
        <Model 'births': 1 species, 2 reactions>
    """

    __slots__ = ("_fixed", "_network", "_source", "_unrounded", "_values")
    _source: Network
    _network: Network  # the source, without the draws and delays that these values switch off
    _fixed: frozenset[str]  # ids set by the user, whose initial assignments no longer apply
    _unrounded: dict[str, float]
    _values: dict[str, float]

    def __init__(
        self,
        species: Mapping[str, int],
        parameters: Mapping[str, float] | None = None,
        reactions: Iterable[Reaction] = (),
        *,
        name: str = "",
        negative_rates: str = "error",
        rules: Formulas | None = None,
        rate_rules: Formulas | None = None,
        events: Iterable[Event] = (),
        initial_assignments: Formulas | None = None,
    ) -> None:
        check_negative_rates(negative_rates)
        optional: tuple[Any, ...] = parameters, rules, rate_rules, initial_assignments
        mappings: list[Any] = [{} if each is None else each for each in optional]
        network, values = assemble(Parts(reactions, events, species, *mappings))
        network = replace(network, name=name, negative_rates=negative_rates)
        self._set(network, values, frozenset())

    @classmethod
    def _from_network(
        cls, network: Network, values: Mapping[str, float], fixed: frozenset[str] = frozenset()
    ) -> Model:
        """Apply the initial assignments to `values`, and round the species' counts."""
        model = cls.__new__(cls)
        model._set(network, values, fixed)
        return model

    def _set(self, network: Network, given: Mapping[str, float], fixed: frozenset[str]) -> None:
        self._source, self._fixed = network, fixed
        exact = self._unrounded = network.initial_values(given, fixed)
        self._network = network.in_effect(exact, fixed)
        for id_, formula in self._network.random_initial.items():
            if math.isnan(exact[id_]):
                raise ModelError(
                    f"the initial value of {id_!r}, {format_expression(formula)}, is undefined. "
                    "Check the arguments of its draws."
                )
        for id_ in network.species:
            if not -ROUND_OFF <= exact[id_] <= MAX_COUNT:
                raise ModelError(
                    f"species {id_!r} would start at {exact[id_]:g} molecules, but a count must "
                    "lie between 0 and 2^53. Correct its initial amount or the system size."
                )
        for id_ in () if network.signed_boundary else network.boundary:
            if not exact[id_] >= -ROUND_OFF:
                raise ModelError(
                    f"species {id_!r} would be {exact[id_]:g} molecules. Give it 0 or more."
                )
        self._values = exact | {id_: float(math.floor(exact[id_] + 0.5)) for id_ in network.species}

    @property
    def name(self) -> str:
        """What results call the model. It may be empty.

        Examples:
            >>> import mlssa
            >>> mlssa.load("gene_expression").name
            'gene_expression'
        """
        return self._network.name

    @property
    def names(self) -> Mapping[str, str]:
        """The SBML name of each id or reaction that has one.

        Examples:
            >>> import mlssa
            >>> mlssa.load("gene_expression").names["M"]
            'mRNA'
        """
        return MappingProxyType(self._network.labels.names)

    @property
    def time_unit(self) -> str | None:
        """Such as "second" or "hour", if the file states one.

        Examples:
            >>> import mlssa
            >>> mlssa.load("gene_expression").time_unit
            'second'
        """
        return self._network.labels.time_unit

    @property
    def species(self) -> tuple[str, ...]:
        """The ids of the species that hold counts.

        Examples:
            >>> import mlssa
            >>> mlssa.load("gene_expression").species
            ('M', 'P', 'D')
        """
        return self._network.species

    @property
    def reactions(self) -> tuple[Reaction, ...]:
        """The channels. A reversible reaction is two of them.

        Examples:
            >>> import mlssa
            >>> mlssa.load("gene_expression").reactions[2].equation
            '2 P -> D'
        """
        return self._network.channels

    @property
    def initial(self) -> Mapping[str, int]:
        """The counts at time 0. Here and in `parameters`, a random draw stands at its mean.

        Examples:
            >>> import mlssa
            >>> dict(mlssa.load("gene_expression").initial)
            {'M': 0, 'P': 0, 'D': 0}
        """
        return MappingProxyType({id_: int(self._values[id_]) for id_ in self.species})

    @property
    def parameters(self) -> Mapping[str, float]:
        """Values in the file's units. A local parameter is "reaction.name".

        Examples:
            >>> import mlssa
            >>> mlssa.load("gene_expression").parameters["k_transcription"]
            25.0
        """
        return self._view(self._network.parameters)

    @property
    def boundary(self) -> Mapping[str, float]:
        """The counts, not rounded, of the species that no reaction changes.

        Examples:
            >>> import mlssa
            >>> dict(mlssa.load("gene_expression").boundary)
            {}
        """
        return self._view(self._network.boundary)

    @property
    def compartments(self) -> Mapping[str, float]:
        """The sizes of the compartments, in the file's units.

        Examples:
            >>> import mlssa
            >>> dict(mlssa.load("gene_expression").compartments)
            {'cell': 1.0}
        """
        return self._view(self._network.compartments)

    @property
    def rules(self) -> tuple[str, ...]:
        """The ids that an assignment rule defines.

        Examples:
            >>> import mlssa
            >>> mlssa.Model({"A": 1, "B": 2}, rules={"total": "A + B"}).rules
            ('total',)
        """
        return tuple(self._network.rules)

    @property
    def rate_rules(self) -> tuple[str, ...]:
        """The ids that follow a rate rule.

        Examples:
            >>> import mlssa
            >>> mlssa.Model({}, {"V": 1}, rate_rules={"V": "0.1*V"}).rate_rules
            ('V',)
        """
        return tuple(self._network.rate_rules)

    @property
    def events(self) -> tuple[str, ...]:
        """A line of text for each event, such as "reset: when 5 <= time, set X = 100".

        Examples:
            >>> import mlssa
            >>> mlssa.Model({"X": 0}, events=[mlssa.Event("time >= 5", {"X": 100})]).events
            ('event1: when 5 <= time, set X = 100',)
        """
        return tuple(map(describe_event, self._network.events))

    def _view(self, ids: Iterable[str]) -> Mapping[str, float]:
        return MappingProxyType({id_: self._values[id_] for id_ in ids})

    @property
    def stoichiometry(self) -> NDArray[np.int64]:
        """The net change that each channel makes: species × channels.

        Examples:
            >>> import mlssa
            >>> mlssa.load("gene_expression").stoichiometry[:, 2].tolist()
            [0, -2, 1]
        """
        row = {id_: index for index, id_ in enumerate(self.species)}
        matrix = np.zeros((len(row), len(self.reactions)), dtype=np.int64)
        for column, change in enumerate(self._network.changes):
            for id_, count in change.items():
                matrix[row[id_], column] = count
        matrix.flags.writeable = False
        return matrix

    @property
    def system_size(self) -> float:
        """Molecules per unit of substance, Ω.

        Examples:
            >>> import mlssa
            >>> mlssa.load("gene_expression").system_size
            1.0
        """
        return self._network.system_size

    @property
    def system_size_reason(self) -> str:
        """Why Ω has its value, in a sentence.

        Examples:
            >>> import mlssa
            >>> mlssa.Model({"X": 0}).system_size_reason
            'The model is written in molecule counts.'
        """
        return self._network.system_size_reason

    @property
    def negative_rates(self) -> str:
        """What a law that turns negative does: "error", "reverse" or "zero".

        Examples:
            >>> import mlssa
            >>> mlssa.load("gene_expression").negative_rates
            'error'
        """
        return self._network.negative_rates

    @property
    def notices(self) -> tuple[Notice, ...]:
        """What was assumed when the model was read or made.

        Examples:
            >>> import mlssa
            >>> mlssa.load("gene_expression").notices
            ()
        """
        return (*self._network.notices, *self._initial_rounding(), *self._randomness_notices())

    def _initial_rounding(self) -> Iterator[Notice]:
        exact, random = self._unrounded, self._network.random_initial
        rounded = materially_rounded({id_: exact[id_] for id_ in self.species if id_ not in random})
        if changes := [f"{s} from {exact[s]:.4g} to {self._values[s]:.0f}" for s in rounded]:
            yield Notice("rounded_initial", f"Initial counts were rounded: {listing(changes)}.")

    def _randomness_notices(self) -> Iterator[Notice]:
        network = self._network
        fractional = fractional_assignments(network, self._values)
        if places := [f"{name} in {event}" for event, name in fractional]:
            message = (
                "Where an event assigns a fraction of a molecule, the count is rounded up or down "
                f"at random, which keeps its mean: {listing(places)}."
            )
            yield Notice("random_rounding", message)
        for each in draws_in(*network.random_initial.values(), *network.event_formulas):
            ends = {end.value for end in full_arguments(each.value[0], each.args)[2:]}
            if each.value[0] == "cauchy" and ends & {-math.inf, math.inf}:
                yield Notice(
                    "no_mean",
                    f"{format_expression(each)} has no mean, so no error bar holds for the mean of "
                    "what grows with it. Ask for a probability or a distribution, or truncate it.",
                )

    @property
    def digest(self) -> str:
        """A fingerprint of the dynamics and the values.

        Examples:
            >>> import mlssa
            >>> model = mlssa.load("gene_expression")
            >>> model.digest == model.with_values({"M": 1}).digest
            False
        """
        return hashlib.sha256(repr((self._network.digest, self._values)).encode()).hexdigest()

    def propensities(
        self, counts: Mapping[str, float] | ArrayLike | None = None, t: ArrayLike = 0.0
    ) -> NDArray[np.float64]:
        """The value of each channel's law, in firings per unit time.

        It is the law as written: it may be negative, or not 0 where a reactant has run out.

        Args:
            counts: A mapping from ids to values, or an array whose last axis has a count for each
                of `species`. Its other axes hold many states. What is left out keeps its value at
                time 0.
            t: The time, or an array of times that broadcasts against those other axes.

        Returns:
            An array whose last axis follows `reactions`.

        Raises:
            ValueError: If an id is unknown, or an array has the wrong shape or is not finite.

        Examples:
            >>> import mlssa
            >>> model = mlssa.load("gene_expression")
            >>> model.propensities({"M": 2, "P": 1}).tolist()
            [25.0, 2000.0, 0.0, 0.2, 1.0]
            >>> model.propensities([[2, 0, 0], [3, 0, 0]])[:, 1].tolist()
            [2000.0, 3000.0]
        """
        given, shape = self._checked_states({} if counts is None else counts)
        times = np.asarray(t, dtype=float)
        laws = evaluate(self._network.laws, self._values | given, times)
        values = np.empty((*np.broadcast_shapes(shape, times.shape), len(laws)))
        for channel, law in enumerate(laws):
            values[..., channel] = law
        return values

    def _checked_states(self, counts: Any) -> tuple[dict[str, Any], tuple[int, ...]]:
        """The values by id, and their shape."""
        if hasattr(counts, "keys"):  # A pandas Series goes by its labels too.
            settable = self._network.check_settable
            return {settable(id_): checked_real(id_, value) for id_, value in counts.items()}, ()
        states = np.asarray(counts)
        if states.dtype.kind not in "biuf":
            raise TypeError(f"counts must be a mapping or an array of numbers, not {counts!r:.80}.")
        if states.shape[-1:] != (len(self.species),):
            raise ValueError(
                f"counts has the shape {states.shape}, but its last axis must have one count for "
                f"each of the {len(self.species)} species: {listing(self.species)}."
            )
        if not np.isfinite(states).all():
            raise ValueError("counts must be finite, but some are NaN or infinite.")
        columns = np.moveaxis(states.astype(float), -1, 0)
        return dict(zip(self.species, columns, strict=True)), states.shape[:-1]

    def with_values(self, values: Mapping[str, float]) -> Model:
        """A copy with other parameter values or initial counts.

        Initial assignments that use them are recomputed. Nothing is recompiled.

        Args:
            values: New values by id, for parameters, species or compartments. A species takes a
                count of molecules.

        Returns:
            The new model. This one stays as it is.

        Raises:
            ValueError: If an id is unknown or defined by a rule, or its value is out of range.

        Examples:
            >>> import mlssa
            >>> model = mlssa.load("gene_expression").with_values({"k_transcription": 0, "M": 5})
            >>> model.parameters["k_transcription"], model.initial["M"]
            (0.0, 5)
        """
        if not isinstance(values, Mapping):
            raise TypeError(f"values must be a mapping such as {{'k': 2}}, not {values!r}.")
        species = set(self.species)
        given = {}
        for id_, value in values.items():
            self._network.check_settable(id_)
            given[id_] = (checked_count if id_ in species else checked_real)(id_, value)
        model = self._from_network(self._source, self._unrounded | given, self._fixed.union(given))
        premises = self._network.premises
        formulas = self._network.inline(premise.holds for premise in premises)
        for premise, holds in zip(premises, evaluate(formulas, model._values), strict=True):
            if not holds:
                raise ValueError(
                    f"the new value of {listing([repr(id_) for id_ in given])} would change "
                    f"{premise.description}, which is fixed when a model is loaded. "
                    "Change the value in the file and load that."
                )
        return model

    def to_sbml(self) -> str:
        """Write the model as SBML, in molecule counts.

        Returns:
            Text that `loads` reads back as the same model.

        Examples:
            >>> import mlssa
            >>> model = mlssa.load("gene_expression")
            >>> mlssa.loads(model.to_sbml()) == model
            True
        """
        from mlssa.model.sbml_export.writer import write_sbml

        network = self._source
        assignments = {k: v for k, v in network.initial_assignments.items() if k not in self._fixed}
        # Initial assignments see the counts before they are rounded.
        values = self._unrounded if assignments else self._values
        notices = (*network.notices, *(() if assignments else self._initial_rounding()))
        return write_sbml(
            replace(network, initial_assignments=assignments, notices=notices), values
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        return f"<Model{name}: {len(self.species)} species, {len(self.reactions)} reactions>"

    def _repr_html_(self) -> str:
        return folded_html(summarise(self._network, self._values, self.notices))


def check_negative_rates(policy: str) -> None:
    if policy not in NEGATIVE_RATE_POLICIES:
        raise ValueError(f'negative_rates must be "error", "reverse" or "zero", not {policy!r}.')
