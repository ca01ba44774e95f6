# Hybrid paths from grid point to grid point, alone or in pairs.
#
# A path whose threshold is infinite fires every channel singly, and so is exact.

# Shorter intervals of the grid, such as that from 0 to the next float, are skipped.
cdef double SHORTEST_INTERVAL = 1e-280


cdef void start_hybrid(Workspace space, HybridPaths own) noexcept nogil:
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
    clear_rows(own.residual, space.species)
    clear_rows(own.mean_counts, space.species)
    clear_rows(own.mean_rates, space.channels)
    clear_rows(own.slow, space.channels)
    clear_rows(own.window, 1)
    clear_rows(own.shortest, 1)
    fill_rows(space.block, own.slowing, space.channels, 1.0)
    fill_rows(space.block, own.factor, space.channels, 1.0)
    fill_rows(space.block, own.rate_leeway, space.channels, INFINITY)
    own.fine_trials_left = own.most_fine_trials
    mark_leaped(space, own)


cdef int settle_hybrid(Workspace space, HybridPaths own) except -1 nogil:
    """Events read and set whole counts."""
    cdef mask due[FOLD]
    cdef mask reads[FOLD]
    cdef const vec* now = row_of(space.block.outputs, 0)
    cdef Py_ssize_t event, at, k, _round
    for _round in range(LONGEST_CASCADE):
        space.block.work.trigger_passes += 1
        if not triggers_changed(space.block, own.paths, FOLD):
            return 0
        for k in range(FOLD):
            due[k] = reads[k] = no_lanes()
            for event in range(space.network.events):
                due[k] = due[k] | differ(now[event * ROW + k], own.paths.were_true[event * ROW + k])
            for event in range(space.tables.reading.shape[0]):
                at = space.tables.reading[event] * ROW + k
                reads[k] = reads[k] | less(own.paths.were_true[at], now[at])
        if any_of(reads) and not own.paths.exact:
            restore_fluctuation(space, own, reads, reads)
        if own.keeps_means:
            make_whole(space, own, due)
        round_fractions(space, own, due)
        settle_events(space.block, own.paths, FOLD)
        copy_lanes(own.whole, own.paths.state, space.species, due)
        partition(space, own)
    return fail(space.block, own.paths, "cascade", 0, 0.0, 0)


cdef int arrive_hybrid(Workspace space, HybridPaths own, Py_ssize_t point) except -1 nogil:
    if own.paths.controlled:
        net_changes(space.network, own.paths.change, own.all_firings)
        fold_noise(space.block, own.paths, point - 1)
        clear_rows(own.all_firings, space.channels)
        clear_rows(own.paths.integrated_propensity, space.channels)
    set_clock(space.block, own.paths, point)
    if space.network.events:
        settle_hybrid(space, own)
    if space.block.grid.observing[point] >= 0:
        show_nearest_counts(space, own)
        observe(space.block, own.paths, space.block.grid.observing[point])
        restore_counts(space, own)
    return 0


cdef inline int end_and_settle(Workspace space, HybridPaths own) except -1 nogil:
    if end_steps(space, own) and space.network.triggers_follow_state:
        settle_hybrid(space, own)
    return 0


cdef inline int begin_interval(Workspace space, HybridPaths own) except -1 nogil:
    """The partition's rounding may carry a count across a trigger."""
    clear_rows(own.restorings, 1)
    partition(space, own)
    return settle_hybrid(space, own) if space.network.triggers_follow_state else 0


cdef double next_observation(Grid grid, Py_ssize_t first) noexcept nogil:
    cdef Py_ssize_t point
    for point in range(first, grid.steps + 1):
        if grid.observing[point] >= 0:
            return grid.times[point]
    return INFINITY


cdef int cross_interval(
    Workspace space, Singles singles, Py_ssize_t step, double most_steps
) except -1 nogil:
    cdef mask running[FOLD]
    cdef Py_ssize_t k
    space.point, space.end = step, space.block.grid.times[step + 1]
    if step == 0 or space.observation < space.end:
        space.observation = next_observation(space.block.grid, step + 1)
    space.interval = space.end - space.block.grid.times[step]
    for k in range(FOLD):
        running[k] = used_lanes(space.block, k)
        running[k] = running[k] & less(splat(SHORTEST_INTERVAL), splat(space.interval))
        if space.network.stops:
            running[k] = running[k] & ~stopped_lanes(space.block, k)
        space.left[k] = keep(running[k], splat(space.interval))
    begin_interval(space, singles.main)
    if space.block.paired:
        begin_interval(space, singles.partner)
    while any_of(running):
        check_stop(space.block)
        space.block.work.passes += 1
        if space.block.work.passes > most_steps:
            return fail(space.block, space.block.main, "hybrid_steps", 0, most_steps, 0)
        begin_steps(space, singles.main)
        if space.block.paired:
            begin_steps(space, singles.partner)
            count_firings(space, singles, True)
            end_and_settle(space, singles.partner)
        else:
            count_firings(space, singles, False)
        end_and_settle(space, singles.main)
        for k in range(FOLD):
            running[k] = less(splat(0.0), space.left[k])
    if singles.main.searches and not space.block.bursting:
        search_by_chance(space, singles.main)
    if space.block.paired:
        arrive_hybrid(space, singles.partner, step + 1)
    return arrive_hybrid(space, singles.main, step + 1)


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
    cdef Py_ssize_t step
    block.least_vectors = FOLD
    with nogil:
        while start_next_block(block):
            start_hybrid(space, main)
            if paired:
                start_hybrid(space, other)
            for step in range(grid.steps):
                cross_interval(space, singles, step, most_steps)
            end_block(block)
    return block.counted()
