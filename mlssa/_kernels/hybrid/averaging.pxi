# Which scarce species are averaged: their fast channels leap, and their counts are real numbers.
#
# Where the laws are linear in such a species, the leap's own equations give its mean and the noise
# that it passes on, however low its count. The state holds its `smooth` count, at which the step is
# linearised. What it has beyond that is its `residual`, which the step relaxes.


cdef void choose_averaged(Workspace space, HybridPaths own, const mask* starting) noexcept nogil:
    """`origin_rates` must be those of the present state, and are kept so."""
    cdef vec lengths[FOLD]
    cdef vec until
    cdef mask changed = no_lanes()
    cdef Py_ssize_t k
    for k in range(FOLD):
        # Steps fall towards an observation, so every species is whole well before that.
        until = space.observation - space.end[k]
        lengths[k] = larger((space.left[k] + until) * LAST_STEP_SHARE, until)
        lengths[k] = smaller(undisturbed_length(space, own, k), lengths[k] * (1.0 / own.split))
        own.shortest[k] = keep(~starting[k], own.shortest[k])
    if not propose_averaged(space, own, starting, lengths):
        return
    space.block.work.choices += 1
    for k in range(FOLD):
        list_wanted(space, own, k, starting[k])
        find_pools(space, own, k, lengths[k])
        while (
            reject_unsteady(space, own, k, lengths[k]) or reject_misread(space, own, k, lengths[k])
        ):
            find_pools(space, own, k, lengths[k])
        changed |= compare_choices(space, own, k, starting[k], lengths[k])
    if any_lane(changed):
        draw_counts(space, own)
        adopt_choices(space, own, starting)
    note_pools(space, own, starting)
    copy_lanes(own.chosen_for, lengths, 1, starting)
    copy_lanes(own.bursty, space.bursty, space.species, starting)
    copy_lanes(own.most_reading, space.most_reading, space.species, starting)
    if any_lane(changed):
        round_fractions(space, own, NO_LANES)
        partition(space, own)
        rates_at(space, own.paths.state, own.origin_rates)


cdef bint propose_averaged(
    Workspace space, HybridPaths own, const mask* starting, const vec* lengths
) noexcept nogil:
    """Set the `wanted` species, a `state` with their means, and the `rates` there. Returns whether
    any species is wanted or averaged.
    """
    cdef const vec* state = own.paths.state
    cdef double least, most
    cdef vec count, firings
    cdef mask old, new, wanted, any_old = no_lanes(), any_new = no_lanes(), bent = no_lanes()
    cdef Py_ssize_t species, at, k
    copy_rows(space.state, state, space.network.rows)
    for species in range(space.species):
        least = LEAST_MULTIPLIED * (space.tables.degree[species] == SQUARED)
        most = STURDY_COUNT * (space.tables.degree[species] != NEVER_AVERAGED)
        for k in range(FOLD):
            at = species * ROW + k
            old = starting[k] & f.truth(own.averaged[at])
            count = pick(f.truth(own.scarce[at]), own.mean_counts[at], state[at])
            new = starting[k] & ~old & less(count, splat(most))
            if any_lane(new):
                firings = balanced_turnover(space, own.mean_rates, species, k) * lengths[k]
                new &= less(least_use(count), firings)
            wanted = (old | new) & at_most(splat(least), count) & less(count, splat(most))
            space.wanted[at], space.state[at] = f.as_number(wanted), pick(wanted, count, state[at])
            any_old, any_new = any_old | old, any_new | (wanted & new)
            if space.tables.degree[species] == BENT:
                bent |= wanted & is_low(own, count)
    if any_lane(any_new):
        rates_at(space, space.state, space.rates)
        reject_straying(space, own)
    elif any_lane(any_old):
        copy_rows(space.rates, own.origin_rates, space.channels)
    if any_lane(bent):
        reject_bent(space, own)
    return any_lane(any_old | any_new)


cdef inline mask is_small(HybridPaths own, Py_ssize_t at) noexcept nogil:
    """Whether a species is scarce unless it is averaged."""
    cdef mask under = less(own.smooth[at], larger(own.thresholds[at], splat(own.least_threshold)))
    under |= ~f.truth(own.pool[at])
    return f.truth(own.scarce[at]) | (f.truth(own.averaged[at]) & under)


cdef inline vec least_use(vec count) noexcept nogil:
    """The firings in a step that must use up a species, if it is to be averaged."""
    return larger(splat(LEAST_USE), count * LEAST_RELAXING)


cdef void list_wanted(Workspace space, HybridPaths own, Py_ssize_t k, mask lanes) noexcept nogil:
    """List those that some lane wants or averages. The abundant ones are where pools begin."""
    cdef Py_ssize_t species, at
    space.listed_count = 0
    for species in range(space.species):
        at = species * ROW + k
        space.drawn[at] = splat(0.0)
        begin_pool(space, own, at)
        if any_lane(f.truth(space.wanted[at]) | (lanes & f.truth(own.averaged[at]))):
            space.listed[space.listed_count] = species
            space.listed_count += 1


cdef mask compare_choices(
    Workspace space, HybridPaths own, Py_ssize_t k, mask lanes, vec length
) noexcept nogil:
    """Mark the `slow` channels and the `drawn` species. Returns the lanes in which any changes.

    All closed species are drawn together, since a change to one may split its pool.
    """
    cdef mask was, now, closed, stays_open, differs, moved
    cdef mask pools_change = no_lanes(), changed = no_lanes()
    cdef vec shortest = splat(0.0)
    cdef Verdict verdict
    cdef Py_ssize_t place, species, entry, channel, at, row
    for channel in range(space.channels):
        space.slow[channel * ROW + k] = splat(0.0)
    for place in range(space.listed_count):
        species = space.listed[place]
        at = species * ROW + k
        was, now = lanes & f.truth(own.averaged[at]), f.truth(space.wanted[at])
        closed, differs = ~f.truth(own.pool[at]), no_lanes()
        for entry in range(space.species_start[species], space.species_start[species + 1]):
            channel = space.species_channel[entry]
            verdict, row = judge_channel(space, channel, k, length), channel * ROW + k
            space.slow[row] = f.as_number(verdict.closed & ~verdict.leaps)
            differs |= f.truth(space.slow[row]) & ~f.truth(own.slow[row])
            changed |= lanes & differ(space.slow[row], own.slow[row])
        moved = at_most(splat(0.0), own.lowest[at]) | at_most(own.highest[at], splat(0.0))
        pools_change |= was & closed & (differs | moved | ~now)
        stays_open = now & f.truth(space.pools[at])
        space.drawn[at] = f.as_number(was & f.truth(own.low[at]) & ~stays_open)
        changed |= was ^ now
        shortest = larger(shortest, keep(now, least_use(space.state[at]) / space.used[at]))
    for place in range(space.listed_count):
        at = space.listed[place] * ROW + k
        closed = lanes & f.truth(own.averaged[at]) & ~f.truth(own.pool[at])
        space.drawn[at] = pick(closed, f.as_number(pools_change), space.drawn[at])
        changed |= f.truth(space.drawn[at])
        count_doubtful_draws(space, own, space.listed[place], k)
    # Single firings that cut steps short must not take away the averaging.
    own.shortest[k] = own.shortest[k] + shortest
    own.reach[k] = larger(own.reach[k], smaller(shortest, length) * own.split)
    return changed


cdef inline void count_doubtful_draws(
    Workspace space, HybridPaths own, Py_ssize_t species, Py_ssize_t k
) noexcept nogil:
    """A draw takes the count for Poisson. If it is not, that shows once its channels have
    stopped, or if something reads it faster than they fire.
    """
    cdef const int* start = &space.tables.catalysed_start[species]
    cdef Py_ssize_t entry, row, at = species * ROW + k
    cdef mask doubtful = less(splat(MOST_BURSTS), space.drawn[at] * own.bursty[at])
    if not any_lane(doubtful):
        return
    cdef vec turnover = summed(space, space.rates, species, k), reading = splat(0.0)
    for entry in range(start[0], start[1]):
        row = space.tables.catalysed[entry] * ROW + k
        reading += keep(~f.truth(own.leaped[row]), space.rates[row])
    doubtful &= less(turnover * own.chosen_for[k], own.smooth[at]) | less(turnover, reading)
    space.block.work.bursty_draws += count_lanes(doubtful & used_lanes(space.block, k))


cdef void doubt_draws_for_events(Workspace space, HybridPaths own) noexcept nogil:
    """The events may have stopped the channels of the species that were `drawn` for them."""
    cdef mask some = no_lanes()
    cdef Py_ssize_t species, at, k
    copy_rows(space.state, own.paths.state, space.network.rows)
    for species in range(space.species):
        for at in range(species * ROW, species * ROW + FOLD):
            space.state[at] = pick(f.truth(space.drawn[at]), own.smooth[at], space.state[at])
            some |= less(splat(MOST_BURSTS), space.drawn[at] * own.bursty[at])
    if any_lane(some):
        rates_at(space, space.state, space.rates)
        for species in range(space.species):
            for k in range(FOLD):
                count_doubtful_draws(space, own, species, k)


cdef void adopt_choices(Workspace space, HybridPaths own, const mask* starting) noexcept nogil:
    cdef mask small, wanted
    cdef Py_ssize_t species, at, k
    copy_lanes(own.slow, space.slow, space.channels, starting)
    for species in range(space.species):
        for k in range(FOLD):
            at = species * ROW + k
            small, wanted = is_small(own, at), f.truth(space.wanted[at])
            own.smooth[at] = pick(wanted, space.state[at], own.smooth[at])
            own.scarce[at] = pick(starting[k], f.as_number(small & ~wanted), own.scarce[at])
            own.averaged[at] = pick(starting[k], space.wanted[at], own.averaged[at])
    mark_leaped(space, own)


cdef void note_pools(Workspace space, HybridPaths own, const mask* starting) noexcept nogil:
    cdef mask low
    cdef Py_ssize_t species, at, k
    for species in range(space.species):
        for k in range(FOLD):
            at = species * ROW + k
            low = is_low(own, own.smooth[at]) | ~f.truth(space.pools[at])
            own.low[at] = pick(starting[k], keep(low, own.averaged[at]), own.low[at])
            own.pool[at] = pick(starting[k], space.pools[at], own.pool[at])


cdef void advance_smooth(Workspace space, HybridPaths own, const mask* ending) noexcept nogil:
    """To the end that was predicted, unless the step was too short to relax the residual."""
    cdef vec planned
    cdef mask relaxed
    cdef Py_ssize_t species, at, k
    for k in range(FOLD):
        planned = larger(own.length[k], own.cut[k])
        relaxed = ending[k] & less(own.shortest[k], planned * LEAST_RELAXING)
        for species in range(space.species):
            at = species * ROW + k
            own.smooth[at] = pick(
                relaxed, larger(own.smooth[at] + own.residual[at] + own.predicted[at], splat(0.0)),
                own.smooth[at],
            )
