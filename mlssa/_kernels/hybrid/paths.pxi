# Hybrid paths from grid point to grid point, alone or in pairs.
#
# A path whose threshold is infinite fires every channel singly, and so is exact.
#
# Each lane passes the grid's points at its own pace, so that one path's hard stretch does not hold
# up the others. They all meet where something is done for the whole block, such as an observation.


cdef int start_hybrid(Workspace space, HybridPaths own) except -1 nogil:
    cdef double threshold = own.threshold * space.block.burst
    cdef Py_ssize_t species
    copy_rows(own.whole, own.paths.state, space.species)
    clear_rows(own.fraction, space.channels)
    clear_rows(own.scarce, space.species)
    clear_rows(own.recent_noise, space.species)
    for species in range(space.species):
        fill(own.thresholds + species * ROW, threshold * space.tables.scarcity[species], FOLD)
    clear_rows(own.damped, space.channels)
    clear_rows(own.damped_rates, space.channels)
    clear_rows(own.damping_step, 1)
    copy_rows(own.origin, own.paths.state, space.network.rows)
    fill(own.last_single, -1.0, FOLD)
    fill(own.reach, INFINITY, FOLD)
    fill(own.horizon, INFINITY, FOLD)
    own.keeps_means = False
    clear_rows(own.averaged, space.species)
    clear_rows(own.low, space.species)
    clear_rows(own.residual, space.species)
    clear_rows(own.mean_counts, space.species)
    clear_rows(own.mean_rates, space.channels)
    clear_rows(own.slow, space.channels)
    clear_rows(own.mean_steps, 1)
    clear_rows(own.shortest, 1)
    fill_rows(space.block, own.slowing, space.channels, 1.0)
    fill_rows(space.block, own.factor, space.channels, 1.0)
    fill_rows(space.block, own.rate_leeway, space.channels, INFINITY)
    fill_rows(space.block, own.most_rate, space.channels, INFINITY)
    clear_rows(own.catalyses, space.species)
    own.fine_trials_left = own.most_fine_trials
    mark_leaped(space, own)
    partition(space, own)
    return 0


cdef void put_by_noise(
    Workspace space, HybridPaths own, Py_ssize_t slot, Py_ssize_t k, mask lanes
) noexcept nogil:
    """Move what these lanes' control needs of an interval to a `slot` of the backlog."""
    cdef vec* firings = own.backlog + 2 * space.channels * slot * ROW
    cdef vec* integrals = firings + space.channels * ROW
    cdef Py_ssize_t channel, at
    for channel in range(space.channels * own.paths.controlled):
        at = channel * ROW + k
        firings[at] += keep(lanes, own.all_firings[at])
        integrals[at] += keep(lanes, own.paths.integrated_propensity[at])
        own.all_firings[at] = keep(~lanes, own.all_firings[at])
        own.paths.integrated_propensity[at] = keep(~lanes, own.paths.integrated_propensity[at])


cdef void take_noise(
    Workspace space, HybridPaths own, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    """Add the intervals between two points to the control."""
    cdef vec* firings = own.all_firings
    cdef vec* integrals = own.paths.integrated_propensity
    cdef Py_ssize_t step, k
    for k in range(FOLD * (last > first + 1)):
        put_by_noise(space, own, last - first - 1, k, ~no_lanes())
    for step in range(first, last):
        if last > first + 1:
            firings = own.backlog + 2 * space.channels * (step - first) * ROW
            copy_rows(integrals, firings + space.channels * ROW, space.channels)
            clear_rows(firings + space.channels * ROW, space.channels)
        net_changes(space.network, own.paths.change, firings)
        fold_noise(space.block, own.paths, step)
        clear_rows(firings, space.channels)
    clear_rows(integrals, space.channels)


cdef int arrive_hybrid(
    Workspace space, HybridPaths own, Py_ssize_t first, Py_ssize_t point
) except -1 nogil:
    if own.paths.controlled:
        take_noise(space, own, first, point)
    set_clock(space.block, own.paths, point)
    if space.network.events:
        settle_hybrid(space, own)
    if space.block.grid.observing[point] >= 0:
        show_nearest_counts(space, own)
        observe(space.block, own.paths, space.block.grid.observing[point])
        restore_counts(space, own)
    return 0


cdef double next_observation(Grid grid, Py_ssize_t first) noexcept nogil:
    cdef Py_ssize_t point
    for point in range(first, grid.steps + 1):
        if grid.observing[point] >= 0:
            return grid.times[point]
    return INFINITY


cdef Py_ssize_t next_meeting(Workspace space, HybridPaths own, Py_ssize_t point) noexcept nogil:
    """The first point after this one at which the lanes must wait for each other."""
    cdef const double* times = &space.block.grid.times[0]
    cdef double shorter, searches = max(own.searches, SEARCHES_OF_AN_OUTLIER)
    while True:
        point += 1
        if point == space.block.grid.steps or space.block.bursting:
            return point
        if space.block.grid.observing[point] >= 0 or space.block.grid.switching[point] >= 0:
            return point
        shorter = min(times[point] - times[point - 1], times[point + 1] - times[point])
        if shorter <= SHORTEST_INTERVAL:
            return point
        if own.searches and searches_needed(space, point) < searches:
            return point


cdef inline void pass_point(
    Workspace space, HybridPaths own, double time, Py_ssize_t k, mask lanes
) noexcept nogil:
    """Single firings may force the very steps that are too short for averaging them. So each
    interval begins with a try at the longest step.
    """
    cdef vec* clock = own.paths.state + space.network.time_row * ROW + k
    cdef vec longest = keep(lanes & f.truth(own.mean_steps[k]), space.interval[k])
    clock[0] = pick(lanes, splat(time), clock[0])
    own.restorings[k] = keep(~lanes, own.restorings[k])
    own.horizon[k] = larger(own.horizon[k], longest)


cdef void enter_interval(
    Workspace space, Singles singles, Py_ssize_t point, Py_ssize_t k, mask lanes
) noexcept nogil:
    cdef const double* times = &space.block.grid.times[point]
    cdef mask running = used_lanes(space.block, k)
    space.point[k] = pick(lanes, splat(point), space.point[k])
    space.end[k] = pick(lanes, splat(times[1]), space.end[k])
    space.interval[k] = pick(lanes, splat(times[1] - times[0]), space.interval[k])
    running &= less(splat(SHORTEST_INTERVAL), space.interval[k])
    if space.network.stops:
        running &= ~stopped_lanes(space.block, k)
    space.left[k] = pick(lanes, keep(running, space.interval[k]), space.left[k])
    pass_point(space, singles.main, times[0], k, lanes)
    if space.block.paired:
        pass_point(space, singles.partner, times[0], k, lanes)


cdef bint move_on(
    Workspace space, Singles singles, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    """Lanes that have reached a point before the `last` enter their next interval. Returns whether
    any did.
    """
    cdef mask arrived, lanes
    cdef bint moved = False
    cdef Py_ssize_t point, k
    for k in range(FOLD):
        while True:
            arrived = ~f.truth(space.left[k]) & less(space.point[k], splat(last - 1))
            if not any_lane(arrived):
                break
            point = <Py_ssize_t>lane_of(space.point[k], first_lane(lane_bits(arrived)))
            lanes, moved = arrived & equal(space.point[k], splat(point)), True
            put_by_noise(space, singles.main, point - first, k, lanes)
            if space.block.paired:
                put_by_noise(space, singles.partner, point - first, k, lanes)
            enter_interval(space, singles, point + 1, k, lanes)
    return moved


cdef inline bint has_time_left(Workspace space) noexcept nogil:
    cdef mask running = no_lanes()
    cdef Py_ssize_t k
    for k in range(FOLD):
        running |= f.truth(space.left[k])
    return any_lane(running)


cdef Py_ssize_t run_until(
    Workspace space, Singles singles, Py_ssize_t first, Py_ssize_t last, double most_steps
) except -1 nogil:
    """Returns the point at which the lanes meet. That is the next one if they all reach it at once,
    and otherwise the `last`.
    """
    cdef bint together = True, paired = space.block.paired
    cdef Py_ssize_t k
    if first == 0 or space.observation <= space.block.grid.times[first]:
        space.observation = next_observation(space.block.grid, first + 1)
    for k in range(FOLD):
        enter_interval(space, singles, first, k, ~no_lanes())
    while has_time_left(space):
        check_stop(space.block)
        space.block.work.passes += 1
        if space.block.work.passes > most_steps:
            return fail(space.block, space.block.main, "hybrid_steps", 0, most_steps, 0)
        begin_steps(space, singles.main)
        if paired:
            begin_steps(space, singles.partner)
            count_firings(space, singles, True)
            if end_steps(space, singles.partner):
                settle_if_due(space, singles.partner)
        else:
            count_firings(space, singles, False)
        if end_steps(space, singles.main):
            settle_if_due(space, singles.main)
        if (has_time_left(space) or not together) and move_on(space, singles, first, last):
            together = False
            if space.network.has_timers or space.network.queues:
                settle_if_due(space, singles.main)
                if paired:
                    settle_if_due(space, singles.partner)
    return first + 1 if together else last


cdef int run_block(Workspace space, Singles singles, double most_steps) except -1 nogil:
    cdef Py_ssize_t first = 0, last, meeting = 0
    start_hybrid(space, singles.main)
    if space.block.paired:
        start_hybrid(space, singles.partner)
    while first < space.block.grid.steps:
        if meeting == first:
            meeting = next_meeting(space, singles.main, first)
        last = min(meeting, first + MOST_LEAD) if singles.main.paths.controlled else meeting
        last = run_until(space, singles, first, last, most_steps)
        if singles.main.searches and not space.block.bursting:
            search_by_chance(space, singles.main, last)
        if space.block.paired:
            arrive_hybrid(space, singles.partner, first, last)
        arrive_hybrid(space, singles.main, first, last)
        first = last
    return end_block(space.block)


def hybrid_paths(
    Network network, Grid grid, Recorder recorder, run, HybridTables tables, scheme, partner,
    double most_steps, double most_events,
):
    """Paths of `scheme`, each with one of `partner` unless that is None. Returns the counted work.

    sampling/schemes/hybrid.py explains a scheme's fields. The limits are for the whole call, on the
    steps of its blocks and on the single firings.
    """
    cdef bint exact = scheme.threshold == INFINITY, paired = partner is not None
    cdef Block block = Block(network, grid, recorder, run, exact=exact, paired=paired)
    cdef Workspace space = Workspace(block, tables)
    cdef HybridPaths main = HybridPaths(block, tables, block.main, scheme)
    cdef HybridPaths other = partner and HybridPaths(block, tables, block.partner, partner)
    cdef Singles singles = Singles(block, main, other, most_events)
    block.least_vectors = FOLD
    with nogil:
        while start_next_block(block):
            run_block(space, singles, most_steps)
    return block.counted()
