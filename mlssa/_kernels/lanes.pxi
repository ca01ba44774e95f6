# Gillespie's direct method (§2.3) with one path in each lane, alone or coupled to a leap
# (§3.3.2). Every pass of `advance_lanes` makes one event in each lane that has time left.

cdef enum:
    # Swapping two lanes costs about ten events, so short steps are not worth compacting.
    COMPACT_FROM = 40
    COMPACT_EVERY = 8
    LONGEST_CRAWL = 4096  # windows of the least length in a row; see thinning.pxi

cdef enum:  # the rows of Lanes.carried, which move with their path when lanes are swapped
    WINDOW, CRAWL, SETTLED, DUE, CARRIED


@cython.final
cdef class Lanes:
    cdef double[:, ::1] carried
    cdef int64_t[::1] chosen
    cdef int64_t[:, ::1] offsets  # of each channel's padded species in the state
    # For small networks, each species' change by channel, to be looked up across a vector.
    cdef const int[:, ::1] lookup
    cdef bint looks_up
    cdef vec* clock
    cdef vec* shared_below  # in a pair, both paths fire if the position is below this
    cdef vec* total  # the rate of candidate events
    cdef vec* limit  # the time up to which that rate holds
    cdef vec* elapsed
    cdef vec* position  # where the uniform fell among the channels; infinite for no event
    cdef vec* edges  # the channels' rates, summed from the first; row 0 is zero
    cdef vec* bounds
    cdef double longest_window
    cdef Flows flows
    cdef StiffFlows stiff

    def __init__(self, Block block):
        cdef Network network = block.network
        length = block.stride * WIDTH
        self.flows = Flows(block) if network.flowing else None
        self.stiff = StiffFlows(block) if network.flow_jacobian else None
        self.carried = aligned_rows(CARRIED + block.recorder.scores, length)
        self.chosen = np.zeros(length, dtype=np.int64)
        self.offsets = np.asarray(network.padded_species, dtype=np.int64) * length
        self.clock = block.main.state + network.time_row * block.stride
        self.total, self.limit = block.take(1), block.take(1)
        self.elapsed, self.position = block.take(1), block.take(1)
        self.shared_below, self.edges = block.take(1), block.take(network.channels + 1)
        self.bounds = block.take(network.bounds.outputs)
        self.looks_up = (
            network.channels + 2 <= LOOKUP_SIZE
            and network.species <= WIDTH * self.offsets.shape[1]
            and np.abs(network.padded_change).max() < 1 << 20
        )
        if self.looks_up:
            changes = np.zeros((network.species + 1, LOOKUP_SIZE))
            channels = np.arange(1, network.channels + 2)[:, None]
            changes[network.padded_species, channels] = network.padded_change
            self.lookup = (changes.view(np.int64) >> 32).astype(np.int32)
        # Short enough that a stretch of negative rates is noticed.
        self.longest_window = (block.grid.times[block.grid.steps] - block.grid.times[0]) / 64


cdef inline int sum_rates(
    Block block, Lanes lanes, Py_ssize_t vectors, const bint paired
) except -1 nogil:
    """Evaluate the laws and sum them. In a pair, each channel has the larger of its two rates."""
    cdef Py_ssize_t v = 0, k, at, stride = block.stride
    cdef Py_ssize_t end = block.network.channels * stride
    cdef const vec* rates = block.main.rates
    cdef const vec* leap_rates = block.partner.rates if paired else NULL
    cdef vec* edges = lanes.edges + stride
    cdef vec total[GROUP]
    cdef vec lowest[GROUP]
    cdef vec rate
    cdef mask sound = equal(splat(0.0), splat(0.0))
    evaluate_laws(block, block.main, vectors)
    if block.network.flowing:
        zero_slightly_negative_rates(block, vectors)
    silence_spare_lanes(block, block.main.rates, block.network.channels, 0, vectors)
    while v < vectors:
        for k in range(GROUP):
            total[k] = lowest[k] = splat(0.0)
        at = v
        while at < end:
            for k in range(GROUP):
                rate = rates[at + k]
                lowest[k] = smaller(lowest[k], rate)
                total[k] += larger(leap_rates[at + k], rate) if paired else rate
                edges[at + k] = total[k]
            at += stride
        for k in range(GROUP):
            sound = sound & at_most(splat(0.0), lowest[k]) & less(total[k], splat(INFINITY))
        v += GROUP
    return 0 if every_lane(sound) else fail_on_rate(block, 0, vectors * WIDTH)


cdef int fail_on_rate(Block block, Py_ssize_t first, Py_ssize_t lanes) except -1 nogil:
    cdef Py_ssize_t channel, lane
    cdef double rate
    for lane in range(first, lanes):
        for channel in range(block.network.channels):
            rate = (<double*>(block.main.rates + channel * block.stride))[lane]
            if not 0.0 <= rate < INFINITY:
                return fail(block, block.main, "rate", channel, rate, lane)
    return fail_on_largest(block, block.main, "rate", block.main.rates, block.network.channels)


cdef inline Py_ssize_t draw_events(
    Block block, Lanes lanes, const vec* totals, Py_ssize_t vectors
) noexcept nogil:
    """Move each clock to its next candidate event or to its limit; count the candidates."""
    cdef Generator g = block.generator
    cdef vec* clock = lanes.clock
    cdef const vec* limit = lanes.limit
    cdef vec* elapsed = lanes.elapsed
    cdef vec* position = lanes.position
    cdef Py_ssize_t v = 0, k
    cdef bits candidates = no_bits()
    cdef vec waits[GROUP]
    cdef vec wait, left, scale = splat(-block.burst)
    cdef mask fires
    # Separate passes keep the chains of dependent operations short enough to overlap.
    for v in range(vectors):
        elapsed[v] = open_uniform(&g)
        position[v] = fine_uniform(&g) * totals[v]
    block.generator = g
    v = 0
    while v < vectors:
        for k in range(GROUP):
            waits[k] = log_positive(elapsed[v + k]) * (scale / totals[v + k])
        for k in range(GROUP):
            elapsed[v + k] = waits[k]
        v += GROUP
    for v in range(vectors):
        wait, left = elapsed[v], limit[v] - clock[v]
        fires = less(wait, left)
        elapsed[v] = smaller(wait, left)
        clock[v] = pick(fires, smaller(clock[v] + wait, limit[v]), limit[v])
        position[v] = pick(fires, position[v], splat(INFINITY))
        candidates = tally(candidates, fires)
    return <Py_ssize_t>sum_lanes(to_double(candidates))


cdef inline void choose_channels(
    Block block, Lanes lanes, Py_ssize_t vectors, const bint paired
) noexcept nogil:
    """The channel is the number of edges at or below the position. Past the last is idle."""
    cdef Py_ssize_t v = 0, k, at, stride = block.stride
    cdef Py_ssize_t end = block.network.channels * stride
    cdef const vec* edges = lanes.edges + stride
    cdef const vec* rates = block.main.rates
    cdef const vec* leap_rates = block.partner.rates if paired else NULL
    cdef bits* chosen = <bits*>&lanes.chosen[0]
    cdef bits passed[GROUP]
    cdef vec position[GROUP]
    cdef vec shared_below[GROUP]
    cdef vec unshared
    cdef mask beyond
    while v < vectors:
        for k in range(GROUP):
            passed[k], position[k] = no_bits(), lanes.position[v + k]
            shared_below[k] = splat(INFINITY)
        at = v + end
        while at > v:
            at -= stride
            for k in range(GROUP):
                beyond = at_most(edges[at + k], position[k])
                passed[k] = tally(passed[k], beyond)
                if paired:
                    unshared = magnitude(rates[at + k] - leap_rates[at + k])
                    shared_below[k] = pick(beyond, shared_below[k], edges[at + k] - unshared)
        for k in range(GROUP):
            chosen[v + k] = passed[k]
            if paired:
                lanes.shared_below[v + k] = shared_below[k]
        v += GROUP


cdef inline void apply_padded(
    double* state, const int64_t* chosen, const int64_t* offsets, const double* changes,
    Py_ssize_t count, const Py_ssize_t width,
) noexcept nogil:
    cdef Py_ssize_t lane, entry, first
    for lane in range(count):
        first = chosen[lane] * width
        for entry in range(width):
            state[offsets[first + entry] + lane] += changes[first + entry]


cdef inline void apply_by_lookup(
    Block block, Lanes lanes, Py_ssize_t vectors, const int size
) noexcept nogil:
    cdef const bits* chosen = <bits*>&lanes.chosen[0]
    cdef const int* tables = &lanes.lookup[0, 0]
    cdef vec* state = block.main.state
    cdef bits keys[GROUP]
    cdef Py_ssize_t row, k, v = 0, species = block.network.species, stride = block.stride
    while v < vectors:
        for k in range(GROUP):
            keys[k] = (chosen[v + k] + 1) << 32
        for row in range(species):
            for k in range(GROUP):
                state[row * stride + v + k] += look_up(tables + row * LOOKUP_SIZE, keys[k], size)
        v += GROUP


cdef inline void apply_firings(Block block, Lanes lanes, Py_ssize_t count) noexcept nogil:
    cdef double* state = <double*>block.main.state
    cdef const int64_t* chosen = &lanes.chosen[0]
    cdef const int64_t* offsets = &lanes.offsets[0, 0]
    cdef const double* changes = &block.network.padded_change[0, 0]
    cdef Py_ssize_t lane, width = lanes.offsets.shape[1]
    cdef double size
    if block.bursting:
        for lane in range(count):
            if chosen[lane] < block.network.channels:
                size = burst_size(block, chosen[lane], state + lane, block.stride * WIDTH)
                add_firings(block, chosen[lane], size, state + lane, block.stride * WIDTH)
    # The common cases are spelled out, so that the C compiler unrolls them.
    elif lanes.looks_up and block.network.channels + 2 <= LOOKUP_SIZE // 2:
        apply_by_lookup(block, lanes, count // WIDTH, LOOKUP_SIZE // 2)
    elif lanes.looks_up:
        apply_by_lookup(block, lanes, count // WIDTH, LOOKUP_SIZE)
    elif width == 2:
        apply_padded(state, chosen, offsets, changes, count, 2)
    elif width == 3:
        apply_padded(state, chosen, offsets, changes, count, 3)
    else:
        apply_padded(state, chosen, offsets, changes, count, width)


cdef inline void note_lone_firing(
    Block block, Py_ssize_t channel, Py_ssize_t lane, double sign
) noexcept nogil:
    """The partner's change is kept as its difference from the exact path's."""
    add_firings(block, channel, sign, <double*>block.partner.change + lane, block.stride * WIDTH)


cdef inline void share_firings(Block block, Lanes lanes, Py_ssize_t vectors) noexcept nogil:
    """Steps 8 and 9, with r₃ recycled from r₂: its place within the chosen channel."""
    cdef Py_ssize_t v, lane, channel, at
    cdef unsigned int lone
    for v in range(vectors):
        lone = lane_bits(less(lanes.shared_below[v], lanes.position[v]))
        while lone:
            lane = v * WIDTH + pop_lane(&lone)
            channel = lanes.chosen[lane]
            at = channel * block.stride * WIDTH + lane
            if (<double*>block.main.rates)[at] < (<double*>block.partner.rates)[at]:
                note_lone_firing(block, channel, lane, 1.0)
                lanes.chosen[lane] = block.network.channels
            else:
                note_lone_firing(block, channel, lane, -1.0)


cdef inline void integrate_rates(Block block, Lanes lanes, Py_ssize_t vectors) noexcept nogil:
    cdef Py_ssize_t channel, v
    cdef const vec* elapsed = lanes.elapsed
    cdef const vec* rates = block.main.rates
    cdef vec* integrals = block.main.integrated_propensity
    for channel in range(block.network.channels):
        for v in range(vectors):
            integrals[v] = mul_add(rates[v], elapsed[v], integrals[v])
        rates += block.stride
        integrals += block.stride


cdef inline void record_passed_times(Block block, Lanes lanes, Py_ssize_t vectors) noexcept nogil:
    cdef Py_ssize_t v, lane, path, first, moment, length = block.stride * WIDTH
    cdef unsigned int passed
    cdef double time
    for v in range(vectors):
        passed = lane_bits(less(row_of(lanes.carried, DUE)[v], lanes.clock[v]))
        while passed:
            lane = v * WIDTH + pop_lane(&passed)
            if lane < block.count:
                path, time = path_of(block, lane), (<double*>lanes.clock)[lane]
                first = block.moments[path]
                moment = write_states_before(block, path, time, &block.main.rows[0, lane], length)
                if block.network.flowing:
                    write_flows(block, lanes.flows, lane, first, moment)
                elif block.network.integrals:
                    move_integrals(block, path, first, time, &block.tracked[0, lane], length)
                lanes.carried[DUE, lane] = block.recorder.times[moment]


cdef inline void swap_lanes(double[:, ::1] rows, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(rows.shape[0]):
        rows[row, a], rows[row, b] = rows[row, b], rows[row, a]


cdef Py_ssize_t compact(Block block, Lanes lanes, Py_ssize_t vectors, double end) noexcept nogil:
    """Gather the unfinished paths in the first vectors, if that frees a group of them."""
    cdef const double* clock = <double*>lanes.clock
    cdef Py_ssize_t v, busy = 0, free = 0, lane, needed
    for v in range(vectors):
        busy += count_lanes(less(lanes.clock[v], splat(end)))
    needed = whole_groups(busy)
    for lane in range(needed * WIDTH, vectors * WIDTH):
        if clock[lane] < end:
            while clock[free] < end:
                free += 1
            swap_lanes(block.main.rows, free, lane)
            swap_lanes(lanes.carried, free, lane)
            swap_lanes(block.path_numbers, free, lane)
            if block.paired:
                swap_lanes(block.partner.rows, free, lane)
    return needed


cdef int check_progress(Block block, Lanes lanes, Py_ssize_t vectors) except -1 nogil:
    cdef const double* clock = <double*>lanes.clock
    cdef const double* totals = <double*>(lanes.edges + block.network.channels * block.stride)
    cdef Py_ssize_t lane, slowest = 0
    check_stop(block)
    if block.steps_taken >= block.next_guard_call:
        for lane in range(vectors * WIDTH):
            if clock[lane] < clock[slowest]:
                slowest = lane
        call_explosion_guard(block, slowest, totals[slowest])
    return 0


cdef inline bint any_before(Lanes lanes, Py_ssize_t vectors, double end) noexcept nogil:
    cdef Py_ssize_t v
    for v in range(vectors):
        if any_lane(less(lanes.clock[v], splat(end))):
            return True
    return False


cdef inline void limit_waits(
    Block block, Lanes lanes, Py_ssize_t vectors, double end
) noexcept nogil:
    """No lane may wait past the time at which a delayed event falls due."""
    cdef Py_ssize_t v
    for v in range(vectors):
        lanes.limit[v] = smaller(soonest_of_all(block, block.main, v), splat(end))


cdef int advance_lanes(Block block, Lanes lanes, double end) except -1 nogil:
    """Run every path to the time `end`."""
    cdef Py_ssize_t vectors = block.vectors, lane, passes = 0
    cdef const vec* totals = lanes.edges + block.network.channels * block.stride
    cdef bint peaks = block.network.peaks.outputs
    cdef bint settles_in_time = block.network.queues or (
        block.network.triggers_follow_state and block.network.thinned
    )
    fill(lanes.limit, end, vectors)
    if settles_in_time:
        copy(row_of(lanes.carried, SETTLED), lanes.clock, vectors)
    for lane in range(block.count, vectors * WIDTH):
        (<double*>lanes.clock)[lane] = end
    if block.network.stops:
        stop_finished(block, lanes.clock, vectors, end)
    while any_before(lanes, vectors, end):
        if block.network.thinned:
            draw_candidates(block, lanes, vectors, end)
        else:
            if block.network.queues:
                limit_waits(block, lanes, vectors, end)
            if block.paired:
                sum_rates(block, lanes, vectors, True)
            else:
                sum_rates(block, lanes, vectors, False)
            block.work.events += draw_events(block, lanes, totals, vectors)
            if block.main.controlled:
                integrate_rates(block, lanes, vectors)
        if block.paired:
            choose_channels(block, lanes, vectors, True)
            share_firings(block, lanes, vectors)
        else:
            choose_channels(block, lanes, vectors, False)
        if block.recorder.scores:
            add_to_scores(block, lanes, vectors)
        if block.network.integrals:
            add_to_integrals(block, lanes.elapsed, vectors)
        if block.recorder.in_passing:
            record_passed_times(block, lanes, vectors)
        if peaks and block.network.thinned:
            raise_peaks(block, block.main, vectors)
        apply_firings(block, lanes, vectors * WIDTH)
        if peaks:
            raise_peaks(block, block.main, vectors)
        if settles_in_time:
            settle_before(block, lanes, vectors, end)
        elif block.network.triggers_follow_state:
            settle_events(block, block.main, vectors)
        if block.network.stops:
            stop_finished(block, lanes.clock, vectors, end)
        block.work.lane_steps += vectors * WIDTH
        block.steps_taken += 1
        passes += 1
        if block.steps_taken % 64 == 0:
            check_progress(block, lanes, vectors)
        if passes >= COMPACT_FROM and passes % COMPACT_EVERY == 0:
            vectors = compact(block, lanes, vectors, end)
    block.work.passes += passes
    return 0
