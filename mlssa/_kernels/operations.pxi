# The instructions of a program, for the engine and for the solver of the rate equations.
#
# An instruction's code is its operation's place in this tuple, and in the enumeration.

OPERATIONS = (
    "add", "mul", "div", "neg", "guard", "snap", "if", "lt", "le", "min", "max",
    "eq", "and", "or", "pow", "power", "rem",
    "not", "abs", "sqrt", "exp", "ln", "log10", "floor", "ceil", "factorial",
    "sin", "cos", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
)

cdef enum:
    ADD, MUL, DIV, NEG, GUARD, SNAP, CHOOSE, LT, LE, MIN, MAX
    EQ, AND, OR, POW, POWER, REM
    NOT, ABS, SQRT, EXP, LN, LOG10, FLOOR, CEIL, FACTORIAL
    SIN, COS, TAN, ASIN, ACOS, ATAN
    SINH, COSH, TANH, ASINH, ACOSH, ATANH
    FIRST_BINARY = EQ
    FIRST_UNARY = NOT

cdef enum:  # the columns of a program's `places`
    SHAPE, FIRST_ROW, ROWS, FIRST_CONSTANT, CONSTANTS, FIRST_INSTRUCTION, END_INSTRUCTION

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

ctypedef double (*SingleKernel)(
    int shape, const int* rows, const double* constants, const double* state
) noexcept nogil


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
