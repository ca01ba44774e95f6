# Running means of a path's counts and rates, which show the scarce species that turn over fast.
#
# A path keeps them only while it has many single firings, or averages or slows something. That is
# decided lane by lane, so that a path's law does not depend on the others in its block.

cdef double MOST_IDLE_STEPS = 16.0  # in a row, after which a path no longer keeps its means


cdef inline vec allowed_length(Workspace space, HybridPaths own, Py_ssize_t k) noexcept nogil:
    """The step that the error and the grid allow, if no single firing cuts it short."""
    return smaller(own.horizon[k], space.interval[k]) * (1.0 / own.split)


cdef inline vec delayed_wait(Workspace space, HybridPaths own, Py_ssize_t k) noexcept nogil:
    """Until the next delayed event falls due."""
    return soonest_of_all(space.block, own.paths, k) - (space.end[k] - space.left[k])


cdef inline vec undisturbed_length(Workspace space, HybridPaths own, Py_ssize_t k) noexcept nogil:
    """The allowed length, but only up to a delayed event, which may read a fast count."""
    if not space.network.queues:
        return allowed_length(space, own, k)
    cdef vec wait = larger(delayed_wait(space, own, k), splat(0.0))
    return smaller(allowed_length(space, own, k), wait * (1.0 / own.split))


cdef inline vec summed(
    Workspace space, const vec* rates, Py_ssize_t species, Py_ssize_t k
) noexcept nogil:
    """Over the channels that change a species."""
    cdef vec total = splat(0.0)
    cdef Py_ssize_t entry
    for entry in range(space.species_start[species], space.species_start[species + 1]):
        total += rates[space.species_channel[entry] * ROW + k]
    return total


cdef inline vec balanced_turnover(
    Workspace space, const vec* rates, Py_ssize_t species, Py_ssize_t k
) noexcept nogil:
    """The rate at which a species is made, or that at which it is used, whichever is less."""
    cdef vec made = splat(0.0), used = splat(0.0)
    cdef Py_ssize_t entry
    for entry in range(space.species_start[species], space.species_start[species + 1]):
        if space.species_change[entry] > 0.0:
            made += rates[space.species_channel[entry] * ROW + k]
        else:
            used += rates[space.species_channel[entry] * ROW + k]
    return smaller(made, used)


cdef void choose_lanes_with_means(
    Workspace space, HybridPaths own, const mask* ending
) noexcept nogil:
    """Single firings are many if they would be so in the longest step that the grid allows."""
    cdef mask many, some = no_lanes()
    cdef vec singles
    cdef Py_ssize_t k
    for k in range(FOLD):
        # A few in a short step may be chance, unless they have cut it short.
        singles = own.singles[k] - keep(~f.truth(own.cut[k]), splat(LEAST_USE / 2))
        many = less(own.length[k] * (2 * LEAST_USE * own.split), singles * space.interval[k])
        if own.keeps_means:
            many |= is_adjusted(space, own, k)
        own.window[k] = keep(f.truth(own.mean_steps[k]), own.window[k])
        singles = pick(many, splat(MOST_IDLE_STEPS), larger(own.mean_steps[k] - 1.0, splat(0.0)))
        own.mean_steps[k] = pick(ending[k], singles, own.mean_steps[k])
        some |= f.truth(own.mean_steps[k])
    own.keeps_means = any_lane(some)


cdef mask is_adjusted(Workspace space, HybridPaths own, Py_ssize_t k) noexcept nogil:
    """The lanes that average a species, or slow a reaction."""
    cdef vec total = splat(0.0)
    cdef Py_ssize_t row
    for row in range(space.species):
        total += own.averaged[row * ROW + k]
    for row in range(space.tables.reactions):
        total += own.slowing[first_channel(space, row) * ROW + k] - 1.0
    return f.truth(total)


cdef void find_step_means(Workspace space, HybridPaths own) noexcept nogil:
    """Put the counts' means over the ending step in `state`. Leaps give those of `find_extents`,
    and a single firing counts for the share of the step that follows it.
    """
    cdef vec* shares = space.other_rates
    cdef vec* means = space.state
    cdef vec per_length, count
    cdef Py_ssize_t row, at, k
    for k in range(FOLD):
        per_length = keep(f.truth(own.length[k]), splat(1.0) / own.length[k])
        for row in range(space.channels):
            at = row * ROW + k
            shares[at] = own.firings[at] * (1.0 - own.leaped[at])
            shares[at] -= own.firing_times[at] * per_length
    copy_rows(means, own.paths.state, space.network.rows)
    add_changes(space.network, means, ROW, means, shares, ROW, 1.0, FOLD)
    if own.paths.exact:
        return
    for row in range(space.species):
        for at in range(row * ROW, row * ROW + FOLD):
            count = pick(f.truth(own.averaged[at]), own.smooth[at] + own.residual[at], means[at])
            means[at] = count + space.change[at]


cdef void note_means(Workspace space, HybridPaths own, const mask* ending) noexcept nogil:
    """Take in the ending step. One with many single firings counts for much, however short."""
    cdef Py_ssize_t row, at, k
    cdef vec weight, per_length
    cdef mask timed
    for k in range(FOLD):
        timed = ending[k] & f.truth(own.length[k]) & f.truth(own.mean_steps[k])
        own.window[k] = own.window[k] + keep(timed, own.length[k])
        weight = larger(own.length[k] / own.window[k], own.singles[k] * (0.5 / MOST_SINGLES))
        weight, per_length = keep(timed, weight), keep(timed, weight / own.length[k])
        own.window[k] = pick(
            timed, smaller(own.window[k], allowed_length(space, own, k)), own.window[k]
        )
        for row in range(space.species):
            at = row * ROW + k
            own.mean_counts[at] += keep(timed, weight * (space.state[at] - own.mean_counts[at]))
        for row in range(space.channels):
            at = row * ROW + k
            own.mean_rates[at] = mul_add(
                own.integral[at], own.slowing[at] * per_length, own.mean_rates[at] * (1.0 - weight)
            )
