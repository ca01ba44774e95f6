# Which scarce species are averaged: their fast channels leap, and their counts are real numbers.
#
# Where the laws are linear in such a species, the leap's own equations give its mean and the noise
# that it passes on, however low its count. The state holds its `smooth` count, at which the step is
# linearised. What it has beyond that is its `residual`, which the step relaxes.

# Single firings see a smooth count, and so miss its bursts. The error is about their share of its
# turnover, which is kept under this, over the square of the split.
cdef double MOST_SINGLE_SHARE = 0.2
# Of two averaged counts that a law multiplies, one must be this large, and so must one that it
# squares. The linear noise approximation then gives the mean of the product.
cdef double LEAST_MULTIPLIED = 3.0
# Any other law must be nearly linear. Its slopes down to 0, and up by more molecules than a scarce
# count strays, may differ by this share.
cdef double MOST_BEND = 0.1
cdef double FARTHEST_STRAY = 16.0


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
        lengths[k] = smaller(allowed_length(space, own, k), lengths[k] * (1.0 / own.split))
        own.shortest[k] = keep(~starting[k], own.shortest[k])
    if not propose_averaged(space, own, starting, lengths):
        return
    space.block.work.choices += 1
    for k in range(FOLD):
        list_wanted(space, own, k, starting[k])
        find_pools(space, own, k, lengths[k])
        while reject_unfit(space, own, k, lengths[k]):
            find_pools(space, own, k, lengths[k])
        changed |= compare_choices(space, own, k, starting[k], lengths[k])
    if any_lane(changed):
        draw_counts(space, own)
        adopt_choices(space, own, starting)
    note_pools(space, own, starting)
    copy_lanes(own.chosen_for, lengths, 1, starting)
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
        least = LEAST_MULTIPLIED * (space.tables.degree[species] == 2)
        most = STURDY_COUNT * (space.tables.degree[species] >= 0)
        for k in range(FOLD):
            at = species * ROW + k
            old = starting[k] & f.truth(own.averaged[at])
            count = pick(f.truth(own.scarce[at]), own.mean_counts[at], state[at])
            new = starting[k] & ~old & less(count, splat(most))
            if any_lane(new):
                firings = summed(space, own.mean_rates, species, k) * lengths[k]
                new &= less(least_use(space, count) * 2.0, firings)
            wanted = (old | new) & at_most(splat(least), count) & less(count, splat(most))
            space.wanted[at], space.state[at] = f.as_number(wanted), pick(wanted, count, state[at])
            any_old, any_new = any_old | old, any_new | (wanted & new)
            if space.tables.degree[species] > 2:
                bent |= wanted & is_low(own, count)
    if any_lane(any_new):
        rates_at(space, space.state, space.rates)
    elif any_lane(any_old):
        copy_rows(space.rates, own.origin_rates, space.channels)
    if any_lane(bent):
        reject_bent(space, own)
    return any_lane(any_old | any_new)


cdef void reject_bent(Workspace space, HybridPaths own) noexcept nogil:
    """Of the wanted species, those in which a law is far from linear."""
    cdef Py_ssize_t slopes = space.tables.jacobian.slope_column.shape[0], side, row, at, k
    cdef vec step, near, far, allowed
    cdef Differences by = Differences(
        state=space.copy, start=space.state, steps=space.drive, before=space.rates,
        after=space.other_rates, least=0.0, weights=NULL, keeps_smaller=False,
    )
    copy_rows(space.copy, space.state, space.network.rows)
    clear_rows(space.drive, space.moving)
    for side in range(2):
        for row in range(space.species):
            for at in range(row * ROW, row * ROW + FOLD):
                step = pick(f.truth(space.state[at]), -space.state[at], splat(1.0))
                step = splat(FARTHEST_STRAY) if side else step
                step = keep(is_low(own, space.state[at]), step * space.wanted[at])
                space.drive[at] = step * <double>(space.tables.degree[row] > 2)
        find_slopes(
            space.block, space.network.laws, space.tables.jacobian, by,
            space.secants + side * slopes * ROW, ROW, FOLD,
        )
        space.block.work.law_passes += space.tables.jacobian.groups
    for row in range(slopes):
        for k in range(FOLD):
            near, far = space.secants[row * ROW + k], space.secants[(slopes + row) * ROW + k]
            at = space.tables.jacobian.slope_formula[row] * ROW + k
            allowed = (magnitude(near) + space.rates[at] * (1.0 / FARTHEST_STRAY)) * MOST_BEND
            at = space.tables.jacobian.slope_column[row] * ROW + k
            space.wanted[at] = keep(at_most(magnitude(far - near), allowed), space.wanted[at])


cdef inline mask is_small(HybridPaths own, Py_ssize_t at) noexcept nogil:
    """Whether a species is scarce unless it is averaged."""
    cdef mask under = less(own.smooth[at], larger(own.thresholds[at], splat(own.least_threshold)))
    under |= ~f.truth(own.pool[at])
    return f.truth(own.scarce[at]) | (f.truth(own.averaged[at]) & under)


cdef inline vec least_use(Workspace space, vec count) noexcept nogil:
    """The firings in a step that must use up a species, if it is to be averaged."""
    return larger(splat(LEAST_USE * space.block.burst), count * LEAST_RELAXING)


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


cdef bint reject_unfit(Workspace space, HybridPaths own, Py_ssize_t k, vec length) noexcept nogil:
    """Unmark the wanted species that leaped channels do not keep steady; or else those whose means
    would mislead. Returns whether there were any.
    """
    cdef const int* start = &space.tables.catalysed_start[0]
    cdef vec slowest = splat(INFINITY), made, used, changing, rate, least, speed, partner
    cdef mask unfit, rejected = no_lanes()
    cdef double share = MOST_SINGLE_SHARE / (own.split * own.split)
    cdef Verdict verdict
    cdef Py_ssize_t place, species, entry, channel, at
    for place in range(space.listed_count):
        species = space.listed[place]
        at = species * ROW + k
        made = used = changing = splat(0.0)
        space.block.work.judged += space.species_start[species + 1] - space.species_start[species]
        for entry in range(space.species_start[species], space.species_start[species + 1]):
            channel = space.species_channel[entry]
            verdict, rate = judge_channel(space, channel, k, length), space.rates[channel * ROW + k]
            slowest = smaller(slowest, pick(verdict.leaps & verdict.closed, rate, slowest))
            changing += keep(~verdict.leaps, larger(rate, own.mean_rates[channel * ROW + k]))
            if space.species_change[entry] > 0.0:
                made += keep(verdict.leaps, rate)
            else:
                used += keep(verdict.leaps, rate)
        least = least_use(space, space.state[at])
        least = pick(f.truth(own.averaged[at]), least * (1.0 / RELEASE), least)
        unfit = less(smaller(made, used) * length, least) | less(used * MOST_SINGLE_SHARE, changing)
        rejected |= unfit & f.truth(space.wanted[at])
        space.wanted[at] = keep(~unfit, space.wanted[at])
        space.changing[at], space.used[at] = changing, used
    if any_lane(rejected):
        return True
    for place in range(space.listed_count):
        species = space.listed[place]
        at = species * ROW + k
        # An open species loses the molecule that it gives to a single firing, so that has no burst.
        # But it may give it back to the partner that it has just left.
        partner = pick(f.truth(space.pools[at]), least_partner(space, species, k), splat(1.0))
        rate = space.changing[at] / larger(partner, splat(1.0))
        for entry in range(start[species], start[species + 1]):
            channel = space.tables.catalysed[entry]
            verdict = judge_channel(space, channel, k, length)
            rate += keep(~verdict.leaps, space.rates[channel * ROW + k])
        speed = smaller(space.used[at], pick(f.truth(space.pools[at]), space.speeds[at], slowest))
        unfit = less(speed * share, rate) | has_faster_partner(space, species, k)
        rejected |= unfit & f.truth(space.wanted[at])
        space.wanted[at] = keep(~unfit, space.wanted[at])
    return any_lane(rejected)


cdef inline vec least_partner(Workspace space, Py_ssize_t species, Py_ssize_t k) noexcept nogil:
    cdef const int* start = &space.tables.partner_start[species]
    cdef vec least = splat(INFINITY)
    cdef Py_ssize_t entry
    for entry in range(start[0], start[1]):
        least = smaller(least, space.state[space.tables.partners[entry] * ROW + k])
    return least


cdef inline mask has_faster_partner(
    Workspace space, Py_ssize_t species, Py_ssize_t k
) noexcept nogil:
    """Whether a law multiplies it by another wanted species, and both are too low."""
    cdef const int* start = &space.tables.partner_start[species]
    cdef Py_ssize_t entry, other, at = species * ROW + k
    cdef mask found = no_lanes(), low
    for entry in range(start[0], start[1]):
        other = space.tables.partners[entry] * ROW + k
        low = less(larger(space.state[at], space.state[other]), splat(LEAST_MULTIPLIED))
        found |= low & f.truth(space.wanted[other]) & at_most(space.used[at], space.used[other])
    return found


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
        shortest = larger(shortest, keep(now, least_use(space, space.state[at]) / space.used[at]))
    for place in range(space.listed_count):
        at = space.listed[place] * ROW + k
        closed = lanes & f.truth(own.averaged[at]) & ~f.truth(own.pool[at])
        space.drawn[at] = pick(closed, f.as_number(pools_change), space.drawn[at])
        changed |= f.truth(space.drawn[at])
    # Single firings that cut steps short must not take away the averaging.
    own.shortest[k] = own.shortest[k] + shortest
    own.reach[k] = larger(own.reach[k], smaller(shortest, length) * own.split)
    return changed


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
