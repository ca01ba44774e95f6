# The engine. It is compiled once for each instruction set, as engine_*.pyx.

import numpy as np

cimport cython
cimport formula as f
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from cpython.time cimport monotonic
from libc.math cimport (
    INFINITY, M_PI, M_SQRT1_2, NAN, atan2, copysign, erfc, exp, expm1, fabs, floor, lgamma, log,
    log1p, nextafter, sqrt, tan,
)
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memmove, memset
from simd cimport *


cdef extern from *:
    const uint64_t ONE_BITS "0x3ff0000000000000ULL"
    const double BELOW_ONE "0x1.fffffffffffffp-1"
    const double MAX_COUNT "0x1p53"
    # Vectors that go through a loop together, to hide the latency of their running sums.
    enum: GROUP "(WIDTH == 8 ? 2 : 4)"

cdef enum:
    FIRST_GUARD_CALL = 1 << 18  # events on an exact path before the explosion guard first sees it

# Counted work. Draws, inversions and tests count vectors; sampling/cost.py weighs them.
ctypedef struct Work:
    int64_t draws, inversions, quick_tests, full_tests, test_rounds
    int64_t events, lane_steps, passes, law_updates, event_draws
    int64_t stiff_steps  # what implicit steps of rate rules add, in lane steps
    # Of hybrid paths. `visits` are of a lane's single firings, and `searched` is their channels.
    int64_t hybrid_steps, step_ends, trials, law_passes, trigger_passes, factorisations, solves
    int64_t fluctuations, flow_passes, roundings, visits, searched
    int64_t choices  # of averaged or slowed species
    int64_t overdrafts  # steps of a block in which some leap path's count was clamped at zero
    int64_t unfinished  # paths that could still move at the end, and had not stopped
    # See schemes/hybrid_doubts.py.
    int64_t escapes, missed_triggers, selection, steep_laws, fast_variables, bursty_draws
    double expected_events
    double largest_fluctuation  # of a hybrid path, as a share of the count
    bint clipped  # whether a leap path took 0 for a value that would stop an exact path

VECTOR_WIDTH = WIDTH

include "random.pxi"
include "poisson.pxi"
include "operations.pxi"
include "interpreter.pxi"
include "distributions.pxi"
include "instants.pxi"
include "tables.pxi"
include "pending.pxi"
include "control.pxi"
include "block.pxi"
include "recorder.pxi"
include "event_draws.pxi"
include "delays.pxi"
include "continuation.pxi"
include "events.pxi"
include "accumulators.pxi"
include "steps.pxi"
include "bursts.pxi"
include "leap.pxi"
include "solver_steps.pxi"
include "lane_jacobian.pxi"
include "flows.pxi"
include "rodas.pxi"
include "stiff_flows.pxi"
include "lanes.pxi"
include "thinning.pxi"
include "scores.pxi"
include "sparse.pxi"
include "exact.pxi"
include "hybrid/rows.pxi"
include "hybrid/linear.pxi"
include "hybrid/partition.pxi"
include "hybrid/means.pxi"
include "hybrid/pools.pxi"
include "hybrid/closures.pxi"
include "hybrid/bends.pxi"
include "hybrid/stationary.pxi"
include "hybrid/averaging.pxi"
include "hybrid/slowing.pxi"
include "hybrid/covariances.pxi"
include "hybrid/fluctuations.pxi"
include "hybrid/triggers.pxi"
include "hybrid/step_size.pxi"
include "hybrid/variables.pxi"
include "hybrid/restoring.pxi"
include "hybrid/step_start.pxi"
include "hybrid/step_end.pxi"
include "hybrid/events.pxi"
include "hybrid/escapes.pxi"
include "hybrid/singles.pxi"
include "hybrid/paths.pxi"
include "chains/transitions.pxi"
include "chains/search.pxi"
include "chains/uniformisation.pxi"
include "chains/ordering.pxi"
include "chains/elimination.pxi"
include "moments.pxi"
include "draws.pxi"
