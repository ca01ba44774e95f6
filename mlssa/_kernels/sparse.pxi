# The direct method one path at a time, for large networks and for a few paths.
#
# A firing updates only the laws that depend on it, and a tree of partial sums picks the next.
# The sums are kept by adding differences. So that rounding cannot drift, they are rebuilt at
# intervals, and as soon as the total has fallen far below its recent peak.

cdef enum:
    BRANCH_BITS = 4
    BRANCHES = 16
    DEEPEST_TREE = 8
    BUFFERED = 512

cdef extern from *:
    const double LARGEST_FALL "1024.0"

ctypedef struct Law:
    # rate × x[first] × (x[second] - offset) × x[third], unless `shape` is not negative:
    # then the compiled kernel has the law, and first and second locate its rows and constants.
    double rate
    double offset
    int first, second, third, shape


@cython.final
cdef class Graph:
    """What each channel's firing does; see codegen/graph.py."""

    cdef const Law[::1] laws
    cdef const int[::1] script_start, scripts
    cdef const unsigned char[::1] moves_trigger

    def __init__(self, laws, script_start, scripts, moves_trigger):
        self.laws, self.script_start, self.scripts = laws, script_start, scripts
        self.moves_trigger = moves_trigger


@cython.final
cdef class SparsePath:
    """One lane's path, copied out to contiguous arrays."""

    cdef Graph graph
    cdef double[::1] state, rates, leap_rates, integrated_propensity, sums
    cdef double[:, ::1] draws
    cdef Py_ssize_t[::1] steps_taken  # by lane
    # Where each level of the tree starts in `sums`, the leaves first.
    cdef Py_ssize_t level_start[DEEPEST_TREE + 1]
    cdef int depth, drawn
    cdef double[::1] integrands
    cdef double summed  # how far into the step the integrals have got

    def __init__(self, Block block, Graph graph):
        cdef Py_ssize_t channels = block.network.channels, nodes = max(channels, 1)
        if block.network.thinned:
            raise ValueError("the sparse engine cannot thin")
        self.graph, self.state = graph, np.zeros(block.network.rows)
        self.rates, self.leap_rates = np.zeros(channels + 1), np.zeros(channels + 1)
        self.integrated_propensity = np.zeros(channels + 1)
        self.integrands = np.zeros(block.network.integrals + 1)
        while self.depth == 0 or nodes > 1:
            nodes = (nodes + BRANCHES - 1) // BRANCHES
            self.level_start[self.depth + 1] = self.level_start[self.depth] + nodes * BRANCHES
            self.depth += 1
        self.sums = np.zeros(self.level_start[self.depth] + 1)
        self.draws, self.drawn = aligned_rows(1, BUFFERED), BUFFERED
        self.steps_taken = np.zeros(block.lanes, dtype=np.intp)


cdef double rebuild_sums(SparsePath path) noexcept nogil:
    cdef Py_ssize_t level, node, child, first
    cdef double total = 0.0
    for level in range(path.depth):
        first = path.level_start[level]
        for node in range((path.level_start[level + 1] - first) // BRANCHES):
            total = 0.0
            for child in range(first + node * BRANCHES, first + (node + 1) * BRANCHES):
                total += path.sums[child]
            path.sums[path.level_start[level + 1] + node] = total
    return total


cdef inline void copy_lane(
    double* target, Py_ssize_t target_stride, const double* source, Py_ssize_t source_stride,
    Py_ssize_t rows,
) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(rows):
        target[row * target_stride] = source[row * source_stride]


cdef void store_state(Block block, SparsePath path, Py_ssize_t lane, double time) noexcept nogil:
    copy_lane(
        <double*>block.main.state + lane, block.stride * WIDTH, &path.state[0], 1,
        block.network.species + block.network.variables * (block.tracked is not None),
    )
    block.main.rows[block.network.time_row, lane] = time


cdef int load_lane(Block block, SparsePath path, Py_ssize_t lane, double elapsed) except -1 nogil:
    """Take over a lane's state and rates from the block, `elapsed` into the step."""
    cdef Py_ssize_t channel, length = block.stride * WIDTH
    cdef double rate
    copy_lane(&path.state[0], 1, <double*>block.main.state + lane, length, block.network.rows)
    for channel in range(block.network.channels):
        rate = (<double*>block.main.rates)[channel * length + lane]
        if not 0.0 <= rate < INFINITY:
            return fail(block, block.main, "rate", channel, rate, lane)
        path.integrated_propensity[channel] += (path.rates[channel] - rate) * elapsed
        path.rates[channel] = rate
        path.sums[channel] = max(rate, path.leap_rates[channel])
    if block.tracked is not None:
        path.summed = elapsed
        accumulate(block, path, elapsed)
    return 0


cdef void accumulate(Block block, SparsePath path, double elapsed) noexcept nogil:
    """Sum the integrals up to `elapsed`, and then look at the state as it is now."""
    cdef double* state = &path.state[0]
    cdef double value
    cdef Py_ssize_t k, row
    for k in range(block.network.integrals):
        state[block.network.flow_row[k]] += path.integrands[k] * (elapsed - path.summed)
        path.integrands[k] = interpret_one(
            block.network.flows, &block.network.flow_places[k, 0], state, row_of(block.scratch, 0)
        )
    path.summed = elapsed
    for k in range(block.network.peaks.outputs):
        row, value = block.network.peak_row[k], interpret_one(
            block.network.peaks, &block.network.peak_places[k, 0], state, row_of(block.scratch, 0)
        )
        if value > state[row] or value != value:
            state[row] = value


cdef void fall_silent(Block block, SparsePath path, double elapsed) noexcept nogil:
    """Zero the rates of a path that stops, `elapsed` into the step."""
    cdef Py_ssize_t channel
    for channel in range(block.network.channels):
        path.integrated_propensity[channel] += path.rates[channel] * elapsed
        path.rates[channel] = 0.0


cdef int refill_draws(
    Block block, SparsePath path, Py_ssize_t lane, double time, double total
) except -1 nogil:
    """It also checks whether to stop. Returns whether it is time to rebuild the sums."""
    cdef Generator g = block.generator
    cdef vec* waits = row_of(path.draws, 0)
    cdef vec* uniforms = row_of(path.draws, 1)
    cdef Py_ssize_t v
    for v in range(BUFFERED // WIDTH):
        waits[v], uniforms[v] = exponential(&g), fine_uniform(&g)
    block.generator = g
    check_stop(block)
    block.steps_taken += BUFFERED
    if block.steps_taken >= block.next_guard_call:
        store_state(block, path, lane, time)
        call_explosion_guard(block, lane, total)
    return block.steps_taken // BUFFERED % (1 + block.network.channels // BRANCHES) == 0


cdef double record_passed(
    Block block, SparsePath path, Py_ssize_t lane, double start, double time, double end
) noexcept nogil:
    """Record the output times before `time`. Returns how far into the step to look again."""
    if not block.recorder.in_passing:
        return end - start
    cdef Py_ssize_t number = path_of(block, lane), first = block.moments[number]
    cdef Py_ssize_t moment = write_states_before(block, number, min(time, end), &path.state[0], 1)
    move_integrals(block, number, first, start + path.summed, &path.integrands[0], 1)
    return min(block.recorder.times[moment], end) - start


cdef int fire_events(
    Block block, SparsePath path, Py_ssize_t lane, double start, double elapsed
) except -1 nogil:
    """Let the block's own code settle any events. Returns whether a trigger had changed."""
    cdef const double* were_true = <double*>block.main.were_true + lane
    store_state(block, path, lane, start + elapsed)
    if not lane_triggers_changed(block, block.main.state, were_true, lane):
        return False
    settle_events(block, block.main, block.vectors)
    evaluate_laws(block, block.main, block.vectors)
    load_lane(block, path, lane, elapsed)
    return True


cdef inline Py_ssize_t search(
    const double* sums, const Py_ssize_t* level_start, const Py_ssize_t depth, double* position
) noexcept nogil:
    """The leaf that holds `position`, which becomes the place within that leaf; or -1."""
    cdef const double* node
    cdef double place = position[0]
    cdef Py_ssize_t level, child, chosen = 0
    for level in range(depth - 1, -1, -1):
        node = sums + (level_start[level] if level else 0) + chosen * BRANCHES
        for child in range(BRANCHES):
            if place < node[child]:
                break
            place -= node[child]
        else:
            return -1
        chosen = chosen * BRANCHES + child
    position[0] = place
    return chosen


cdef inline double rate_of(Block block, const Law* law, const double* state) noexcept nogil:
    if law.shape < 0:
        return (law.rate * state[law.first]) * ((state[law.second] - law.offset) * state[law.third])
    return block.network.laws.single_kernel(
        law.shape, &block.network.laws.table[law.first], &block.network.laws.constants[law.second],
        state,
    )


cdef inline int run_path(
    Block block, SparsePath path, Py_ssize_t lane, double start, double end, const Py_ssize_t depth,
    const bint plain,
) except -1 nogil:
    """Run one path until `end`. A `plain` one has no partner, control, trigger, burst or sum."""
    cdef double* state = &path.state[0]
    cdef double* sums = &path.sums[0]
    cdef double* rates = &path.rates[0]
    cdef double* integrals = &path.integrated_propensity[0]
    cdef const double* leap_rates = &path.leap_rates[0]
    cdef const double* draws = &path.draws[0, 0]
    cdef const Law* laws = &path.graph.laws[0]
    cdef const int* scripts = &path.graph.scripts[0]
    cdef const int* script_start = &path.graph.script_start[0]
    cdef const int* script
    cdef Py_ssize_t channel, other, level, events = 0, updates = 0, drawn = path.drawn
    cdef double total = rebuild_sums(path), peak = total, elapsed = 0.0, length = end - start
    cdef double position, rate, difference
    cdef double pause = record_passed(block, path, lane, start, start, end)
    while True:
        if drawn == BUFFERED:
            drawn = 0
            if refill_draws(block, path, lane, start + elapsed, total):
                total = peak = rebuild_sums(path)
        elapsed += (draws[drawn] if plain else draws[drawn] * block.burst) / total
        position = draws[BUFFERED + drawn] * total
        drawn += 1
        if not elapsed < pause:
            pause = record_passed(block, path, lane, start, start + elapsed, end)
            if not elapsed < length:
                break

        channel = search(sums, path.level_start, depth, &position)
        if channel < 0:  # only by rounding
            total = peak = rebuild_sums(path)
            continue
        events += 1
        if not plain and block.paired and position >= min(rates[channel], leap_rates[channel]):
            note_lone_firing(block, channel, lane, 1.0 if rates[channel] <= position else -1.0)
            if rates[channel] <= position:
                continue

        script = scripts + script_start[channel]
        if not plain and block.bursting:
            add_firings(block, channel, burst_size(block, channel, state, 1), state, 1)
            while script[0] >= 0:
                script += 2
        while script[0] >= 0:
            state[script[0]] += script[1]
            script += 2
        if not plain and block.tracked is not None:
            accumulate(block, path, elapsed)
        if not plain and path.graph.moves_trigger[channel]:
            if fire_events(block, path, lane, start, elapsed):
                if has_stopped(block, lane):
                    fall_silent(block, path, elapsed)
                    break
                total = peak = rebuild_sums(path)
                continue
        script += 1
        updates += scripts + script_start[channel + 1] - script
        while script < scripts + script_start[channel + 1]:
            other = script[0]
            script += 1
            rate = rate_of(block, laws + other, state)
            if not rate >= 0.0:
                if plain or not block.bursting:
                    return fail_path(block, path, lane, start + elapsed)
                rate = 0.0
            if not plain:
                integrals[other] += (rates[other] - rate) * elapsed
                rates[other] = rate
                rate = max(rate, leap_rates[other])
            difference = rate - sums[other]
            sums[other] = rate
            total += difference
            for level in range(1, depth):
                other >>= BRANCH_BITS
                sums[path.level_start[level] + other] += difference
        peak = max(peak, total)
        if not total * LARGEST_FALL > peak:
            total = peak = rebuild_sums(path)
            if not total < INFINITY:
                return fail_path(block, path, lane, start + elapsed)
    path.drawn = drawn
    block.work.events += events
    block.work.law_updates += updates
    return 0


cdef int fail_path(Block block, SparsePath path, Py_ssize_t lane, double time) except -1 nogil:
    store_state(block, path, lane, time)
    evaluate_laws(block, block.main, block.vectors)
    return fail_on_rate(block, lane, lane + 1)


cdef int advance_sparse(Block block, SparsePath path, double start, double end) except -1 nogil:
    """Run every path to the time `end`, one after another."""
    cdef Py_ssize_t lane, channel, length = block.stride * WIDTH
    cdef Py_ssize_t channels = block.network.channels
    cdef bint plain = not (
        block.paired or block.main.controlled or block.network.triggers_follow_state
        or block.bursting or block.tracked is not None
    )
    evaluate_laws(block, block.main, block.vectors)
    for lane in range(block.count):
        if block.paired:
            copy_lane(
                &path.leap_rates[0], 1, <double*>block.partner.rates + lane, length, channels
            )
        load_lane(block, path, lane, 0.0)
        block.steps_taken = path.steps_taken[lane]
        # The commonest cases are spelled out, so that the C compiler drops what they do not need.
        if has_stopped(block, lane):
            fall_silent(block, path, 0.0)
        elif not plain:
            run_path(block, path, lane, start, end, path.depth, False)
            if block.network.integrals:
                accumulate(block, path, end - start)
        elif path.depth == 1:
            run_path(block, path, lane, start, end, 1, True)
        else:
            run_path(block, path, lane, start, end, path.depth, True)
        store_state(block, path, lane, end)
        path.steps_taken[lane] = block.steps_taken
        if block.main.controlled:
            for channel in range(channels):
                (<double*>block.main.integrated_propensity)[channel * length + lane] = (
                    path.integrated_propensity[channel] + path.rates[channel] * (end - start)
                )
                path.integrated_propensity[channel] = 0.0
    return 0
