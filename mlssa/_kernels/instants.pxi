# Times that differ only by round-off are one instant. model/instants.py explains these.

cdef double ALLOWANCE = 2.0 ** -43
cdef double SAME_INSTANT = ALLOWANCE / 2
cdef double AFTER_INSTANT = 3 * ALLOWANCE
cdef double LEAST_TYPED = 1e6  # the least whole number with all the typed digits


cdef double as_typed(double time, double tolerance) noexcept nogil:
    cdef double scale = 1.0
    while 0.0 < time * scale < LEAST_TYPED:
        scale *= 10.0
    cdef double typed = floor(time * scale + 0.5) / scale
    return typed if fabs(typed - time) <= tolerance * time else time


cdef inline mask has_come(vec time, vec clock) noexcept nogil:
    return at_most(time, clock * (1.0 + SAME_INSTANT))
