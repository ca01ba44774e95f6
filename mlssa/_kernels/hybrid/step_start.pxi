# The start of a hybrid path's step: its partition, its length, and the rates that hold during it.
# singles.pxi then counts its firings.

cdef double MOST_SINGLE_CHANGE = 0.3  # of an abundant count, in one step


cdef int check_rates(
    Workspace space, HybridPaths own, vec* rates, const mask* lanes
) except -1 nogil:
    """For a state that paths are in. Only an exact path stops at a negative or undefined rate."""
    cdef mask odd[FOLD]
    cdef Py_ssize_t channel, k
    cdef vec rate
    for channel in range(space.channels):
        for k in range(FOLD):
            rate = rates[channel * ROW + k]
            odd[k] = lanes[k] & ~(at_most(splat(0.0), rate) & less(rate, splat(INFINITY)))
        if any_of(odd):
            space.block.work.clipped = True
            for k in range(FOLD):
                rate = rates[channel * ROW + k]
                if not own.paths.exact:
                    odd[k] = odd[k] & less(splat(0.0), rate)
                fail_if(space.block, own.paths, odd[k], k, "rate", channel, rate)
        for k in range(FOLD):
            rates[channel * ROW + k] = larger(rates[channel * ROW + k], splat(0.0))
    return 0


cdef int begin_steps(Workspace space, HybridPaths own) except -1 nogil:
    """Begin one in each lane that has time left and no step."""
    cdef mask starting[FOLD]
    cdef mask with_means[FOLD]
    cdef mask damped[FOLD]
    cdef bint fluctuates
    cdef Py_ssize_t k
    for k in range(FOLD):
        starting[k] = less(splat(0.0), space.left[k]) & ~f.truth(own.stepping[k])
        own.stepping[k] = pick(starting[k], splat(1.0), own.stepping[k])
        with_means[k] = starting[k] & f.truth(own.mean_steps[k])
    if not any_of(starting):
        return 0
    evaluate(space.block, space.network.laws, own.paths.state, own.origin_rates, FOLD)
    space.block.work.law_passes += 1
    check_rates(space, own, own.origin_rates, starting)
    if own.paths.exact:
        for k in range(FOLD):
            own.length[k] = pick(starting[k], free_time(space, own, k), own.length[k])
        copy_lanes(own.middle, own.paths.state, space.network.rows, starting)
        copy_lanes(own.paths.rates, own.origin_rates, space.channels, starting)
        return 0
    space.block.work.hybrid_steps += 1
    restore_if_stopping(space, own, starting, damped)
    if own.keeps_means:
        choose_averaged(space, own, with_means)
    choose_lengths(space, own, starting)
    if restore_if_shortened(space, own, damped):
        choose_lengths(space, own, damped)
    if own.keeps_means:
        choose_slowing(space, own, with_means)
    copy_lanes(own.origin, own.paths.state, space.network.rows, starting)
    for k in range(FOLD):
        own.last_single[k] = pick(starting[k], splat(-1.0), own.last_single[k])
    hold_middle(space, own, starting)
    fluctuates = own.fluctuation and draw_fluctuations(space, own, starting)
    if fluctuates:
        shift_middle(space, own, starting)
    if fluctuates or (own.fluctuation and space.tables.jumps):
        average_over_sides(space, own)
    check_rates(space, own, space.rates, starting)
    if space.flows:
        plan_flows(space, own, starting, fluctuates)
    if own.keeps_means:
        adjust_rates(space, own, starting, fluctuates)
    copy_lanes(own.paths.rates, space.rates, space.channels, starting)
    copy_lanes(own.planned_rates, space.rates, space.channels, starting)
    set_leeway(space, own)
    if own.keeps_means:
        limit_rates(space, own, with_means)
    return 0


cdef void adjust_rates(
    Workspace space, HybridPaths own, const mask* starting, bint fluctuates
) noexcept nogil:
    """Bring slowing and averaging into the middle `rates`, and into their offsets."""
    cdef Py_ssize_t row, at, k
    clear_rows(space.extents, space.channels)
    add_residual_rates(space, own, space.extents)
    for row in range(space.channels):
        for k in range(FOLD):
            at = row * ROW + k
            own.offset[at] += keep(starting[k], space.extents[at])
            own.factor[at] = pick(starting[k], splat(1.0) / own.slowing[at], own.factor[at])
    if fluctuates:
        add_covariances(space, own, starting)
    for row in range(space.channels):
        for at in range(row * ROW, row * ROW + FOLD):
            space.rates[at] *= own.factor[at]


cdef void hold_middle(Workspace space, HybridPaths own, const mask* starting) noexcept nogil:
    """Abundant counts stay at their predicted mean over the step. Its rates are left in `rates`."""
    cdef const vec* origin = own.paths.state
    cdef vec* state = space.state
    cdef Py_ssize_t row, at, k
    cdef vec centre, room, high, offset
    cdef mask scarce, averaged, guarded
    cdef mask drifts[FOLD]
    copy_rows(state, origin, space.network.rows)
    for k in range(FOLD):
        drifts[k] = ~awaits_a_firing(space, k, own.length[k] * own.split)
    for row in range(space.species):
        for k in range(FOLD):
            at = row * ROW + k
            centre = keep(drifts[k], own.residual[at] + mean_change(space, at))
            centre = state[at] = larger(origin[at] + centre, splat(0.0))
            room, scarce = centre * MOST_SINGLE_CHANGE, f.truth(own.scarce[at])
            if own.keeps_means:  # The limits of an averaged species are on its net single firings.
                averaged = f.truth(own.averaged[at])
                room = pick(averaged, own.pool[at] * MOST_SINGLE_CHANGE + 0.5, room)
                centre = keep(~averaged, centre)
                guarded = scarce & f.truth(own.catalyses[at])
                room, scarce = pick(guarded, room + 0.5, room), scarce & ~guarded
            if space.tables.read_by_flows[row]:
                room, scarce = pick(scarce, splat(0.5), room), no_lanes()
            own.lowest[at] = pick(
                starting[k], pick(scarce, splat(-1.0), centre - room), own.lowest[at]
            )
            high = pick(scarce, own.thresholds[at] * OUTGROWN, centre + room)
            own.highest[at] = pick(starting[k], high, own.highest[at])
    for row in range(space.species, space.moving):
        for at in range(row * ROW, row * ROW + FOLD):
            state[at] = origin[at] + mean_change(space, at)
    for k in range(FOLD):
        at = space.network.time_row * ROW + k
        state[at] = mul_add(own.length[k], splat(0.5), origin[at])
    copy_lanes(own.middle, state, space.network.rows, starting)
    copy_lanes(own.predicted, space.change, space.species, starting)
    rates_at(space, state, space.rates)
    for row in range(space.channels):
        for k in range(FOLD):
            at = row * ROW + k
            offset = own.origin_rates[at] - space.rates[at]
            own.offset[at] = pick(starting[k], offset, own.offset[at])


cdef void set_leeway(Workspace space, HybridPaths own) noexcept nogil:
    """An abundant species limits the firings of its channels, and an averaged one their rates."""
    cdef vec* counts = space.stage
    cdef vec* turnover = space.change
    cdef Py_ssize_t species, at, k
    cdef vec total
    cdef mask averaged
    if not own.keeps_means:
        find_leeway(space, own.leeway, own.paths.state, LEEWAY / own.split)
        return
    for species in range(space.species):
        for k in range(FOLD):
            at = species * ROW + k
            averaged, turnover[at] = f.truth(own.low[at]), splat(INFINITY)
            counts[at] = pick(averaged, splat(INFINITY), own.paths.state[at])
            if any_lane(averaged):
                total = summed(space, own.planned_rates, species, k)
                turnover[at] = pick(averaged, total, turnover[at])
    find_leeway(space, own.leeway, counts, LEEWAY / own.split)
    find_leeway(space, own.rate_leeway, turnover, RATE_LEEWAY / (2 * sqrt(own.split)))


cdef void find_leeway(
    Workspace space, vec* leeway, const vec* sizes, double allowed
) noexcept nogil:
    """The firings of each channel that move some species by the `allowed` share of its size."""
    cdef vec least[FOLD]
    cdef Py_ssize_t channel, entry, at, k
    cdef double share
    for channel in range(space.channels):
        fill(least, INFINITY, FOLD)
        for entry in range(space.channel_start[channel], space.channel_start[channel + 1]):
            at = space.channel_species[entry] * ROW
            share = allowed / fabs(space.channel_change[entry])
            for k in range(FOLD):
                least[k] = smaller(least[k], sizes[at + k] * share)
        copy_rows(leeway + channel * ROW, least, 1)
