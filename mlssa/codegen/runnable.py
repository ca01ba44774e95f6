"""A model made ready for the kernels: its lowered system, its values and its compiled laws."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from mlssa._kernels import instruction_set, load_engine, stiff
from mlssa.codegen.background import StillCompiling, load_kernel
from mlssa.codegen.cache import Addresses
from mlssa.codegen.compiler import CompileError
from mlssa.codegen.flow_scales import flow_scales
from mlssa.codegen.program import Group, Program
from mlssa.codegen.source import kernel_source
from mlssa.codegen.system import System
from mlssa.errors import Notice
from mlssa.model.evaluation import evaluate
from mlssa.model.internal import network_of, values_of
from mlssa.model.model import Model

# Beyond this many operations in distinct shapes, compiling costs more than it is likely to save.
MOST_COMPILED_OPERATIONS = 12_000
_SYSTEMS_KEPT = 16  # more models than a job table usually takes turns with
_INTERPRETED = (0, 0, 0, 0)

_Kernel = tuple[Addresses, tuple[Notice, ...]]

_kernels: WeakKeyDictionary[System, dict[tuple[str, ...], _Kernel]] = WeakKeyDictionary()


class Runnable:
    """compile_seconds: the longest wait for the compiler, after which the laws are interpreted.
        With None nothing is compiled, but laws that this process has compiled are used.
    reads: the only ids that will be observed. What cannot affect them is not simulated.
    stops: whether all of those belong to first passages, so that a path can end after the last.
    """

    def __init__(
        self, model: Model, compile_seconds: float | None = math.inf,
        reads: frozenset[str] | None = None,
    ) -> None:  # fmt: skip
        self.model, self.values = model, values_of(model)
        self.engine, whole = load_engine(), _lowered(model)
        self.system = system = whole if reads is None else _upstream(whole, reads)
        passing = system.network.accumulators.passage_ids
        self.stops = bool(passing) and passing.issuperset(
            id_ for id_ in system.layout.ids if reads is None or id_ in reads
        )
        addresses, self.notices = _kernel(whole, compile_seconds)
        self.law_kernels, self.single_kernel = addresses[:2], addresses[1]
        self.compiled = addresses != _INTERPRETED
        self.law_constants = system.laws.constant_values(self.values)
        self._programs = (
            self.bind(system.laws, self.law_kernels, self.law_constants),
            self.bind(system.bounds, (addresses[2], 0)),
            self.bind(system.flows, (addresses[3] * whole.flowing, 0)),
            *map(self.bind, (system.triggers, system.event_values, system.draw_arguments)),
            self.bind(system.peaks),
        )
        self.flow_scales = flow_scales(system.network, self.values)
        self.initial = system.layout.state(self.values)
        self.network = self.starting_from(self.initial)

    def bind(
        self, program: Program, addresses: Sequence[int] = (0, 0), constants: NDArray | None = None
    ) -> Any:
        """The kernels' form of a program, with this model's values in it."""
        if constants is None:
            constants = program.constant_values(self.values)
        return self.engine.Program(
            program.table, program.code, constants, program.outputs, program.registers, addresses
        )

    def at_one_state(self, program: Program) -> stiff.Formulas:
        """The same for the scalar kernel, which also gives the formulas' slopes."""
        return stiff.Formulas(program, program.constant_values(self.values))

    def starting_from(self, state: NDArray[np.float64], before: NDArray | None = None) -> Any:
        """Events fire at once if their triggers hold in `state`, and did not in `before`.

        Without `before`, it is the start of a run, which draws its random initial values.
        """
        system, were_true = self.system, self.system.events.initially_true
        if before is not None and len(were_true):
            held = evaluate(
                system.network.triggers, self.values_at(before), before[system.time_row]
            )
            were_true = np.array(held, bool).astype(np.uint8)
        return self.engine.Network(
            system, state, were_true, self._programs, self.flow_scales, before is None, self.stops
        )

    @functools.cached_property
    def graph(self) -> Any:
        graph = self.system.graph
        laws = graph.laws(evaluate(graph.mass_action_rates.values(), self.values))
        return self.engine.Graph(laws, *graph.scripts, graph.moves_trigger)

    def values_at(self, states: NDArray[np.float64]) -> dict[str, Any]:
        """Every id's value, where `states` is rows × points."""
        return self.values | dict(zip(self.system.layout.ids, states, strict=False))

    def fillings(self, group: Group, states: NDArray[np.float64]) -> dict[str, Any]:
        """The registers of one shape of law, as laws × points, where `states` is rows × points."""
        constants = self.law_constants[group.constants].reshape(len(group.outputs), -1, 1)
        columns = [*states[group.rows.T], *constants.swapaxes(0, 1)]
        return {str(register): column for register, column in enumerate(columns)}

    def rates_at(self, states: NDArray[np.float64]) -> NDArray[np.float64]:
        """The guarded laws, as channels × points."""
        rates = np.empty((self.system.laws.outputs, states.shape[1]))
        for group in self.system.laws.groups:
            rates[group.outputs] = evaluate([group.shape.formula], self.fillings(group, states))[0]
        return rates

    def reaction_id(self, channel: int) -> str:
        return str(self.model.reactions[self.system.origins[channel]].id)


def _lowered(model: Model) -> System:
    network = network_of(model)
    signs_matter = network.negative_rates != "error"
    negative = frozenset(
        id_ for id_, value in values_of(model).items() if signs_matter and value < 0
    )
    if not (slot := _slot(network.structure, negative)):
        slot.append(System(network, negative))
    return slot[0]


@functools.lru_cache(maxsize=_SYSTEMS_KEPT)
def _slot(structure: tuple[object, ...], negative: frozenset[str]) -> list[System]:
    """Holds the one system that all such models share, once it is made."""
    return []


@functools.lru_cache(maxsize=_SYSTEMS_KEPT)
def _upstream(system: System, ids: frozenset[str]) -> System:
    return system.upstream_of(ids)


def _kernel(system: System, seconds: float | None) -> _Kernel:
    settings = [os.environ.get(n, "") for n in ("MLSSA_BACKEND", "MLSSA_CACHE_DIR", "CC", "PATH")]
    known, key = _kernels.setdefault(system, {}), (instruction_set(), *settings)
    if seconds is None:
        return known.get(key, (_INTERPRETED, ()))
    try:
        if key not in known:
            known[key] = _compiled(system, settings[0].strip().lower(), seconds)
    except StillCompiling:
        return _interpreted(
            "compiling them would take up too much of the time limit. Once a run with a longer "
            "limit has compiled them, runs are faster"
        )
    return known[key]


def _compiled(system: System, backend: str, seconds: float) -> _Kernel:
    if backend not in ("", "compiled", "interpreted"):
        raise ValueError(f'MLSSA_BACKEND must be "compiled" or "interpreted", not {backend!r}.')
    if backend == "interpreted":
        return _interpreted("MLSSA_BACKEND says so")
    shapes = system.compiled_shapes
    if sum(len(shape.instructions) for kind in shapes for shape in kind) > MOST_COMPILED_OPERATIONS:
        return _interpreted("they are too long to compile quickly")
    try:
        return load_kernel(kernel_source(*shapes), instruction_set(), seconds), ()
    except CompileError as error:
        return _interpreted(f"{error}. {error.remedy}")


def _interpreted(reason: str) -> _Kernel:
    return _INTERPRETED, (Notice("interpreted", f"The laws are interpreted, since {reason}."),)
