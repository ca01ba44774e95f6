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

ctypedef double (*SingleKernel)(
    int shape, const int* rows, const double* constants, const double* state
) noexcept nogil
