# The fluctuations of fast, abundant species, which an L-stable step damps.
#
# A curved law feels them: the mean of F² is not the square of F's mean. So each step draws one such
# fluctuation, its `swing`, and the laws take their mean at the state plus and minus it.
#
# The swing follows the linearised equations, with fresh noise, over midpoint steps of falling
# lengths. Each brings the modes of its own speed to their stationary variance, and keeps the
# others'. What the step itself resolves, φ₁ of the swing, is then taken out. For a mode of any
# speed, the step and the swing together then have its variance to within 10%.
#
# Where laws jump, they see whole counts here, or "over 50" would hold from 50 on and not from 51.

cdef double SCALE_RATIO = 4.0  # between midpoint steps, which leaves out under 0.5% of a variance
cdef double LEAST_SCALE = 0.4  # of the fastest mode's time; shorter steps add nothing
cdef enum:
    MOST_SCALES = 30  # which span 18 decades


cdef inline vec nearly_normal(Generator* g) noexcept nogil:
    """A sum of four uniforms. Many of these add up to each swing."""
    cdef bits drawn = next_bits(g)
    cdef bits total = (drawn >> 49) + ((drawn >> 34) & 32767) + ((drawn >> 19) & 32767)
    return (to_double(total + ((drawn >> 4) & 32767)) - 65534.0) * (1.7320508075688772 / 32768)


cdef void relax_swing(Workspace space, HybridPaths own, const vec* lengths) noexcept nogil:
    """One midpoint step of 2γ·lengths, on `drive`. `extents` holds the rates' square roots."""
    cdef Generator g = space.block.generator
    cdef vec* noise = space.other_rates
    cdef vec* swing = space.drive
    cdef vec* stage = space.stage
    cdef vec size[FOLD]
    cdef Py_ssize_t row, at, k
    space.block.work.swings += 1
    for k in range(FOLD):
        size[k] = root(lengths[k] * (2.0 * GAMMA * own.fluctuation * space.block.burst))
    for row in range(space.channels):
        for k in range(FOLD):
            noise[row * ROW + k] = space.extents[row * ROW + k] * size[k] * nearly_normal(&g)
    space.block.generator = g
    for row in range(space.species):
        for at in range(row * ROW, row * ROW + FOLD):
            stage[at] = swing[at] + swing[at]
    add_changes(space.network, stage, ROW, stage, noise, ROW, 1.0, FOLD)
    factorise(space, own, lengths)
    solve(space, own, stage)
    for row in range(space.species):
        for at in range(row * ROW, row * ROW + FOLD):
            swing[at] = stage[at] - swing[at]


cdef bint draw_swings(Workspace space, HybridPaths own, const mask* starting) noexcept nogil:
    """`rates` holds those in the middle. Returns whether any lane has a mode that swings."""
    cdef vec lengths[FOLD]
    cdef mask due[FOLD]
    cdef Py_ssize_t row, at, k, scales = 0
    cdef double share = 1.0
    for k in range(FOLD):
        lengths[k] = keep(starting[k], own.length[k] * own.fastest[k])
    while scales < MOST_SCALES:
        for k in range(FOLD):
            due[k] = less(splat(LEAST_SCALE), lengths[k] * share)
        if not any_of(due):
            break
        scales, share = scales + 1, share / SCALE_RATIO
    clear_rows(space.drive, space.species)
    if not scales:
        copy_lanes(own.swing, space.drive, space.species, starting)
        for k in range(FOLD):
            own.tilt[k] = pick(starting[k], splat(1.0), own.tilt[k])
        return False
    for row in range(space.channels):
        for at in range(row * ROW, row * ROW + FOLD):
            space.extents[at] = root(space.rates[at] * own.leaped[at])
    while scales:
        scales, share = scales - 1, share * SCALE_RATIO
        for k in range(FOLD):
            due[k] = less(splat(LEAST_SCALE), own.length[k] * own.fastest[k] * share)
            lengths[k] = keep(due[k], own.length[k] * share)
        relax_swing(space, own, lengths)
    respond(space, own, False)
    keep_swings(space, own, starting)
    return True


cdef void keep_swings(Workspace space, HybridPaths own, const mask* starting) noexcept nogil:
    """A tilt r keeps the mean and the variance, and gives a third moment of swing³·(r − 1/r)."""
    cdef vec swing, share, total, largest = splat(0.0)
    cdef Py_ssize_t row, at, k
    for k in range(FOLD):
        total = splat(0.0)
        for row in range(space.species):
            at = row * ROW + k
            swing = keep(starting[k], space.drive[at] - space.change[at])
            own.swing[at] = pick(starting[k], swing, own.swing[at])
            share = swing / larger(own.middle[at], splat(1.0))
            total, largest = total + share, larger(magnitude(share), largest)
        # Since E[swing⁴] = 3n², a Poisson count's third moment, n, needs r − 1/r = swing/3n.
        total = total * (own.skew / 6.0)
        own.tilt[k] = pick(starting[k], total + root(squared(total) + 1.0), own.tilt[k])
    for k in range(WIDTH):
        space.block.work.largest_swing = max(space.block.work.largest_swing, lane_of(largest, k))


cdef void shift_middle(Workspace space, HybridPaths own, const mask* starting) noexcept nogil:
    """By what the swings do to the leaped channels, which single ones must see at once."""
    cdef vec less_one[FOLD]
    cdef mask swinging[FOLD]
    cdef Py_ssize_t row, at, k
    for k in range(FOLD):
        swinging[k] = starting[k] & less(splat(LEAST_SCALE), own.length[k] * own.fastest[k])
    average_over_swings(space, own)
    for row in range(space.channels):
        for k in range(FOLD):
            at = row * ROW + k
            space.extents[at] = keep(
                swinging[k] & f.truth(own.leaped[at]),
                (space.rates[at] - own.origin_rates[at] + own.offset[at]) * own.length[k],
            )
    net_changes(space.network, space.drive, space.extents)
    respond(space, own, False)
    for row in range(space.species):
        for k in range(FOLD):
            at = row * ROW + k
            space.change[at] = keep(starting[k], mean_change(space, at))
            own.middle[at] = larger(own.middle[at] + space.change[at], splat(0.0))
    # The step's end adds this response for itself, so it must not count as the rates' own doing.
    fill(less_one, -1.0, FOLD)
    add_slopes(space, own, own.offset, space.change, less_one)


cdef inline void swing_state(Workspace space, HybridPaths own, const vec* reach) noexcept nogil:
    cdef Py_ssize_t row, at, k
    for row in range(space.species):
        for k in range(FOLD):
            at = row * ROW + k
            space.state[at] = larger(mul_add(reach[k], own.swing[at], own.middle[at]), splat(0.0))
            if space.tables.jumps:
                space.state[at] = nearest(space.state[at])


cdef void average_over_swings(Workspace space, HybridPaths own) noexcept nogil:
    """Into `rates`."""
    cdef vec back[FOLD]
    cdef vec weight[FOLD]
    cdef Py_ssize_t row, at, k
    for k in range(FOLD):
        back[k], weight[k] = splat(-1.0) / own.tilt[k], splat(1.0) / (squared(own.tilt[k]) + 1.0)
    copy_rows(space.state, own.middle, space.network.rows)
    swing_state(space, own, own.tilt)
    rates_at(space, space.state, space.rates)
    swing_state(space, own, back)
    rates_at(space, space.state, space.other_rates)
    for row in range(space.channels):
        for k in range(FOLD):
            at = row * ROW + k
            space.rates[at] = mul_add(
                weight[k], space.rates[at] - space.other_rates[at], space.other_rates[at]
            )
