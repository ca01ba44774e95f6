# What the solvers share about their steps. In stiff.pyx, a `vec` is a single number.

cdef enum:
    MOST_REJECTIONS = 200  # in a row: each cuts the step by up to 10, so no step is then left

cdef double LEAST_FACTOR = 0.1  # the usual limit on how much one rejection shortens a step
cdef double SAFETY = 0.85  # the margin that keeps most steps from being rejected
cdef double UNDERSHOOT = 100.0  # tolerances, since a long step's error can exceed its estimate


cdef inline mask undershoots(vec start, vec slope, vec value, double tolerance) noexcept nogil:
    """Whether only the solver's error has taken a `value` below zero, where many laws are
    undefined. Its step began at `start`, with this `slope`.
    """
    cdef vec zero = splat(0.0)
    cdef mask slight = less(value, zero) & less(splat(-UNDERSHOOT * tolerance), value)
    return slight & at_most(zero, start) & ~(equal(start, zero) & less(slope, zero))


cdef inline void bound_cubic(vec leaving, vec arriving, vec rise, vec* limits) noexcept nogil:
    """The least and the most that a cubic gains within a step, from its slopes at the two ends and
    its whole `rise`. It lies within the range of its four Bézier points.
    """
    cdef vec early = leaving * (1.0 / 3), late = mul_add(arriving, splat(-1.0 / 3), rise)
    limits[0] = smaller(smaller(early, late), smaller(rise, splat(0.0)))
    limits[1] = larger(larger(early, late), larger(rise, splat(0.0)))
