# The fluctuations of fast, abundant species, which an L-stable step damps.
#
# A curved law feels them: the mean of F² is not the square of F's mean. So each step draws one such
# fluctuation, its `swing`, and the laws take their mean at the state plus and minus it.
#
# The swing follows the linearised equations, with fresh noise, over midpoint steps of falling
# lengths. Each brings the modes of its own speed to their stationary variance, and keeps the
# others'. What the step itself resolves, φ₁ of the swing, is then taken out. For a mode of any
# speed, the step and the swing together then have its variance to within 10%.

cdef double SCALE_RATIO = 4.0  # between midpoint steps, which leaves out under 0.5% of a variance
cdef double LEAST_SCALE = 0.4  # of the fastest mode's time; shorter steps add nothing
cdef double MOST_SWING = 0.9  # of a count, so that the laws never see a negative one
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
    for row in range(space.network.channels):
        for k in range(FOLD):
            noise[row * ROW + k] = space.extents[row * ROW + k] * size[k] * nearly_normal(&g)
    space.block.generator = g
    for row in range(space.network.species):
        for at in range(row * ROW, row * ROW + FOLD):
            stage[at] = swing[at] + swing[at]
    add_changes(space.network, stage, ROW, stage, noise, ROW, 1.0, FOLD)
    factorise(space, own, lengths)
    solve(space, own, stage)
    for row in range(space.network.species):
        for at in range(row * ROW, row * ROW + FOLD):
            swing[at] = stage[at] - swing[at]


cdef bint draw_swings(Workspace space, HybridPaths own, const mask* starting) noexcept nogil:
    """`rates` holds those in the middle. Returns whether any lane has a mode fast enough to swing."""
    cdef vec lengths[FOLD]
    cdef vec most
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
    clear_rows(space.drive, space.network.species)
    if not scales:
        copy_lanes(own.swing, space.drive, space.network.species, starting)
        return False
    for row in range(space.network.channels):
        for at in range(row * ROW, row * ROW + FOLD):
            space.extents[at] = root(space.rates[at] * own.leaped[at])
    while scales:
        scales, share = scales - 1, share * SCALE_RATIO
        for k in range(FOLD):
            due[k] = less(splat(LEAST_SCALE), own.length[k] * own.fastest[k] * share)
            lengths[k] = keep(due[k], own.length[k] * share)
        relax_swing(space, own, lengths)
    respond(space, own, False)
    for row in range(space.network.species):
        for k in range(FOLD):
            at = row * ROW + k
            most = own.middle[at] * MOST_SWING
            most = smaller(larger(space.drive[at] - space.change[at], -most), most)
            own.swing[at] = pick(starting[k], most, own.swing[at])
    return True


cdef void average_over_swings(Workspace space, HybridPaths own) noexcept nogil:
    """Into `rates`."""
    cdef Py_ssize_t row, at
    copy_rows(space.state, own.middle, space.network.rows)
    for row in range(space.network.species):
        for at in range(row * ROW, row * ROW + FOLD):
            space.state[at] = own.middle[at] + own.swing[at]
    rates_at(space, space.state, space.rates)
    for row in range(space.network.species):
        for at in range(row * ROW, row * ROW + FOLD):
            space.state[at] = own.middle[at] - own.swing[at]
    rates_at(space, space.state, space.other_rates)
    for row in range(space.network.channels):
        for at in range(row * ROW, row * ROW + FOLD):
            space.rates[at] = (space.rates[at] + space.other_rates[at]) * 0.5
