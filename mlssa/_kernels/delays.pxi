# Events with a delay, on one vector of lanes: from their trigger to the queue, and back out.


cdef inline Py_ssize_t heap_of(Block block, Py_ssize_t event, Py_ssize_t lane) noexcept nogil:
    """Heaps do not move when lanes are swapped, so they are indexed by the path's number."""
    cdef Py_ssize_t path = path_of(block, lane) - block.first_path
    return block.network.queue[event] * block.stride * WIDTH + path


cdef inline vec* next_due(Block block, Paths paths, Py_ssize_t event) noexcept nogil:
    return paths.next_due + block.network.queue[event] * block.stride


cdef inline vec soonest_of_all(Block block, Paths paths, Py_ssize_t v) noexcept nogil:
    cdef Py_ssize_t queue
    cdef vec soonest = splat(INFINITY)
    for queue in range(block.network.queues):
        soonest = smaller(soonest, paths.next_due[queue * block.stride + v])
    return soonest


cdef inline bint any_falls_due(Block block, Paths paths, Py_ssize_t vectors) noexcept nogil:
    cdef const vec* clock = paths.state + block.network.time_row * block.stride
    cdef Py_ssize_t v
    for v in range(vectors if block.network.queues else 0):
        if any_lane(has_come(soonest_of_all(block, paths, v), clock[v])):
            return True
    return False


cdef int update_queue(
    Block block, Paths paths, Py_ssize_t event, Py_ssize_t v, mask rising, mask cancelled,
    const vec* values,
) except -1 nogil:
    """`values` are the rows of the events' formulas."""
    cdef Py_ssize_t first = block.network.assignment_start[event], lane, heap
    cdef Py_ssize_t count = block.network.assignment_count[event], length = block.stride * WIDTH
    cdef const double* delays = <double*>values + (block.network.first_delay + event) * length
    cdef const double* clock = <double*>paths.state + block.network.time_row * length
    cdef vec* soonest = next_due(block, paths, event)
    cdef unsigned int lanes = lane_bits(rising | (cancelled & less(soonest[v], splat(INFINITY))))
    cdef double delay
    while lanes:
        lane = v * WIDTH + pop_lane(&lanes)
        if block.main.exact and lane >= block.count:
            break
        heap, delay = heap_of(block, event, lane), delays[lane]
        if lane_bits(cancelled) >> (lane - v * WIDTH) & 1:
            paths.pending.sizes[heap] = 0
        else:
            if not delay >= 0.0:
                if is_strict(block, paths):
                    return fail(block, paths, "delay", event, delay, lane)
                delay, block.work.clipped = 0.0, True
            if delay < INFINITY and not push_record(
                paths.pending, heap, as_typed(clock[lane] + delay, AFTER_INSTANT),
                <double*>values + first * length + lane, count, length,
            ):
                return fail(block, paths, "pending", event, paths.pending.sizes[heap], lane)
        (<double*>soonest)[lane] = soonest_due(paths.pending, heap)
    return 0


cdef void take_from_queue(
    Block block, Paths paths, Py_ssize_t event, Py_ssize_t v, mask firing, vec* captured
) noexcept nogil:
    """Put the next waiting values in `captured`. Without a delay, they are from `keep_repeats`."""
    cdef Py_ssize_t first = block.network.assignment_start[event], lane, heap
    cdef Py_ssize_t count = block.network.assignment_count[event], length = block.stride * WIDTH
    cdef unsigned int lanes = lane_bits(firing)
    cdef double* values
    while lanes:
        lane = v * WIDTH + pop_lane(&lanes)
        values = <double*>captured + first * length + lane
        if block.network.queue[event] < 0:
            pop_record(block.repeats, event * length + lane, values, count, length)
        else:
            heap = heap_of(block, event, lane)
            pop_record(paths.pending, heap, values, count, length)
            (<double*>next_due(block, paths, event))[lane] = soonest_due(paths.pending, heap)
