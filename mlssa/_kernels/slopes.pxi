# A program's formulas at one state, and their slopes by a backward pass over the instructions.

cdef double DIFFERENCE_STEP = 1e-5  # near the cube root of round-off, where the error is least


@cython.final
cdef class Formulas:
    """`slopes[k]` is a formula's slope by the row of the state that `table[k]` names."""

    cdef const int[::1] table
    cdef const int[:, ::1] code, places
    cdef const double[::1] constants
    cdef double[::1] registers, adjoints, slopes
    cdef SingleKernel compiled
    cdef Py_ssize_t outputs

    def __init__(self, program, constants, address=0):
        self.table, self.code, self.places = program.table, program.code, program.places
        self.constants, self.outputs = constants, program.outputs
        self.registers, self.adjoints = np.zeros((2, program.registers + 1))
        self.slopes = np.zeros(len(program.table))
        self.compiled = <SingleKernel><size_t>address

    def values(self, const double[::1] state):
        return np.array([value_of(self, k, &state[0]) for k in range(self.outputs)], float)

    def gradient(self, Py_ssize_t formula, const double[::1] state):
        """A formula's slope by every row of the state."""
        cdef Py_ssize_t at, first = self.places[formula, FIRST_ROW]
        result = np.zeros(state.shape[0])
        differentiate(self, formula, &state[0])
        for at in range(first, first + self.places[formula, ROWS]):
            result[self.table[at]] = self.slopes[at]
        return result


cdef inline double value_of(Formulas self, Py_ssize_t formula, const double* state) noexcept nogil:
    cdef const int* place = &self.places[formula, 0]
    if self.compiled:
        return self.compiled(
            place[SHAPE], &self.table[0] + place[FIRST_ROW],
            &self.constants[place[FIRST_CONSTANT]], state,
        )
    return interpreted(self, place, state)


cdef inline double interpreted(Formulas self, const int* place, const double* state) noexcept nogil:
    cdef double* r = &self.registers[0]
    cdef const int* code
    cdef int slot, step, result = 0
    for slot in range(place[ROWS]):
        r[slot] = state[self.table[place[FIRST_ROW] + slot]]
    for slot in range(place[CONSTANTS]):
        r[place[ROWS] + slot] = self.constants[place[FIRST_CONSTANT] + slot]
    for step in range(place[FIRST_INSTRUCTION], place[END_INSTRUCTION]):
        code = &self.code[step, 0]
        result = code[1]
        if code[0] == MUL:
            r[result] = r[code[2]] * r[code[3]]
        elif code[0] == POWER:  # The vector form rounds differently from the compiled laws.
            r[result] = f.s_power(r[code[2]], r[code[3]])
        else:
            operate(code[0], r + result, r + code[2], r + code[3], r + code[4], 1)
    return r[result]


cdef double differentiate(Formulas self, Py_ssize_t formula, const double* state) noexcept nogil:
    """Returns the value. A slope that is undefined counts as 0, and steps are flat."""
    cdef const int* place = &self.places[formula, 0]
    cdef double result = interpreted(self, place, state)
    cdef double* r = &self.registers[0]
    cdef double* adjoint = &self.adjoints[0]
    cdef const int* code
    cdef int slot, step, first = place[FIRST_INSTRUCTION], end = place[END_INSTRUCTION]
    cdef int last = place[ROWS] + place[CONSTANTS] + end - first - 1
    cdef double weight, x, y, share
    memset(adjoint, 0, last * sizeof(double))
    adjoint[last] = 1.0
    for step in range(end - 1, first - 1, -1):
        code = &self.code[step, 0]
        weight, x, y = adjoint[code[1]], r[code[2]], r[code[3]]
        if weight == 0.0:
            continue
        if code[0] == MUL:
            adjoint[code[2]] += weight * y
            adjoint[code[3]] += weight * x
        elif code[0] == ADD:
            adjoint[code[2]] += weight
            adjoint[code[3]] += weight
        elif code[0] == DIV:
            adjoint[code[2]] += weight / y
            adjoint[code[3]] -= weight * r[code[1]] / y
        elif code[0] == GUARD:
            adjoint[code[4]] += weight * (x > y)
        elif code[0] == CHOOSE:
            adjoint[code[3] if x != 0.0 else code[4]] += weight
        elif code[0] == MIN or code[0] == MAX:
            # At a tie, the two directions of a law add up to its own slope.
            share = 0.5 if x == y else <double>(r[code[1]] == x)
            adjoint[code[2]] += weight * share
            adjoint[code[3]] += weight * (1.0 - share)
        elif code[0] == POW or code[0] == POWER:
            adjoint[code[2]] += weight * y * (x if y == 2.0 else pow(x, y - 1.0))
            if code[0] == POW and x > 0.0:
                adjoint[code[3]] += weight * r[code[1]] * log(x)
        elif code[0] == REM:
            adjoint[code[2]] += weight
            adjoint[code[3]] -= weight * (x - r[code[1]]) / y
        else:
            adjoint[code[2]] += weight * slope_of(code[0], x, r[code[1]])
    for slot in range(place[ROWS]):
        self.slopes[place[FIRST_ROW] + slot] = adjoint[slot] if isfinite(adjoint[slot]) else 0.0
    return result


cdef double slope_of(int op, double x, double value) noexcept nogil:
    """The slope of an operation with this `value`, by its first argument."""
    cdef double rise
    if op == SNAP:
        return 1.0
    elif op == NEG:
        return -1.0
    elif op == ABS:
        return -1.0 if x < 0.0 else 1.0
    elif op == SQRT:
        return 0.5 / value
    elif op == EXP:
        return value
    elif op == LN:
        return 1.0 / x
    elif op == LOG10:
        return 1.0 / (M_LN10 * x)
    elif op == SIN:
        return cos(x)
    elif op == COS:
        return -sin(x)
    elif op == TAN:
        return 1.0 + value * value
    elif op == ASIN:
        return 1.0 / sqrt(1.0 - x * x)
    elif op == ACOS:
        return -1.0 / sqrt(1.0 - x * x)
    elif op == ATAN:
        return 1.0 / (1.0 + x * x)
    elif op == SINH:
        return cosh(x)
    elif op == COSH:
        return sinh(x)
    elif op == TANH:
        return 1.0 - value * value
    elif op == ASINH:
        return 1.0 / sqrt(x * x + 1.0)
    elif op == ACOSH:
        return 1.0 / sqrt(x * x - 1.0)
    elif op == ATANH:
        return 1.0 / (1.0 - x * x)
    elif op == FACTORIAL:
        rise = f.s_factorial(x + DIFFERENCE_STEP) - f.s_factorial(x - DIFFERENCE_STEP)
        return rise / (2.0 * DIFFERENCE_STEP)
    return 0.0
