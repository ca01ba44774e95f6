# The end of a hybrid path's step.
#
# The noise is frozen and the drift is not: a leaped channel drives the counts by its firings, less
# those that its rate in the middle of the step would explain, and the rate equations do the rest.

cdef double NOISE_MEMORY = 0.7  # the share of `recent_noise` that outlasts a quiet step
cdef double MOST_SEEN_NOISE = 0.6  # of a count: twice `MOST_NOISE`, which tests miss in a pool


cdef int end_steps(Workspace space, HybridPaths own) except -1 nogil:
    """Complete the steps that are over. Returns whether there were any."""
    cdef mask ending[FOLD]
    cdef mask stale[FOLD]
    cdef bint kept_means = own.keeps_means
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
        choose_lanes_with_means(space, own, ending)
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
        move_clock(space, own, k, ending[k])
        own.stepping[k] = keep(~ending[k], own.stepping[k])
        own.elapsed[k], own.cut[k] = keep(~ending[k], own.elapsed[k]), keep(~ending[k], own.cut[k])
        own.singles[k] = keep(~ending[k], own.singles[k])
    if own.split != 1.0 or space.block.bursting or own.keeps_means or kept_means:
        choose_thresholds(space, own, ending)
    partition(space, own)
    return True


cdef inline void move_clock(
    Workspace space, HybridPaths own, Py_ssize_t k, mask ending
) noexcept nogil:
    cdef vec* clock = own.paths.state + space.network.time_row * ROW + k
    cdef vec now = space.end[k] - space.left[k], due, before
    if space.network.queues:  # Round-off must not put off an event that the step ran up to.
        due = soonest_of_all(space.block, own.paths, k)
        now = pick(less(due - now, own.length[k] * 1e-9), larger(due, now), now)
    # A switch changes at the grid point, so the clock stays an instant short of it.
    before = larger(space.end[k] * (1.0 - AFTER_INSTANT), clock[0])
    now = pick(f.truth(space.left[k]), smaller(now, space.end[k] * BELOW_ONE), before)
    clock[0] = pick(ending, now, clock[0])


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
        at = variable_row(space, row)
        for k in range(FOLD):
            space.drive[at + k] = own.planned_flows[row * ROW + k] * own.length[k]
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
            noise = magnitude(space.change[at] - own.predicted[at])
            noise = keep(uncut[k] & ~f.truth(own.averaged[at]), noise)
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
        reach = smaller(larger(reach, own.horizon[k] * 0.5), own.horizon[k])
        own.horizon[k] = pick(uncut[k], reach, own.horizon[k])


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
            expected = mul_add(total, own.slowing[at], expected)
            own.integral[at] -= total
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
