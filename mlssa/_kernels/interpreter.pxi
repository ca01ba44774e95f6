# Evaluate a program of formulas on a block of paths: by its compiled kernel if it has one,
# and otherwise one operation at a time, across all lanes. codegen/program.py has the format.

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
    cdef int slot, step, rows = place[ROWS], result = 0
    cdef const int* code
    for slot in range(rows):
        registers[slot] = splat(state[program.table[place[FIRST_ROW] + slot]])
    for slot in range(place[CONSTANTS]):
        registers[rows + slot] = splat(program.constants[place[FIRST_CONSTANT] + slot])
    for step in range(place[FIRST_INSTRUCTION], place[END_INSTRUCTION]):
        code = &program.code[step, 0]
        result = code[1]
        operate(
            code[0], registers + result, registers + code[2], registers + code[3],
            registers + code[4], 1,
        )
    return lane_of(registers[result], 0)
