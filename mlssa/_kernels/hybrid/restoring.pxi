# Give a path's own counts the fluctuation that its steps have damped.
#
# While the fast reactions run they soon forget it, so the counts can do without. It is drawn where
# it would last, or be passed on: when a fast channel stops or turns to single firings, when steps
# shorten abruptly since something faster has begun, and when an event reads the counts.

# A channel counts as stopping once its rate has fallen by this factor, and as beginning once it has
# risen by it. Through a slower fall the steps' own noise brings the variance back.
cdef double STOPPING_FALL = 3.0
cdef double ABRUPT_SHORTENING = 16.0  # A step's usual rejections and cuts shorten it by less.
# At this, the largest fluctuations double a law's mean. Up to it, choosing between their two sides
# shifts the frozen counts rightly, to within the share that is charged as bias.
cdef double MOST_SELECTION = 0.4
# `damping_step` shrinks by this many times the time spent in shorter steps.
cdef double DAMPING_MEMORY = 4.0

cdef extern from *:
    # A mask for a double's bits, which rounds it down to one of a series `SCALE_RATIO` apart.
    const uint64_t WHOLE_SCALE "0x7fe0000000000000ULL"


cdef void note_damping(Workspace space, HybridPaths own, const mask* ending) noexcept nogil:
    """A step damps the noise of a channel whose species relax within it, and restores the rest."""
    cdef vec lengths[FOLD]
    cdef vec decays[FOLD]
    cdef vec kept, added
    cdef Py_ssize_t channel, entry, at, k
    for k in range(FOLD):
        lengths[k] = keep(ending[k], own.length[k])
        own.damping_step[k] = larger(own.damping_step[k] - lengths[k] * DAMPING_MEMORY, lengths[k])
    for channel in range(space.channels):
        fill(decays, 0.0, FOLD)
        for entry in range(space.channel_start[channel], space.channel_start[channel + 1]):
            for k in range(FOLD):
                added = decay_rate(space, own, space.channel_species[entry], k) * lengths[k]
                decays[k] = larger(added, decays[k])
        for k in range(FOLD):
            at, kept = channel * ROW + k, squared(larger(1.0 - decays[k], splat(0.0)))
            added = (1.0 - kept) * smaller(squared(decays[k]) * 4.0, splat(1.0))
            own.damped[at] = mul_add(kept, own.damped[at], added) * own.leaped[at]
            added = added * own.origin_rates[at]
            own.damped_rates[at] = mul_add(kept, own.damped_rates[at], added) * own.leaped[at]


cdef void restore_if_stopping(
    Workspace space, HybridPaths own, const mask* lanes, mask* damped
) noexcept nogil:
    """`origin_rates` must be those of the present state. Marks the lanes that stay `damped`.

    Only channels that use something up are watched. Without the others, a species still relaxes.
    """
    cdef mask stopping[FOLD]
    cdef mask due[FOLD]
    cdef mask fast
    cdef Py_ssize_t entry, at, k
    for k in range(FOLD):
        stopping[k] = due[k] = damped[k] = no_lanes()
    for entry in range(space.tables.consuming.shape[0]):
        for k in range(FOLD):
            at = space.tables.consuming[entry] * ROW + k
            fast = lanes[k] & less(own.leeway[at], own.damped_rates[at] * own.damping_step[k])
            stopping[k] |= fast & less(own.origin_rates[at] * STOPPING_FALL, own.damped_rates[at])
            due[k] |= stopping[k] | (fast & ~f.truth(own.leaped[at]))
            damped[k] = (damped[k] | fast) & ~due[k]
    if any_of(due):
        restore_fluctuation(space, own, due, stopping)
        rates_at(space, own.paths.state, own.origin_rates)


cdef bint restore_if_shortened(Workspace space, HybridPaths own, mask* damped) noexcept nogil:
    """Restore it where the step has shortened abruptly and a channel has become fast. The next
    step's `length` must have been chosen. Returns whether any counts changed, and leaves
    `damped` marking only those lanes.
    """
    cdef mask due[FOLD]
    cdef mask begun
    cdef vec rate
    cdef Py_ssize_t row, at, k
    for k in range(FOLD):
        due[k] = damped[k] & less(own.length[k] * ABRUPT_SHORTENING, own.damping_step[k])
        begun = no_lanes()
        for row in range(space.channels if any_lane(due[k]) else 0):
            at = row * ROW + k
            rate = own.origin_rates[at] - own.damped_rates[at] * STOPPING_FALL
            begun |= less(own.leeway[at] * ABRUPT_SHORTENING, rate * own.damping_step[k])
        damped[k] = due[k] = due[k] & begun
    if not any_of(due):
        return False
    restore_fluctuation(space, own, due, NO_LANES)
    rates_at(space, own.paths.state, own.origin_rates)
    return True


cdef void linearise_as_damped(Workspace space, HybridPaths own, const mask* lanes) noexcept nogil:
    """Linearise where the last step began, with the channels that it damped, even if those have
    since turned to single firings. Other lanes get the Jacobian that they had.
    """
    cdef vec* leaped = own.leaped
    cdef vec* scarce = own.scarce
    cdef Py_ssize_t row, at, k
    own.leaped, own.scarce = space.extents, space.settled
    for k in range(FOLD):
        for row in range(space.channels):
            at = row * ROW + k
            own.leaped[at] = pick(lanes[k], f.as_number(f.truth(own.damped[at])), leaped[at])
        for row in range(space.species):
            own.scarce[row * ROW + k] = keep(~lanes[k], scarce[row * ROW + k])
    rates_at(space, own.origin, own.origin_rates)
    linearise(space, own, own.origin)
    own.leaped, own.scarce = leaped, scarce


cdef void restore_fluctuation(
    Workspace space, HybridPaths own, const mask* lanes, const mask* lasting
) noexcept nogil:
    """Draw it by the linear noise approximation, and add it as firings, so that conservation laws
    hold. In the `lasting` lanes it is known that the counts will not soon forget it.
    """
    cdef uint64_t keys[FOLD * WIDTH]
    cdef vec longest[FOLD]
    cdef vec weight[FOLD]
    cdef Py_ssize_t row, at, k
    linearise_as_damped(space, own, lanes)
    for row in range(space.channels):
        for k in range(FOLD):
            at = row * ROW + k
            space.extents[at] = root(own.origin_rates[at] * own.damped[at] * own.restored_variance)
            own.damped[at] = keep(~lanes[k], own.damped[at])
            own.damped_rates[at] = keep(~lanes[k], own.damped_rates[at])
    for k in range(FOLD * WIDTH):
        keys[k] = next_key(space, own, k)
    for k in range(FOLD):
        longest[k] = keep(lanes[k], from_bits(as_bits(own.damping_step[k] * 2.0) & WHOLE_SCALE))
        own.restorings[k] = own.restorings[k] + f.as_number(lanes[k])
    if not draw_deviation(space, own, longest, keys):
        return
    factorise(space, own, own.damping_step)
    respond(space, own, False)
    for row in range(space.species):
        for at in range(row * ROW, row * ROW + FOLD):
            space.bend[at] = keep(~f.truth(own.low[at]), space.drive[at] - space.change[at])
    for row in range(space.moving):
        for at in range(row * ROW, row * ROW + FOLD):
            space.change[at] = mean_change(space, at)
    choose_sides(space, own, lasting, keys, weight)
    for k in range(FOLD):
        weight[k] = -weight[k] * own.damping_step[k]
    clear_rows(space.extents, space.channels)
    add_slopes(space, own, space.extents, space.change, weight)
    for row in range(space.channels):
        for k in range(FOLD):
            at = row * ROW + k
            own.fraction[at] = own.fraction[at] + keep(lanes[k], space.extents[at])
            space.extents[at] = nearest(own.fraction[at])
            own.fraction[at] = own.fraction[at] - space.extents[at]
    net_changes(space.network, space.change, space.extents)
    add_rows(space.block, own.whole, space.change, 1.0)
    round_fractions(space, own, NO_LANES)
    partition(space, own)


cdef void choose_sides(
    Workspace space, HybridPaths own, const mask* lasting, const uint64_t* keys, vec* multiple
) noexcept nogil:
    """The `multiple` of the deviation in `bend` that each lane takes. One side reaches further,
    which gives a Poisson count's skew.

    A single firing that has just ended the step favours the side on which its law is higher. That
    is exact for a linear law, and `selection` counts the lasting ones that were far from linear.
    """
    cdef vec reaches[3][FOLD]
    cdef double rates[3][FOLD * WIDTH]
    cdef double asymmetry, up, down, middle
    cdef Py_ssize_t side, lane, k
    find_asymmetries(space, space.bend, own.origin, own.skew + 1.0, reaches[0])
    for k in range(FOLD):
        reaches[1][k], reaches[2][k] = splat(-1.0) / reaches[0][k], splat(0.0)
    for side in range(3):
        last_single_rates(space, own, reaches[side], rates[side])
    for lane in range(FOLD * WIDTH):
        asymmetry = (<double*>reaches[0])[lane]
        up, down = rates[0][lane], rates[1][lane] * asymmetry * asymmetry
        middle = rates[2][lane] * (1.0 + asymmetry * asymmetry)
        if fabs(up + down - middle) >= (up + down + middle) * MOST_SELECTION:
            space.block.work.selection += lane_bits(lasting[lane // WIDTH]) >> (lane % WIDTH) & 1
        side = keyed_uniform(keys[lane], 0) * (up + down) >= up
        (<double*>multiple)[lane] = (<double*>reaches[side])[lane]


cdef void last_single_rates(
    Workspace space, HybridPaths own, const vec* reach, double* rates
) noexcept nogil:
    """Each lane's rate just before its last single firing, at `reach` times the deviation.
    It is 1 in a lane that had none.
    """
    cdef const double* channels = <double*>own.last_single
    cdef Py_ssize_t lane, channel
    copy_rows(space.state, own.middle, space.network.rows)
    for lane in range(FOLD * WIDTH):
        channel = <Py_ssize_t>channels[lane]
        if channel >= 0:
            add_firings(space.block, channel, -1.0, <double*>space.state + lane, SPAN)
    add_deviation(space, own, space.state, space.bend, reach)
    rates_at(space, space.state, space.rates)
    for lane in range(FOLD * WIDTH):
        channel = <Py_ssize_t>channels[lane]
        rates[lane] = (<double*>space.rates)[channel * SPAN + lane] if channel >= 0 else 1.0
