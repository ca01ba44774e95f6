"""Write the Cython source of a model's kernel. It depends on the laws' shapes alone."""

from __future__ import annotations

import string
from collections.abc import Sequence
from pathlib import Path

from mlssa.codegen.program import Shape

_INFIX = {"add": "{} + {}", "mul": "{} * {}", "div": "{} / {}", "neg": "-{}"}
_BLOCK = """
cdef void block_{number}(
    const int* table, const double* constants, const vec* state, vec* out,
    Py_ssize_t stride, Py_ssize_t vectors,
) noexcept nogil:
    cdef Py_ssize_t v, _law, count
    cdef vec* result
    cdef const vec {pointers}
    cdef vec {registers}
    table += 1
"""
_SINGLE = """
cdef double single_0(
    int shape, const int* rows, const double* constants, const double* state
) noexcept nogil:
    cdef double {registers}
"""


def kernel_source(laws: Sequence[Shape], bounds: Sequence[Shape], flows: Sequence[Shape]) -> str:
    """`block_0` and `single_0` evaluate the laws, `block_1` their bounds, `block_2` rate rules."""
    template = string.Template(Path(__file__).with_name("kernel.pyx.in").read_text("utf-8"))
    functions = [_block(0, laws), _single(laws), _block(1, bounds), _block(2, flows)]
    return template.substitute(
        operations=_declarations([*laws, *bounds, *flows]), functions="\n".join(functions)
    )


def _declarations(shapes: Sequence[Shape]) -> str:
    """The vector and scalar forms of each operation of formula.h that the shapes call."""
    counts = {op: len(slots) for shape in shapes for op, slots in shape.instructions}
    lines = [
        f"{kind} {prefix}_{op}({', '.join([kind] * counts[op])}) noexcept"
        for op in sorted(counts.keys() - _INFIX.keys())
        for prefix, kind in (("v", "vec"), ("s", "double"))
    ]
    return "\n".join(_indent(lines or ["pass"]))


def _registers(shapes: Sequence[Shape]) -> str:
    most = max((shape.registers for shape in shapes), default=1)
    return ", ".join(f"r{slot}" for slot in range(most))


def _steps(shape: Shape, prefix: str) -> tuple[list[str], str]:
    """One assignment for each instruction, and the register that holds the result."""
    lines = []
    for result, (op, slots) in enumerate(shape.instructions, shape.rows + shape.constants):
        args = [f"r{slot}" for slot in slots]
        value = _INFIX[op].format(*args) if op in _INFIX else f"{prefix}_{op}({', '.join(args)})"
        lines.append(f"r{result} = {value}")
    return lines, f"r{shape.registers - 1}"


def _indent(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def _block(number: int, shapes: Sequence[Shape]) -> str:
    lines = []
    for shape in shapes:
        rows, constants = range(shape.rows), range(shape.constants)
        steps, result = _steps(shape, "v")
        each_lane = [*(f"r{k} = p{k}[v]" for k in rows), *steps, f"result[v] = {result}"]
        each_law = [
            "result = out + table[0] * stride",
            *(f"p{k} = state + table[{1 + k}] * stride" for k in rows),
            *(f"r{shape.rows + k} = splat(constants[{k}])" for k in constants),
            "for v in range(vectors):",
            *_indent(each_lane),
            f"table += {1 + shape.rows}",
            f"constants += {shape.constants}",
        ]
        lines += ["count = table[0]", "table += 5", "for _law in range(count):", *_indent(each_law)]
    pointers = ", ".join(f"*p{k}" for k in range(max([1, *(s.rows for s in shapes)])))
    head = _BLOCK.format(number=number, pointers=pointers, registers=_registers(shapes))
    return head + "\n".join(_indent(lines)) + "\n"


def _single(shapes: Sequence[Shape]) -> str:
    lines = []
    for index, shape in enumerate(shapes):
        steps, result = _steps(shape, "s")
        loads = [f"r{k} = state[rows[{k}]]" for k in range(shape.rows)]
        loads += [f"r{shape.rows + k} = constants[{k}]" for k in range(shape.constants)]
        lines += [f"{'elif' if index else 'if'} shape == {index}:"]
        lines += _indent([*loads, *steps, f"return {result}"])
    head = _SINGLE.format(registers=_registers(shapes))
    return head + "\n".join(_indent([*lines, "return 0.0"])) + "\n"
