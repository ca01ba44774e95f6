# The two ends of a hybrid path's step. Between them, singles.pxi counts its firings.
#
# The noise is frozen and the drift is not: a leaped channel drives the counts by its firings, less
# those that its rate in the middle of the step would explain, and the rate equations do the rest.

cdef double MOST_SINGLE_CHANGE = 0.3  # of an abundant count, in one step
cdef double NOISE_MEMORY = 0.7  # the share of `recent_noise` that outlasts a quiet step
cdef double MOST_SEEN_NOISE = 0.6  # of a count: twice `MOST_NOISE`, which tests miss in a pool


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
    cdef mask damped[FOLD]
    cdef bint fluctuates
    cdef Py_ssize_t k
    for k in range(FOLD):
        starting[k] = less(splat(0.0), space.left[k]) & ~f.truth(own.stepping[k])
        own.stepping[k] = pick(starting[k], splat(1.0), own.stepping[k])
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
        choose_averaged(space, own, starting)
    choose_lengths(space, own, starting)
    if restore_if_shortened(space, own, damped):
        choose_lengths(space, own, starting)
    if own.keeps_means:
        choose_slowing(space, own, starting)
        if is_adjusted(space, own):
            own.idle_steps = 0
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
    set_leeway(space, own, starting)
    return 0


cdef bint is_adjusted(Workspace space, HybridPaths own) noexcept nogil:
    """Whether any lane averages a species, or slows a reaction."""
    cdef vec total = splat(0.0)
    cdef Py_ssize_t row, at
    for row in range(space.species):
        for at in range(row * ROW, row * ROW + FOLD):
            total += own.averaged[at]
    for row in range(space.tables.reversible_start.shape[0] - 1):
        at = space.tables.reversible[space.tables.reversible_start[row]] * ROW
        for at in range(at, at + FOLD):
            total += own.slowing[at] - 1.0
    return any_lane(f.truth(total))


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
    cdef mask scarce, averaged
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
                room = pick(averaged, mul_add(own.pool[at], splat(MOST_SINGLE_CHANGE), splat(0.5)), room)
                centre = keep(~averaged, centre)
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


cdef void set_leeway(Workspace space, HybridPaths own, const mask* starting) noexcept nogil:
    """An abundant species limits the firings of its channels, and an averaged one their rates."""
    cdef vec* counts = space.stage
    cdef vec* turnover = space.change
    cdef Py_ssize_t species, at, k
    cdef mask averaged
    if not own.keeps_means:
        find_leeway(space, own.leeway, own.paths.state, LEEWAY / own.split)
        return
    for species in range(space.species):
        for k in range(FOLD):
            at = species * ROW + k
            averaged, turnover[at] = is_low_and_averaged(own, at), splat(INFINITY)
            counts[at] = pick(averaged, splat(INFINITY), own.paths.state[at])
            if any_lane(averaged):
                turnover[at] = pick(averaged, summed(space, own.planned_rates, species, k), turnover[at])
    find_leeway(space, own.leeway, counts, LEEWAY / own.split)
    find_leeway(space, own.rate_leeway, turnover, RATE_LEEWAY / (2 * sqrt(own.split)))


cdef void find_leeway(Workspace space, vec* leeway, const vec* sizes, double allowed) noexcept nogil:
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


cdef int end_steps(Workspace space, HybridPaths own) except -1 nogil:
    """Complete the steps that are over. Returns whether there were any."""
    cdef mask ending[FOLD]
    cdef mask stale[FOLD]
    cdef vec now, due, before
    cdef vec* clock = own.paths.state + space.network.time_row * ROW
    cdef Py_ssize_t k
    for k in range(FOLD):
        ending[k] = at_most(own.length[k] * (1.0 - 1e-9), own.elapsed[k])
        ending[k] = f.truth(own.stepping[k]) & (ending[k] | ~f.truth(space.left[k]))
        stale[k] = ending[k] & differ(own.length[k] * GAMMA, own.shift[k])
    if not any_of(ending):
        return False
    if own.paths.exact:
        copy_rows(space.extents, own.firings, space.channels)
    else:
        if any_of(stale):
            factorise(space, own, own.length)
        find_extents(space, own, ending)
        note_damping(space, own, ending)
        keep_means_if_needed(space, own, ending)
    if space.network.integrals or own.keeps_means:
        find_step_means(space, own)
    if space.network.integrals:
        integrate_over_step(space, own, ending)
    if own.keeps_means:
        note_means(space, own, ending)
        advance_smooth(space, own, ending)
    apply_extents(space, own, ending)
    move_variables(space, own, ending)
    for k in range(FOLD):
        now = space.end[k] - space.left[k]
        if space.network.queues:  # Round-off must not put off an event that the step ran up to.
            due = soonest_of_all(space.block, own.paths, k)
            now = pick(less(due - now, own.length[k] * 1e-9), larger(due, now), now)
        # A switch changes at the grid point, so the clock stays an instant short of it.
        before = larger(space.end[k] * (1.0 - AFTER_INSTANT), clock[k])
        now = pick(f.truth(space.left[k]), smaller(now, space.end[k] * BELOW_ONE), before)
        clock[k] = pick(ending[k], now, clock[k])
        own.stepping[k] = keep(~ending[k], own.stepping[k])
        own.elapsed[k], own.cut[k] = keep(~ending[k], own.elapsed[k]), keep(~ending[k], own.cut[k])
        own.singles[k] = keep(~ending[k], own.singles[k])
    if own.threshold != own.least_threshold or space.block.bursting or own.keeps_means:
        choose_thresholds(space, own, ending)
    partition(space, own)
    return True


cdef void find_extents(Workspace space, HybridPaths own, const mask* ending) noexcept nogil:
    """How far each channel runs in the step, which for a leaped one is no whole number."""
    cdef vec* extents = space.extents
    cdef Py_ssize_t row, at, k
    space.block.work.step_ends += 1
    for row in range(space.channels):
        for k in range(FOLD):
            at = row * ROW + k
            extents[at] = mul_add(own.length[k], own.offset[at], own.firings[at]) * own.leaped[at]
    net_drive(space, space.drive, extents)
    for row in range(space.flows):
        for k in range(FOLD):
            space.drive[variable_row(space, row) + k] = own.planned_flows[row * ROW + k] * own.length[k]
    respond(space, own, False)
    learn_from_step(space, own, ending)
    if own.keeps_means:
        add_rows(space.block, space.change, own.residual, 1.0)
    find_bend(space, own, own.length)
    respond(space, own, True)
    for row in range(space.flows):
        copy_rows(space.flow_sums + row * ROW, space.change + variable_row(space, row), 1)
    for row in range(space.moving):
        for at in range(row * ROW, row * ROW + FOLD):
            space.change[at] = mean_change(space, at)
    for row in range(space.channels):
        for at in range(row * ROW, row * ROW + FOLD):
            extents[at] = pick(
                f.truth(own.leaped[at]), mul_add(splat(0.5), space.other_rates[at], extents[at]),
                own.firings[at],
            )
    add_slopes(space, own, extents, space.change, own.length)


cdef void integrate_over_step(Workspace space, HybridPaths own, const mask* ending) noexcept nogil:
    """The integrands are linear, so they need only the counts' means over the step."""
    cdef vec* total
    cdef Py_ssize_t row, k
    evaluate(space.block, space.network.flows, space.state, row_of(space.block.tracked, 0), FOLD)
    for row in range(space.network.integrals):
        total = own.paths.state + space.network.flow_row[row] * ROW
        for k in range(FOLD):
            total[k] += keep(ending[k], row_of(space.block.tracked, row)[k] * own.length[k])


cdef void learn_from_step(Workspace space, HybridPaths own, const mask* ending) noexcept nogil:
    """The next reach is shorter if this step was cut, or if its noise was large."""
    cdef mask uncut[FOLD]
    cdef vec worst[FOLD]
    cdef vec noise, decays, reach
    cdef Py_ssize_t row, at, k
    for k in range(FOLD):
        uncut[k], worst[k] = ending[k] & ~f.truth(own.cut[k]), splat(0.0)
    for row in range(space.species):
        for k in range(FOLD):
            at = row * ROW + k
            noise = keep(uncut[k] & ~f.truth(own.averaged[at]), magnitude(space.change[at] - own.predicted[at]))
            if own.split != 1.0:  # That of a whole step would be larger, unless it relaxes.
                decays = decay_rate(space, own, row, k) * own.length[k] * 2.0
                noise *= root((decays + 1.0) / (decays + 1.0 / own.split))
            worst[k] = larger(noise / larger(own.paths.state[at], splat(1.0)), worst[k])
            noise = larger(noise, own.recent_noise[at] * NOISE_MEMORY)
            own.recent_noise[at] = pick(ending[k], noise, own.recent_noise[at])
    for k in range(FOLD):
        reach = own.length[k] * own.split
        # One cut shortens the reach only a little. If steps are often cut, it must fall, since the
        # middle state is then planned for a longer step than is taken.
        reach = pick(
            uncut[k], reach * squared(splat(MOST_SEEN_NOISE) / worst[k]),
            larger(reach * 2.0, own.cut[k] * (own.split * 0.5)),
        )
        own.reach[k] = pick(ending[k], smaller(reach, own.reach[k]), own.reach[k])
        own.horizon[k] = pick(uncut[k], smaller(larger(reach, own.horizon[k] * 0.5), own.horizon[k]), own.horizon[k])


cdef int apply_extents(Workspace space, HybridPaths own, const mask* ending) except -1 nogil:
    cdef vec* extents = space.extents
    cdef vec* integrals = own.paths.integrated_propensity
    cdef vec total, expected = splat(0.0)
    cdef mask sound = ~no_lanes()
    cdef Py_ssize_t row, at, k
    for row in range(space.channels):
        for k in range(FOLD):
            at = row * ROW + k
            total = own.fraction[at] + keep(ending[k], extents[at])
            extents[at] = keep(ending[k], nearest(total))
            own.fraction[at] = total - extents[at]
            total = keep(ending[k], own.integral[at])
            expected, own.integral[at] = mul_add(total, own.slowing[at], expected), own.integral[at] - total
            if integrals:
                integrals[at] += total
                own.all_firings[at] += keep(ending[k], own.firings[at])
            own.firings[at] = keep(~ending[k], own.firings[at])
            own.firing_times[at] = keep(~ending[k], own.firing_times[at])
    if own.paths is space.block.main:
        space.block.work.expected_events += sum_lanes(expected)
    # Opposed fast channels cancel before their sum meets the count.
    net_changes(space.network, space.change, extents)
    for row in range(space.species):
        for at in range(row * ROW, row * ROW + FOLD):
            own.whole[at] += space.change[at]
            sound = sound & at_most(magnitude(own.whole[at]), splat(MAX_COUNT))
    if not every_lane(sound):
        return fail_on_largest(space.block, own.paths, "overflow", own.whole, space.species)
    restore_counts(space, own)
    return 0
