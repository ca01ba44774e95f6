# Events that wait to be carried out: for each such event and each path, a binary heap.
#
# A record has the time at which it falls due, its turn among equal times, and the values to assign.

cdef enum:
    FALLS_DUE, TURN, FIRST_VALUE
    FIRST_CAPACITY = 4
    MOST_PENDING_NUMBERS = 1 << 25  # 256 MB


@cython.final
cdef class Pending:
    cdef double[:, :, ::1] heaps  # Each has a spare record, for the one that is being placed.
    cdef Py_ssize_t[::1] sizes
    cdef double turn

    def __init__(self, Network network, Py_ssize_t heaps):
        width = FIRST_VALUE + np.max(network.assignment_count)
        self.heaps = np.zeros((heaps, FIRST_CAPACITY, width))
        self.sizes = np.zeros(heaps, np.intp)


cdef int grow_heaps(Pending pending) except -1 with gil:
    """Returns whether there was room."""
    heaps = np.asarray(pending.heaps)
    if 2 * heaps.size > MOST_PENDING_NUMBERS:
        return 0
    pending.heaps = np.concatenate([heaps, np.zeros_like(heaps)], axis=1)
    return 1


cdef inline double* record_at(Pending pending, Py_ssize_t heap, Py_ssize_t place) noexcept nogil:
    return &pending.heaps[heap, place, 0]


cdef inline bint is_sooner(const double* a, const double* b) noexcept nogil:
    return a[FALLS_DUE] < b[FALLS_DUE] or (a[FALLS_DUE] == b[FALLS_DUE] and a[TURN] < b[TURN])


cdef inline void move_record(Pending pending, double* target, const double* source) noexcept nogil:
    memmove(target, source, pending.heaps.shape[2] * sizeof(double))


cdef inline double soonest_due(Pending pending, Py_ssize_t heap) noexcept nogil:
    return record_at(pending, heap, 0)[FALLS_DUE] if pending.sizes[heap] else INFINITY


cdef int push_record(
    Pending pending, Py_ssize_t heap, double due, const double* values, Py_ssize_t count,
    Py_ssize_t stride,
) except -1 nogil:
    """Returns whether there was room."""
    cdef Py_ssize_t place = pending.sizes[heap], entry
    if place + 1 == pending.heaps.shape[1] and not grow_heaps(pending):
        return 0
    cdef double* new = record_at(pending, heap, place + 1)
    pending.turn += 1.0
    new[FALLS_DUE], new[TURN] = due, pending.turn
    for entry in range(count):
        new[FIRST_VALUE + entry] = values[entry * stride]
    while place and is_sooner(new, record_at(pending, heap, (place - 1) // 2)):
        move_record(
            pending, record_at(pending, heap, place), record_at(pending, heap, (place - 1) // 2)
        )
        place = (place - 1) // 2
    move_record(pending, record_at(pending, heap, place), new)
    pending.sizes[heap] += 1
    return 1


cdef void pop_record(
    Pending pending, Py_ssize_t heap, double* values, Py_ssize_t count, Py_ssize_t stride
) noexcept nogil:
    cdef Py_ssize_t size = pending.sizes[heap] - 1, place = 0, child = 1, entry
    cdef const double* last = record_at(pending, heap, size)
    for entry in range(count):
        values[entry * stride] = record_at(pending, heap, 0)[FIRST_VALUE + entry]
    while child < size:
        if child + 1 < size:
            child += is_sooner(record_at(pending, heap, child + 1), record_at(pending, heap, child))
        if not is_sooner(record_at(pending, heap, child), last):
            break
        move_record(pending, record_at(pending, heap, place), record_at(pending, heap, child))
        place, child = child, 2 * child + 1
    move_record(pending, record_at(pending, heap, place), last)
    pending.sizes[heap] = size
