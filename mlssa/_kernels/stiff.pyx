"""The rate equations of one state: their Jacobian, a stiff solver, and sweeps along a solution."""

import numpy as np

cimport cython
cimport formula as f
from libc.math cimport (
    INFINITY, M_LN10, M_SQRT1_2, cos, cosh, fabs, isfinite, log, pow, sin, sinh, sqrt,
)
from libc.string cimport memcpy, memset
from simd cimport at_most, equal, larger, less, mask, mul_add, smaller, splat, vec

include "operations.pxi"
include "slopes.pxi"
include "lu.pxi"
include "equations.pxi"
include "solver_steps.pxi"
include "rodas.pxi"
include "rosenbrock.pxi"
include "sweeps.pxi"
