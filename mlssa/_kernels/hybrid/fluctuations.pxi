# The fluctuations of fast, abundant species, which an L-stable step damps.
#
# They shift the mean of a curved law: the mean of F² is not the square of F's mean. So each step
# draws one such `deviation`, and the laws take their mean at the state plus and minus it.
#
# The deviation follows the linearised equations, with fresh noise, over midpoint steps of falling
# lengths. Each brings the modes of its own speed to their stationary variance, and keeps the
# others'. What the step itself resolves, φ₁ of the deviation, is then taken out. For a mode of any
# speed, the step and the deviation together then have its variance to within 10%.
#
# Where laws jump, they see whole counts here, or "over 50" would hold from 50 on and not from 51.

cdef double SCALE_RATIO = 4.0  # between midpoint steps, which leaves out under 0.5% of a variance
cdef double LEAST_SCALE = 0.4  # of the fastest mode's time; shorter steps add nothing
cdef enum:
    MOST_SCALES = 30  # which span 18 decades


cdef inline vec nearly_normal(Generator* g) noexcept nogil:
    """A sum of four uniforms. Many of these add up to each deviation."""
    cdef bits drawn = next_bits(g)
    cdef bits total = (drawn >> 49) + ((drawn >> 34) & 32767) + ((drawn >> 19) & 32767)
    return (to_double(total + ((drawn >> 4) & 32767)) - 65534.0) * (1.7320508075688772 / 32768)


cdef Generator seeded_by_scale(const uint64_t* keys, vec lengths) noexcept nogil:
    """A lane's numbers depend only on its key and on the length of its midpoint step."""
    cdef uint64_t words[4 * WIDTH]
    cdef uint64_t length = 0
    cdef Generator g
    cdef Py_ssize_t lane, word
    for lane in range(WIDTH):
        memcpy(&length, <double*>&lengths + lane, sizeof(double))
        for word in range(4):
            words[word * WIDTH + lane] = mixed(mixed(keys[lane], length), word)
    memcpy(&g, words, sizeof(Generator))
    return g


cdef void relax_deviation(
    Workspace space, HybridPaths own, const vec* lengths, const uint64_t* keys, double sign
) noexcept nogil:
    """One midpoint step of 2γ·lengths, on `drive`."""
    cdef Generator g = space.block.generator
    cdef vec* noise = space.other_rates
    cdef vec* deviation = space.drive
    cdef vec* stage = space.stage
    cdef vec size
    cdef Py_ssize_t row, at, k
    space.block.work.fluctuations += 1
    for k in range(FOLD):
        size = root(lengths[k] * (2.0 * GAMMA * space.block.burst)) * sign
        if keys:
            g = seeded_by_scale(keys + k * WIDTH, lengths[k])
        for row in range(space.channels):
            noise[row * ROW + k] = space.extents[row * ROW + k] * size * nearly_normal(&g)
    if not keys:
        space.block.generator = g
    for row in range(space.moving):
        for at in range(row * ROW, row * ROW + FOLD):
            stage[at] = deviation[at] + deviation[at]
    add_changes(space.network, stage, ROW, stage, noise, ROW, 1.0, FOLD)
    factorise(space, own, lengths)
    solve(space, own, stage)
    for row in range(space.moving):
        for at in range(row * ROW, row * ROW + FOLD):
            deviation[at] = stage[at] - deviation[at]


cdef bint find_scales(HybridPaths own, const vec* longest, int below, vec* lengths) noexcept nogil:
    """Set the steps that are `below` scales shorter than `longest`. Returns whether any are due."""
    cdef mask due[FOLD]
    cdef double share = SCALE_RATIO ** -<double>below
    cdef Py_ssize_t k
    for k in range(FOLD):
        due[k] = less(splat(LEAST_SCALE), longest[k] * own.fastest[k] * share)
        lengths[k] = keep(due[k], longest[k] * share)
    return below < MOST_SCALES and any_of(due)


cdef bint draw_deviation(
    Workspace space, HybridPaths own, const vec* longest, const uint64_t* keys
) noexcept nogil:
    """Draw it into `drive`, from noise of the size in `extents`. Returns whether any lane has a
    mode that is fast enough. The last factors are then those of the `longest` steps.
    """
    cdef vec lengths[FOLD]
    cdef int scales = 0, below
    while find_scales(own, longest, scales, lengths):
        scales += 1
    clear_rows(space.drive, space.moving)
    for below in range(scales - 1, -1, -1):
        find_scales(own, longest, below, lengths)
        # Each longer step flips a fast mode, and a pair's paths differ in how many they have.
        relax_deviation(space, own, lengths, keys, 1 - below % 2 * 2)
    return scales > 0


cdef bint draw_fluctuations(Workspace space, HybridPaths own, const mask* starting) noexcept nogil:
    """`rates` holds those in the middle. Returns whether any lane has a fast mode."""
    cdef vec lengths[FOLD]
    cdef vec asymmetries[FOLD]
    cdef Py_ssize_t row, at, k
    cdef bint fluctuates
    for k in range(FOLD):
        lengths[k] = keep(starting[k], own.length[k])
    for row in range(space.channels):
        for at in range(row * ROW, row * ROW + FOLD):
            space.extents[at] = root(space.rates[at] * own.leaped[at] * own.fluctuation)
    fluctuates = draw_deviation(space, own, lengths, NULL)
    if fluctuates:
        respond(space, own, False)
        for row in range(space.moving):
            for at in range(row * ROW, row * ROW + FOLD):
                space.drive[at] -= space.change[at]
        look_for_fast_variables(space, own)
        if own.keeps_means:
            find_covariances(space, own)
    find_asymmetries(space, space.drive, own.middle, own.skew, asymmetries)
    copy_lanes(own.deviation, space.drive, space.species, starting)
    copy_lanes(own.asymmetry, asymmetries, 1, starting)
    return fluctuates


cdef void find_asymmetries(
    Workspace space, const vec* deviation, const vec* counts, double skew, vec* asymmetries
) noexcept nogil:
    """With an asymmetry r, a deviation d keeps its mean and variance, and has the third moment
    d³·(r − 1/r).
    """
    cdef vec share, total, largest = splat(0.0)
    cdef Py_ssize_t row, k
    for k in range(FOLD):
        total = splat(0.0)
        for row in range(space.species):
            share = deviation[row * ROW + k] / larger(counts[row * ROW + k], splat(1.0))
            total, largest = total + share, larger(magnitude(share), largest)
        # Since E[d⁴] = 3n², a Poisson count's third moment, n, needs r − 1/r = d/3n.
        total = total * (skew / 6.0)
        asymmetries[k] = total + root(squared(total) + 1.0)
    cdef Work* work = &space.block.work
    for k in range(WIDTH):
        work.largest_fluctuation = max(work.largest_fluctuation, lane_of(largest, k))


cdef void shift_middle(Workspace space, HybridPaths own, const mask* starting) noexcept nogil:
    """Move the middle state by the deviations' effect on the leaped channels, since the single
    channels must see that at once.
    """
    cdef vec less_one[FOLD]
    cdef mask fluctuating[FOLD]
    cdef vec added, most
    cdef Py_ssize_t row, at, k
    for k in range(FOLD):
        fluctuating[k] = starting[k] & less(splat(LEAST_SCALE), own.length[k] * own.fastest[k])
    average_over_sides(space, own)
    for row in range(space.channels):
        for k in range(FOLD):
            at = row * ROW + k
            added = space.rates[at] - own.origin_rates[at] + own.offset[at]
            if own.keeps_means:
                added += space.covariances[at]
            added *= own.length[k]
            space.extents[at] = keep(fluctuating[k] & f.truth(own.leaped[at]), added)
    net_drive(space, space.drive, space.extents)
    respond(space, own, False)
    clear_rows(space.change + space.species * ROW, space.moving - space.species)
    for row in range(space.species):
        for k in range(FOLD):
            at = row * ROW + k
            # A limit on one side alone would shift the mean of an averaged count.
            most = pick(f.truth(own.averaged[at]), own.middle[at], splat(INFINITY))
            added = larger(smaller(mean_change(space, at), most), -most)
            space.change[at] = keep(starting[k], added)
            own.middle[at] = larger(own.middle[at] + space.change[at], splat(0.0))
    # The step's end adds this response again, so it is taken out of the rates' offset.
    fill(less_one, -1.0, FOLD)
    add_slopes(space, own, own.offset, space.change, less_one)


cdef inline void add_deviation(
    Workspace space, HybridPaths own, const vec* counts, const vec* deviation, const vec* reach
) noexcept nogil:
    """Put the counts, moved by `reach` times the deviation, in the workspace's `state`."""
    cdef vec whole
    cdef Py_ssize_t row, at, k
    for row in range(space.species):
        for k in range(FOLD):
            at = row * ROW + k
            space.state[at] = larger(mul_add(reach[k], deviation[at], counts[at]), splat(0.0))
            if space.tables.jumps:
                whole = nearest(space.state[at])
                space.state[at] = pick(f.truth(own.averaged[at]), space.state[at], whole)


cdef void average_over_sides(Workspace space, HybridPaths own) noexcept nogil:
    """Put the laws' mean over both sides of the deviation in `rates`."""
    cdef vec back[FOLD]
    cdef vec weight[FOLD]
    cdef Py_ssize_t row, at, k
    for k in range(FOLD):
        back[k] = splat(-1.0) / own.asymmetry[k]
        weight[k] = splat(1.0) / (squared(own.asymmetry[k]) + 1.0)
    copy_rows(space.state, own.middle, space.network.rows)
    add_deviation(space, own, own.middle, own.deviation, own.asymmetry)
    rates_at(space, space.state, space.rates)
    add_deviation(space, own, own.middle, own.deviation, back)
    rates_at(space, space.state, space.other_rates)
    for row in range(space.channels):
        for k in range(FOLD):
            at = row * ROW + k
            space.rates[at] = mul_add(
                weight[k], space.rates[at] - space.other_rates[at], space.other_rates[at]
            )
