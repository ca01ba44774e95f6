# Running means of a path's counts and rates, which show the scarce species that turn over fast.
#
# They are kept only while some path of the block has many single firings in a step, or would have.

cdef enum:
    MOST_IDLE_STEPS = 16  # of the block, after which the means are no longer kept


cdef inline vec allowed_length(Workspace space, HybridPaths own, Py_ssize_t k) noexcept nogil:
    """The step that the error and the grid allow, if no single firing cuts it short."""
    return smaller(own.horizon[k], space.interval[k]) * (1.0 / own.split)


cdef inline vec summed(
    Workspace space, const vec* rates, Py_ssize_t species, Py_ssize_t k
) noexcept nogil:
    """Over the channels that change a species."""
    cdef vec total = splat(0.0)
    cdef Py_ssize_t entry
    for entry in range(space.species_start[species], space.species_start[species + 1]):
        total += rates[space.species_channel[entry] * ROW + k]
    return total


cdef bint has_many_singles(Workspace space, HybridPaths own, const mask* ending) noexcept nogil:
    """Whether some lane would have, in the longest step that the grid allows."""
    cdef mask many = no_lanes()
    cdef vec singles
    cdef Py_ssize_t k
    for k in range(FOLD):
        if any_lane(f.truth(own.singles[k])):
            # A few in a short step may be chance, unless they have cut it short.
            singles = own.singles[k] - keep(~f.truth(own.cut[k]), splat(LEAST_USE / 2))
            singles *= space.interval[k] * (1.0 / own.split)
            many |= ending[k] & less(own.length[k] * (2 * LEAST_USE), singles)
    return any_lane(many)


cdef void keep_means_if_needed(Workspace space, HybridPaths own, const mask* ending) noexcept nogil:
    """Whatever averages or slows a species also sets `idle_steps` to 0."""
    if has_many_singles(space, own, ending):
        if not own.keeps_means:
            clear_rows(own.window, 1)
        own.keeps_means, own.idle_steps = True, 0
    own.idle_steps += 1
    if own.keeps_means and own.idle_steps > MOST_IDLE_STEPS:
        own.keeps_means = False
        reset_adjustments(space, own)


cdef void reset_adjustments(Workspace space, HybridPaths own) noexcept nogil:
    fill_rows(space.block, own.factor, space.channels, 1.0)
    fill_rows(space.block, own.rate_leeway, space.channels, INFINITY)


cdef void find_step_means(Workspace space, HybridPaths own) noexcept nogil:
    """Put the counts' means over the ending step in `state`. Leaps give those of `find_extents`,
    and a single firing counts for the share of the step that follows it.
    """
    cdef vec* shares = space.other_rates
    cdef vec* means = space.state
    cdef vec per_length
    cdef Py_ssize_t row, at, k
    for k in range(FOLD):
        per_length = keep(f.truth(own.length[k]), splat(1.0) / own.length[k])
        for row in range(space.channels):
            at = row * ROW + k
            shares[at] = own.firings[at] * (1.0 - own.leaped[at]) - own.firing_times[at] * per_length
    copy_rows(means, own.paths.state, space.network.rows)
    add_changes(space.network, means, ROW, means, shares, ROW, 1.0, FOLD)
    if own.paths.exact:
        return
    for row in range(space.species):
        for at in range(row * ROW, row * ROW + FOLD):
            means[at] = pick(f.truth(own.averaged[at]), own.smooth[at] + own.residual[at], means[at])
            means[at] += space.change[at]


cdef void note_means(Workspace space, HybridPaths own, const mask* ending) noexcept nogil:
    """Take in the ending step. One with many single firings counts for much, however short."""
    cdef Py_ssize_t row, at, k
    cdef vec weight, per_length
    cdef mask timed
    for k in range(FOLD):
        timed = ending[k] & f.truth(own.length[k])
        own.window[k] = own.window[k] + keep(timed, own.length[k])
        weight = larger(own.length[k] / own.window[k], own.singles[k] * (0.5 / MOST_SINGLES))
        weight, per_length = keep(timed, weight), keep(timed, weight / own.length[k])
        own.window[k] = smaller(own.window[k], allowed_length(space, own, k))
        for row in range(space.species):
            at = row * ROW + k
            own.mean_counts[at] += keep(timed, weight * (space.state[at] - own.mean_counts[at]))
        for row in range(space.channels):
            at = row * ROW + k
            own.mean_rates[at] = mul_add(
                own.integral[at], own.slowing[at] * per_length, own.mean_rates[at] * (1.0 - weight)
            )
