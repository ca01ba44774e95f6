# Laws that vary smoothly in time or with a rate rule, simulated exactly by thinning.
#
# Each lane bounds its rates over a short window and draws candidates at the bound's rate. The
# true rates at a candidate's time then pick a channel, or none. The same windows find the
# moment at which a trigger that mixes time and state changes: a window in which it might is
# halved, down to neighbouring floats.

cdef double CANDIDATES_PER_WINDOW = 4.0
cdef double FRESH_WINDOW = 1.0 / 64  # of the longest, once a trigger's moment has been found


cdef int draw_candidates(Block block, Lanes lanes, Py_ssize_t vectors, double end) except -1 nogil:
    # A switch changes at `end`, so the laws of this step need not make sense there.
    cdef vec last = splat(nextafter(end, -INFINITY))
    cdef vec gained
    cdef Py_ssize_t v, used = min(vectors, (block.count + WIDTH - 1) // WIDTH)
    bound_rates(block, lanes, used, end, last)
    block.work.events += draw_events(block, lanes, lanes.total, vectors)
    if block.network.flowing:
        gained = follow_flows(block, lanes.flows, used)
        if lanes.stiff is not None:
            choose_method(block, lanes.stiff, gained)
    copy(lanes.limit, lanes.clock, vectors)
    for v in range(vectors):
        lanes.clock[v] = smaller(lanes.clock[v], last)
    sum_rates(block, lanes, vectors, block.paired)
    copy(lanes.clock, lanes.limit, vectors)
    if block.main.controlled:
        estimate_integrals(block, lanes, vectors)
    return 0


cdef int settle_before(Block block, Lanes lanes, Py_ssize_t vectors, double end) except -1 nogil:
    """Events at the instant of `end` must wait until the switches have changed. So a lane that
    has reached `end` has its events settled at a slightly earlier time, which never goes back.
    """
    cdef vec* settled = row_of(lanes.carried, SETTLED)
    cdef vec earlier = splat(end * (1.0 - AFTER_INSTANT))
    cdef mask ended
    cdef Py_ssize_t v
    for v in range(vectors):
        if block.network.has_timers:
            enter_instants(lanes, v)
        ended = has_come(splat(end), lanes.clock[v])
        lanes.limit[v] = pick(ended, splat(end), lanes.clock[v])
        settled[v] = pick(ended, larger(settled[v], earlier), lanes.clock[v])
        lanes.clock[v] = settled[v]
    settle_events(block, block.main, vectors)
    copy(lanes.clock, lanes.limit, vectors)
    return 0


cdef inline void enter_instants(Lanes lanes, Py_ssize_t v) noexcept nogil:
    """A trigger that reads the time changes slightly early, to allow for round-off. A lane that
    has just found such a change moves on to the time that the trigger names.
    """
    cdef double* clock = <double*>(lanes.clock + v)
    cdef int lane
    cdef unsigned int found = lane_bits(
        f.truth(row_of(lanes.carried, CRAWL)[v]) & f.truth(lanes.elapsed[v])
    )
    while found:
        lane = pop_lane(&found)
        clock[lane] = as_typed(clock[lane] * (1.0 + ALLOWANCE), SAME_INSTANT)


cdef int bound_rates(
    Block block, Lanes lanes, Py_ssize_t vectors, double end, vec last
) except -1 nogil:
    """Set each lane's candidate rate and how long it holds, and size its next window."""
    cdef Py_ssize_t v, channel, at, stride = block.stride, channels = block.network.channels
    cdef vec* window = row_of(lanes.carried, WINDOW)
    cdef vec* crawl = row_of(lanes.carried, CRAWL)
    cdef vec* window_end = window_ends(block)
    cdef vec total, bound, next_float, fitting, growth = splat(2.0)
    cdef mask usable, shortest, stuck, undefined
    cdef bint flowing = block.network.flowing
    limit_waits(block, lanes, vectors, end)
    for v in range(vectors):
        next_float = from_bits(as_bits(lanes.clock[v]) + 1)
        lanes.limit[v] = smaller(larger(lanes.clock[v] + window[v], next_float), lanes.limit[v])
        window_end[v] = smaller(lanes.limit[v], last)
    if flowing:
        step_flows(block, lanes.flows, lanes.stiff, lanes.limit, vectors)
    evaluate(block, block.network.bounds, block.main.state, lanes.bounds, vectors)
    for v in range(vectors):
        total = splat(0.0)
        for channel in range(channels):
            at = channel * stride + v
            bound = larger(splat(0.0), lanes.bounds[at])
            lanes.bounds[at] = bound
            total += larger(block.partner.rates[at], bound) if block.paired else bound
        # The rows after the bounds say whether a trigger, rate rule or peak needs a shorter window.
        usable = less(total, splat(INFINITY))
        for channel in range(channels, block.network.bounds.outputs):
            usable = usable & ~f.truth(lanes.bounds[channel * stride + v])
        shortest = at_most(lanes.limit[v], from_bits(as_bits(lanes.clock[v]) + 1))
        if flowing:
            usable = usable & at_most(lanes.flows.error[v], splat(1.0))
            growth = next_flow_step(lanes.flows, v)
        stuck = shortest & less(lanes.clock[v], splat(end)) & ~usable
        if flowing and any_lane(stuck):
            undefined = stuck & equal(lanes.flows.error[v], splat(INFINITY))
            fail_if(block, block.main, undefined, v, "flow", 0, splat(0.0))
            overshoot(block, lanes.flows, v, stuck)
        crawl[v] = pick(usable, splat(0.0), crawl[v] + f.as_number(stuck))
        stuck = less(splat(LONGEST_CRAWL), crawl[v])
        fail_if(block, block.main, stuck, v, "unbounded", 0, splat(0.0))
        fitting = larger(splat(CANDIDATES_PER_WINDOW) / total, window[v] * 0.125)
        fitting = smaller(fitting, smaller(window[v] * growth, splat(lanes.longest_window)))
        fitting = pick(usable, fitting, (lanes.limit[v] - lanes.clock[v]) * 0.25)
        fitting = pick(
            shortest & equal(crawl[v], splat(1.0)), splat(FRESH_WINDOW * lanes.longest_window),
            fitting,
        )
        window[v] = pick(less(lanes.clock[v], splat(end)), fitting, window[v])
        window[v] = larger(window[v], lanes.clock[v] * 1e-16 + 5e-324)
        lanes.total[v] = keep(usable, total)
        lanes.limit[v] = pick(usable | shortest, lanes.limit[v], lanes.clock[v])
    return 0


cdef void estimate_integrals(Block block, Lanes lanes, Py_ssize_t vectors) noexcept nogil:
    """An unbiased estimate: the bound's integral, less its excess as sampled at the candidates."""
    cdef Py_ssize_t v, channel, at
    cdef vec* integrals = block.main.integrated_propensity
    cdef vec per_candidate, bound
    cdef mask running
    for v in range(vectors):
        running = less(splat(0.0), lanes.total[v])
        per_candidate = splat(block.burst) / lanes.total[v]
        per_candidate = keep(less(lanes.position[v], splat(INFINITY)), per_candidate)
        for channel in range(block.network.channels):
            at = channel * block.stride + v
            bound = keep(running, lanes.bounds[at])
            integrals[at] += (
                bound * lanes.elapsed[v] + (block.main.rates[at] - bound) * per_candidate
            )
