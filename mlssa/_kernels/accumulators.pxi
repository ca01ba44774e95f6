# What path statistics keep of a path: its peaks, integrals and first passages. Each is a row of the
# state; see model/path_statistics.py. None draws a random number, so they leave a seed's paths as
# they were.


cdef void raise_peaks(Block block, Paths paths, Py_ssize_t vectors) noexcept nogil:
    """A peak that has once been NaN stays NaN."""
    cdef Py_ssize_t peak, v
    cdef const vec* now
    cdef vec* highest
    if not block.network.peaks.outputs:
        return
    evaluate(block, block.network.peaks, paths.state, row_of(block.tracked, 0), vectors)
    for peak in range(block.network.peaks.outputs):
        now = row_of(block.tracked, peak)
        highest = paths.state + block.network.peak_row[peak] * block.stride
        for v in range(vectors):
            highest[v] = pick(less(highest[v], now[v]) | differ(now[v], now[v]), now[v], highest[v])


cdef void add_to_integrals(Block block, const vec* elapsed, Py_ssize_t vectors) noexcept nogil:
    """Leaves the integrands in `tracked`."""
    cdef Py_ssize_t integral, v
    cdef const vec* now
    cdef vec* total
    evaluate(block, block.network.flows, block.main.state, row_of(block.tracked, 0), vectors)
    for integral in range(block.network.integrals):
        now = row_of(block.tracked, integral)
        total = block.main.state + block.network.flow_row[integral] * block.stride
        for v in range(vectors):
            total[v] = mul_add(now[v], elapsed[v], total[v])


cdef void move_integrals(
    Block block, Py_ssize_t path, Py_ssize_t first, double time, const double* integrands,
    Py_ssize_t stride,
) noexcept nogil:
    """Extend the integrals from `time` to each output time that has just been written."""
    cdef Py_ssize_t integral, moment, variable
    for integral in range(block.network.integrals):
        variable = block.network.flow_row[integral] - block.network.species
        for moment in range(first, block.moments[path]):
            block.recorder.variables[path, moment, variable] += (
                integrands[integral * stride] * (block.recorder.times[moment] - time)
            )


cdef inline vec* passage_row(
    Block block, Paths paths, Py_ssize_t event, Py_ssize_t entry
) noexcept nogil:
    entry += block.network.assignment_start[event]
    return paths.state + block.network.assignment_row[entry] * block.stride


cdef void record_passages(Block block, Paths paths, Py_ssize_t vectors) noexcept nogil:
    """Carry out the passages' events whose triggers, in the first output rows, have risen."""
    cdef const vec* clock = paths.state + block.network.time_row * block.stride
    cdef const vec* now
    cdef vec* were_true
    cdef vec* met
    cdef vec* time
    cdef Py_ssize_t event, v
    cdef mask rising
    for event in range(block.network.events - block.network.passages, block.network.events):
        now, were_true = row_of(block.outputs, event), paths.were_true + event * block.stride
        met, time = passage_row(block, paths, event, 0), passage_row(block, paths, event, 1)
        for v in range(vectors):
            rising = less(were_true[v], now[v])
            if any_lane(rising):
                were_true[v], met[v], time[v] = now[v], now[v], pick(rising, clock[v], time[v])
                count_firing(block, paths, event, v, rising)


cdef void begin_accumulators(Block block, Paths paths) noexcept nogil:
    """Forget the states that came before the events at time 0."""
    cdef Py_ssize_t peak, event
    for peak in range(block.network.peaks.outputs):
        fill(paths.state + block.network.peak_row[peak] * block.stride, -INFINITY, block.vectors)
    raise_peaks(block, paths, block.vectors)
    for event in range(block.network.events - block.network.passages, block.network.events):
        fill(passage_row(block, paths, event, 0), 0.0, block.vectors)
        fill(paths.were_true + event * block.stride, 0.0, block.vectors)
        fill(paths.fired + event * block.stride, 0.0, block.vectors)
    if block.network.passages:
        look_at_triggers(block, paths, block.vectors)


cdef inline mask finished_lanes(Block block, Paths paths, Py_ssize_t v) noexcept nogil:
    """The lanes that have made all their passages, or in a race any one of them."""
    cdef Py_ssize_t event
    cdef vec made = splat(0.0)
    for event in range(block.network.events - block.network.passages, block.network.events):
        made += paths.were_true[event * block.stride + v]
    return at_most(splat(1 if block.network.race else block.network.passages), made)


cdef inline mask stopped_lanes(Block block, Py_ssize_t v) noexcept nogil:
    """A pair shares its firings, so it goes on until both of its paths have finished."""
    cdef mask finished = finished_lanes(block, block.main, v)
    return finished & finished_lanes(block, block.partner, v) if block.paired else finished


cdef inline bint has_stopped(Block block, Py_ssize_t lane) noexcept nogil:
    if not block.network.stops:
        return False
    return (lane_bits(stopped_lanes(block, lane // WIDTH)) >> (lane % WIDTH)) & 1


cdef void stop_finished(Block block, vec* clock, Py_ssize_t vectors, double end) noexcept nogil:
    cdef Py_ssize_t v
    for v in range(vectors):
        clock[v] = pick(stopped_lanes(block, v), splat(end), clock[v])


cdef void silence_finished(Block block, Paths paths) noexcept nogil:
    """A leap path stops by having no rates, so that it cannot blow up later."""
    cdef Py_ssize_t channel, v
    cdef mask going
    for v in range(block.vectors):
        going = ~finished_lanes(block, paths, v)
        for channel in range(block.network.channels):
            paths.rates[channel * block.stride + v] = keep(
                going, paths.rates[channel * block.stride + v]
            )


cdef void count_cut_off(Block block, Paths paths, int moment) noexcept nogil:
    """The paths that have yet to make each passage, less the partners that have yet to."""
    cdef Py_ssize_t passage, v, first = block.network.events - block.network.passages
    cdef const vec* met
    cdef mask waiting
    cdef int sign = 1 if paths is block.main else -1
    for passage in range(block.network.passages):
        met = paths.were_true + (first + passage) * block.stride
        for v in range(block.vectors):
            waiting = equal(met[v], splat(0.0)) & ~finished_lanes(block, paths, v)
            block.cut_off[moment, passage] += sign * count_lanes(used_lanes(block, v) & waiting)
