# Evaluate a program of formulas on a block of paths: by its compiled kernel if it has one,
# and otherwise one operation at a time, across all lanes. codegen/program.py has the format.

ctypedef vec (*Unary)(vec) noexcept nogil
ctypedef vec (*Binary)(vec, vec) noexcept nogil

cdef extern from *:
    """
    static vec (*const BINARY[])(vec, vec) = {v_eq, v_and, v_or, v_pow, v_power, v_rem};
    static vec (*const UNARY[])(vec) = {
        v_not, v_abs, v_sqrt, v_exp, v_ln, v_log10, v_floor, v_ceil, v_factorial,
        v_sin, v_cos, v_tan, v_asin, v_acos, v_atan,
        v_sinh, v_cosh, v_tanh, v_asinh, v_acosh, v_atanh,
    };
    """
    Binary BINARY[]
    Unary UNARY[]

ctypedef void (*BlockKernel)(
    const int* table, const double* constants, const vec* state, vec* out,
    Py_ssize_t stride, Py_ssize_t vectors,
) noexcept nogil


@cython.final
cdef class Program:
    cdef const int[::1] table
    cdef const int[:, ::1] code
    cdef const double[::1] constants
    cdef int outputs, registers
    cdef BlockKernel block_kernel
    cdef SingleKernel single_kernel

    def __init__(self, table, code, constants, outputs, registers, addresses=(0, 0)):
        self.table, self.code, self.constants = table, code, constants
        self.outputs, self.registers = outputs, registers
        self.block_kernel = <BlockKernel><size_t>addresses[0]
        self.single_kernel = <SingleKernel><size_t>addresses[1]


cdef inline void operate(
    int op, vec* out, const vec* x, const vec* y, const vec* z, Py_ssize_t vectors
) noexcept nogil:
    cdef Py_ssize_t v
    if op == ADD:
        for v in range(vectors):
            out[v] = x[v] + y[v]
    elif op == MUL:
        for v in range(vectors):
            out[v] = x[v] * y[v]
    elif op == DIV:
        for v in range(vectors):
            out[v] = x[v] / y[v]
    elif op == NEG:
        for v in range(vectors):
            out[v] = -x[v]
    elif op == GUARD:
        for v in range(vectors):
            out[v] = f.v_guard(x[v], y[v], z[v])
    elif op == SNAP:
        for v in range(vectors):
            out[v] = f.v_snap(x[v], y[v], z[v])
    elif op == CHOOSE:
        for v in range(vectors):
            out[v] = f.v_if(x[v], y[v], z[v])
    elif op == LT:
        for v in range(vectors):
            out[v] = f.v_lt(x[v], y[v])
    elif op == LE:
        for v in range(vectors):
            out[v] = f.v_le(x[v], y[v])
    elif op == MIN:
        for v in range(vectors):
            out[v] = f.v_min(x[v], y[v])
    elif op == MAX:
        for v in range(vectors):
            out[v] = f.v_max(x[v], y[v])
    elif op < FIRST_UNARY:
        for v in range(vectors):
            out[v] = BINARY[op - FIRST_BINARY](x[v], y[v])
    else:
        for v in range(vectors):
            out[v] = UNARY[op - FIRST_UNARY](x[v])


cdef inline void fill(vec* row, double value, Py_ssize_t vectors) noexcept nogil:
    cdef Py_ssize_t v
    for v in range(vectors):
        row[v] = splat(value)


cdef inline void copy(vec* target, const vec* source, Py_ssize_t vectors) noexcept nogil:
    cdef Py_ssize_t v
    for v in range(vectors):
        target[v] = source[v]


cdef void interpret(
    Program program, const vec* state, vec* out, Py_ssize_t stride, Py_ssize_t vectors,
    vec* scratch, vec** registers,
) noexcept nogil:
    """Registers hold a formula's state rows, then its constants, then its partial results."""
    cdef Py_ssize_t at = 1, constant = 0
    cdef int _shape, _formula, count, rows, constants, first, last, slot, step
    cdef vec* result
    for _shape in range(program.table[0]):
        count, rows, constants = program.table[at], program.table[at + 1], program.table[at + 2]
        first, last = program.table[at + 3], program.table[at + 4]
        at += 5
        for _formula in range(count):
            result = out + program.table[at] * stride
            for slot in range(rows):
                registers[slot] = <vec*>state + program.table[at + 1 + slot] * stride
            for slot in range(rows, rows + constants):
                registers[slot] = scratch + slot * stride
                fill(registers[slot], program.constants[constant], vectors)
                constant += 1
            for step in range(first, last):
                slot = program.code[step, 1]
                registers[slot] = result if step == last - 1 else scratch + slot * stride
                operate(
                    program.code[step, 0], registers[slot], registers[program.code[step, 2]],
                    registers[program.code[step, 3]], registers[program.code[step, 4]], vectors,
                )
            if first == last:
                copy(result, registers[0], vectors)
            at += 1 + rows


cdef double interpret_one(
    Program program, const int* place, const double* state, vec* registers
) noexcept nogil:
    """The formula with this row of the program's `places`, at one contiguous state."""
    cdef int slot, step, rows = place[2], result = 0
    cdef const int* code
    for slot in range(rows):
        registers[slot] = splat(state[program.table[place[1] + slot]])
    for slot in range(place[4]):
        registers[rows + slot] = splat(program.constants[place[3] + slot])
    for step in range(place[5], place[6]):
        code = &program.code[step, 0]
        result = code[1]
        operate(
            code[0], registers + result, registers + code[2], registers + code[3],
            registers + code[4], 1,
        )
    return lane_of(registers[result], 0)
