# What any path does at a grid point. Every leap path starts and ends its steps here. So it has the
# same law as a base, fine or coarse path, and as an exact path's partner.

cdef double LARGEST_VARIABLE = 1e100  # whose cube is still a float, for the moments


cdef int start_next_block(Block block) except -1 nogil:
    """Returns whether any paths were left to start."""
    cdef Py_ssize_t lane
    block.first_path += block.count
    block.count = min(block.lanes, block.recorder.paths - block.first_path)
    if not block.count:
        return False
    block.vectors = max(whole_groups(block.count), block.least_vectors)
    block.steps_taken = 0
    for lane in range(block.lanes):
        block.path_numbers[0, lane] = block.first_path + lane
    start_paths(block, block.main)
    if block.paired:
        start_paths(block, block.partner)
    return True


cdef int end_block(Block block) except -1 nogil:
    """An event has no last firing if a path that could still move ends without having fired it."""
    cdef Py_ssize_t event, channel, v
    cdef mask moving, used, unfinished
    if not (block.network.events or block.network.accumulates):
        return 0
    evaluate_laws(block, block.main, block.vectors)
    for v in range(block.vectors):
        moving = f.truth(splat(block.network.driven))
        moving = moving | less(soonest_of_all(block, block.main, v), splat(INFINITY))
        for channel in range(block.network.channels):
            moving = moving | f.truth(block.main.rates[channel * block.stride + v])
        used = used_lanes(block, v)
        unfinished = moving & ~stopped_lanes(block, v) if block.network.stops else moving
        block.work.unfinished += count_lanes(used & unfinished)
        moving = moving | f.truth(splat(block.network.switches))
        for event in range(block.network.events):
            if any_lane(used & moving & ~f.truth(block.main.fired[event * block.stride + v])):
                block.last_firings[event] = INFINITY
    return record_events(block) if block.recorder.keeps_events else 0


cdef inline Py_ssize_t whole_groups(Py_ssize_t lanes) noexcept nogil:
    """The vectors that hold `lanes`, rounded up to a whole group."""
    return (lanes + GROUP * WIDTH - 1) // (GROUP * WIDTH) * GROUP


cdef int start_paths(Block block, Paths paths) except -1 nogil:
    cdef Py_ssize_t row
    for row in range(block.network.rows):
        fill(paths.state + row * block.stride, block.network.initial[row], block.vectors)
    for row in range(block.network.events):
        fill(paths.were_true + row * block.stride, block.network.initially_true[row], block.vectors)
    fill_rows(block, paths.fired, block.network.events, 0.0)
    fill_rows(block, paths.next_due, block.network.queues, INFINITY)
    fill_rows(block, paths.draws_made, block.network.draws, 0.0)
    fill_rows(block, paths.flow_change, block.network.rate_rules, 0.0)
    if block.network.queues:
        paths.pending.sizes[:] = 0
    if block.start_states is not None:
        load_starts(block, paths)
    if block.network.random_values:
        set_clock(block, paths, 0)
        draw_initial_values(block, paths)
    fill_rows(block, paths.change, block.network.species, 0.0)
    if paths.controlled:
        fill_rows(block, paths.noise, paths.control.rows, 0.0)
    return arrive(block, paths, 0)


cdef void set_clock(Block block, Paths paths, Py_ssize_t point) noexcept nogil:
    """Set the time and the switches to those of a grid point."""
    cdef Py_ssize_t switch, first = block.network.switch_row
    cdef vec* clock = paths.state + block.network.time_row * block.stride
    fill(clock, block.grid.times[point], block.vectors)
    if block.bursting:
        block.burst = block.bursts[point]
    if block.grid.switching[point] >= 0:
        for switch in range(block.network.switches):
            fill(
                paths.state + (first + switch) * block.stride,
                block.grid.switch_values[block.grid.switching[point], switch], block.vectors,
            )


cdef int arrive(Block block, Paths paths, Py_ssize_t point) except -1 nogil:
    """Set the clock, fire the events that are due, and observe."""
    set_clock(block, paths, point)
    raise_peaks(block, paths, block.vectors)
    if block.network.events:
        settle_events(block, paths, block.vectors)
    if point == 0 and block.network.accumulates and block.network.afresh:
        begin_accumulators(block, paths)
    if block.grid.observing[point] >= 0:
        observe(block, paths, block.grid.observing[point])
    return 0


cdef int begin_leap(Block block, Paths paths, double length) except -1 nogil:
    """Freeze the rates for a step. Those that are negative or NaN count as zero."""
    cdef Py_ssize_t channel, at, first, vectors = block.vectors
    cdef vec* rates = paths.rates
    cdef vec* integrals = paths.integrated_propensity
    cdef vec rate, zero = splat(0.0), highest = zero, total = zero
    cdef mask sound = equal(zero, zero)
    evaluate_laws(block, paths, vectors)
    if block.network.stops:
        silence_finished(block, paths)
    for channel in range(block.network.channels):
        first = channel * block.stride
        for at in range(first, first + vectors):
            sound = sound & at_most(zero, rates[at])
            rate = larger(rates[at], zero)
            highest, total = larger(highest, rate), total + rate
            rates[at] = rate
            if integrals:
                integrals[at] = rate * length
    if not every_lane(at_most(highest * length, splat(block.most_leap_firings))):
        return fail_on_largest(block, paths, "leap_rate", rates, block.network.channels)
    block.work.clipped |= not every_lane(sound)
    block.work.expected_events += sum_lanes(total) * length * block.count / (vectors * WIDTH)
    if block.network.flows.outputs:
        begin_euler_step(block, paths, length)
    return 0


cdef void begin_euler_step(Block block, Paths paths, double length) noexcept nogil:
    """Freeze the rate rules for a step. One that is NaN counts as zero."""
    cdef Py_ssize_t flow, at, count = block.network.flows.outputs
    cdef vec* change = paths.flow_change
    evaluate(block, block.network.flows, paths.state, change, block.vectors)
    if block.main.exact:
        silence_spare_lanes(block, change, count, 0, block.vectors)
    for flow in range(count):
        for at in range(flow * block.stride, flow * block.stride + block.vectors):
            block.work.clipped |= any_lane(differ(change[at], change[at]))
            change[at] = keep(equal(change[at], change[at]), change[at] * length)


cdef int end_euler_step(Block block, Paths paths) except -1 nogil:
    cdef Py_ssize_t flow, v
    cdef vec* value
    cdef mask wild
    for flow in range(block.network.flows.outputs):
        value = paths.state + block.network.flow_row[flow] * block.stride
        for v in range(block.vectors):
            value[v] += paths.flow_change[flow * block.stride + v]
            wild = less(splat(LARGEST_VARIABLE), magnitude(value[v]))
            fail_if(block, paths, wild, v, "leap_flow", flow, splat(INFINITY))
    return 0


cdef int end_leap(Block block, Paths paths, Py_ssize_t step, Py_ssize_t point) except -1 nogil:
    """Apply the firings that were held back, and clamp the counts at zero."""
    cdef Py_ssize_t species, at, first, vectors = block.vectors
    cdef vec* state = paths.state
    cdef vec* change = paths.change
    cdef vec count, zero = splat(0.0), highest = zero, lowest = zero
    fold_noise(block, paths, step)
    for species in range(block.network.species):
        first = species * block.stride
        for at in range(first, first + vectors):
            count = state[at] + change[at]
            state[at] = larger(count, zero)
            highest, lowest = larger(highest, state[at]), smaller(lowest, count)
            change[at] = zero
    block.work.overdrafts += any_lane(less(lowest, zero))
    if not every_lane(at_most(highest, splat(MAX_COUNT))):
        return fail_on_largest(block, paths, "overflow", state, block.network.species)
    end_euler_step(block, paths)
    return arrive(block, paths, point)


cdef inline void fold_noise(Block block, Paths paths, Py_ssize_t step) noexcept nogil:
    if not paths.controlled:
        return
    add_changes(
        block.network, paths.noise, block.stride, paths.change, paths.integrated_propensity,
        block.stride, -1.0, block.vectors,
    )
    run_updates(
        paths.control, 0, paths.control.update_start[0], step, paths.noise, block.stride,
        block.vectors,
    )


cdef int fail_on_largest(
    Block block, Paths paths, const char* kind, const vec* rows, Py_ssize_t count
) except -1 nogil:
    cdef Py_ssize_t row, lane, worst_row = 0, worst_lane = 0
    cdef double value, worst = -INFINITY
    for row in range(count):
        for lane in range(block.vectors * WIDTH):
            value = (<const double*>(rows + row * block.stride))[lane]
            if value > worst:
                worst, worst_row, worst_lane = value, row, lane
    return fail(block, paths, kind, worst_row, worst, worst_lane)
