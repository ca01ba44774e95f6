"""Formulas as a program: a few shapes, and tables of the rows and constants that fill them.

Laws of the same shape share one loop, so compile time is flat in the size of the network, and
generated code holds no text or number from the model.

The table is: the number of shapes; then for each shape its number of formulas, of rows and of
constants, and its first and last instruction; then for each of its formulas the output row and
the state rows. Constants follow the same order. An instruction is (operation, result register,
three argument registers), and the registers are the rows, the constants, then partial results.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mlssa._kernels import load_engine
from mlssa.model.evaluation import evaluate
from mlssa.model.expression import ZERO, Expr, dependents, node, symbol, walk

# (operation, argument registers); the result goes to the next free register.
Instruction = tuple[str, tuple[int, ...]]


@dataclass(frozen=True)
class Shape:
    rows: int
    constants: int
    instructions: tuple[Instruction, ...]

    @property
    def registers(self) -> int:
        return self.rows + self.constants + len(self.instructions)

    @cached_property
    def formula(self) -> Expr:
        """The shape as a tree over the symbols "0", "1", ... of its registers."""
        registers = [symbol(str(slot)) for slot in range(self.rows + self.constants)]
        for op, slots in self.instructions:
            args = [registers[slot] for slot in slots]
            if op == "guard":
                op, args = "if", [node("lt", args[1], args[0]), args[2], ZERO]
            registers.append(node("pow" if op == "power" else op, *args))
        return registers[-1]


@dataclass(frozen=True)
class Group:
    """The formulas of one shape: their outputs, state rows, and places among the constants."""

    shape: Shape
    outputs: NDArray[np.int32]
    rows: NDArray[np.int32]
    constants: slice


class Program:
    """`formulas` over the state, whose rows are the leaves in `row_of`.

    Given the `shapes` of a program with these formulas and more, it runs on that one's kernel.
    `places` has a row for each formula: its shape's number, where its rows start in the table and
    how many there are, the same for its constants, and its first and last instruction.
    """

    def __init__(
        self, formulas: Sequence[Expr], row_of: Mapping[Expr, int], shapes: Sequence[Shape] = ()
    ) -> None:
        varying = dependents(formulas, row_of.__contains__)
        members: dict[Shape, list[tuple[int, list[int], list[Expr]]]] = {}
        for output, formula in enumerate(formulas):
            shape, leaves, constants = _dissect(formula, varying)
            members.setdefault(shape, []).append((output, [row_of[s] for s in leaves], constants))
        self.outputs = len(formulas)
        self.constants: list[Expr] = []
        self.groups: list[Group] = []
        self.shapes = list(shapes) or sorted(members, key=repr)
        for shape in filter(members.__contains__, self.shapes):
            outputs, rows, fillers = zip(*members[shape], strict=True)
            first = len(self.constants)
            self.constants += [constant for filler in fillers for constant in filler]
            places = slice(first, len(self.constants))
            self.groups.append(
                Group(shape, np.array(outputs, np.int32), np.array(rows, np.int32), places)
            )
        self.table, self.code, self.places = self._assemble()
        self.registers = max((shape.registers for shape in self.shapes), default=0)

    def constant_values(self, values: Mapping[str, float]) -> NDArray[np.float64]:
        # The extra entry keeps the array from being empty.
        return np.array([*evaluate(self.constants, values), 0.0], dtype=np.float64)

    def _assemble(self) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.int32]]:
        codes = {name: code for code, name in enumerate(load_engine().OPERATIONS)}
        groups = {group.shape: group for group in self.groups}
        table, places = [len(self.shapes)], np.zeros((self.outputs, 7), np.int32)
        code: list[tuple[int, ...]] = []
        for number, shape in enumerate(self.shapes):
            group, rows, constants = groups.get(shape), shape.rows, shape.constants
            first, last = len(code), len(code) + len(shape.instructions)
            table += [len(group.outputs) if group else 0, rows, constants, first, last]
            if group:
                own, count = group.outputs, np.arange(len(group.outputs))
                places[own] = number, len(table) + 1, rows, 0, constants, first, last
                places[own, 1] += count * (1 + rows)
                places[own, 3] = group.constants.start + count * constants
                table += np.column_stack([own, group.rows]).ravel().tolist()
            for result, (op, args) in enumerate(shape.instructions, rows + constants):
                code.append((codes[op], result, *args, *[0] * (3 - len(args))))
        return np.array(table, np.int32), np.array(code, np.int32).reshape(-1, 5), places


def _dissect(formula: Expr, varying: set[Expr]) -> tuple[Shape, list[Expr], list[Expr]]:
    """Split a formula into its shape, its state leaves and its largest constant parts."""
    leaves: list[Expr] = []
    constants: list[Expr] = []
    steps: list[tuple[str, list[tuple[int, int]]]] = []
    place: dict[Expr, tuple[int, int]] = {}  # (0 row, 1 constant or 2 step, position)

    def operand(arg: Expr) -> tuple[int, int]:
        # Each use of a constant has its own slot, so equal values never change a shape.
        if arg in varying:
            return place[arg]
        constants.append(arg)
        return 1, len(constants) - 1

    def emit(op: str, args: list[tuple[int, int]]) -> tuple[int, int]:
        steps.append((op, args))
        return 2, len(steps) - 1

    for current in walk([formula], stop=lambda part: part not in varying):
        if current not in varying:
            continue
        if not current.args:
            place[current] = 0, len(leaves)
            leaves.append(current)
            continue
        args = [operand(arg) for arg in current.args]
        if current.op in ("add", "mul"):
            for arg in args[1:]:
                args[0] = emit(current.op, [args[0], arg])
            place[current] = args[0]
        else:
            fixed_power = current.op == "pow" and current.args[1] not in varying
            place[current] = emit("power" if fixed_power else current.op, args)
    operand(formula)
    starts = (0, len(leaves), len(leaves) + len(constants))
    code = tuple((op, tuple(starts[kind] + at for kind, at in args)) for op, args in steps)
    return Shape(len(leaves), len(constants), code), leaves, constants
