# What the fluctuations of averaged species add to the mean of a product, such as E·S.
#
# A deviation may be many times such a count, so the laws cannot be taken at either side of it. But
# they are of the second degree there, so a difference over a small share of it gives the same.

cdef double DEVIATION_SHARE = 0.05  # of a deviation, or of the count if that is less
# A Poisson count never strays so far, in units of its variance. One that does has a third moment
# that a bent law would feel, far more than its second.
cdef double FARTHEST_SQUARE = 40.0


cdef void find_covariances(Workspace space, HybridPaths own) noexcept nogil:
    """Take the averaged species out of the deviation in `drive`, and set the `covariances` that
    they add to the middle `rates`.

    With u for their part of it and v for the rest, that is half the Hessian times u and u + 2v.
    """
    cdef vec* averaged = space.change
    cdef vec* both = space.stage
    cdef vec share[FOLD]
    cdef vec moved
    cdef mask low, some = no_lanes()
    cdef Py_ssize_t entry, row, corner, at, k
    clear_rows(space.covariances, space.channels)
    clear_rows(averaged, space.species)
    fill(share, DEVIATION_SHARE, FOLD)
    for entry in range(space.tables.curved.shape[0]):
        for k in range(FOLD):
            at = space.tables.curved[entry] * ROW + k
            low = f.truth(own.middle[at]) & f.truth(own.low[at])
            averaged[at] = keep(low, space.drive[at])
            moved = own.middle[at] / magnitude(averaged[at]) * DEVIATION_SHARE
            share[k] = pick(less(moved, share[k]), moved, share[k])
            some |= f.truth(averaged[at])
            if own.averages_bent and space.tables.degree[space.tables.curved[entry]] == BENT:
                moved = own.middle[at] * (FARTHEST_SQUARE * own.fluctuation * space.block.burst)
                low = less(moved, squared(averaged[at])) & used_lanes(space.block, k)
                space.block.work.bursty_draws += count_lanes(low)
    for row in range(space.species):
        for at in range(row * ROW, row * ROW + FOLD):
            space.drive[at] = keep(~f.truth(own.low[at]), space.drive[at])
            both[at] = mul_add(splat(2.0), space.drive[at], averaged[at])
    if not any_lane(some):
        return
    # Any fluctuation at all makes the ladder check the effect of their variance.
    space.block.work.largest_fluctuation = max(space.block.work.largest_fluctuation, DIFFERENCE)
    copy_rows(space.covariances, space.rates, space.channels)
    copy_rows(space.state, own.middle, space.network.rows)
    for corner in range(1, 4):
        for row in range(space.species):
            for k in range(FOLD):
                at = row * ROW + k
                moved = averaged[at] * <double>(corner & 1) + both[at] * <double>(corner >> 1)
                space.state[at] = mul_add(share[k], moved, own.middle[at])
        rates_at(space, space.state, space.other_rates)
        for row in range(space.channels):
            for k in range(FOLD):
                at = row * ROW + k
                moved = space.covariances[at] - space.other_rates[at]
                if corner == 3:
                    moved = space.covariances[at] + space.other_rates[at]
                    moved /= squared(share[k]) * 2.0
                space.covariances[at] = moved


cdef void add_covariances(Workspace space, HybridPaths own, const mask* starting) noexcept nogil:
    """A leaped channel takes its own as drift, which may have either sign. The rate of a single one
    is multiplied. A limit on one side alone would shift its mean, unless its law is curved in
    one count.
    """
    cdef vec added, share
    cdef double most
    cdef bint one_sided
    cdef Py_ssize_t row, at, k
    for row in range(space.channels):
        one_sided = space.tables.squares[row] or (own.averages_bent and space.tables.bends[row])
        most = INFINITY if one_sided else 1.0
        for k in range(FOLD):
            at = row * ROW + k
            added = keep(starting[k], space.covariances[at])
            if any_lane(f.truth(added)):
                own.offset[at] += added
                added *= 1.0 - own.leaped[at]
                share = keep(f.truth(space.rates[at]), added / space.rates[at])
                own.factor[at] *= smaller(larger(share, splat(-1.0)), splat(most)) + 1.0
