# Slow down the fast reversible reactions of species that cannot be averaged.
#
# Slowing both directions alike leaves the counts' stationary law as it is, whatever reads them. They
# only take longer to forget their state. That time falls with the step, so the ladder sees its bias.
#
# A reaction is slowed only if it is the fastest of one of its scarce species. So slowed reactions
# form no cycle, and carry no flux but what other channels give them.

# A slowed reaction stays this many times faster than whatever else changes or reads its species,
# times the split. The bias is about the inverse of that.
cdef double LEAST_SEPARATION = 5.0
cdef double LEAST_SLOWED = 32.0  # firings in a step, in which a scarce count forgets a few times
cdef double LEAST_CHANGE = 2.0  # of a slowing. Smaller ones would follow the counts' own noise.
# The fluctuation of a larger count changes no law's mean by more than a few parts in a thousand.
cdef double STEADY_COUNT = 1e3


cdef void choose_slowing(Workspace space, HybridPaths own, const mask* starting) noexcept nogil:
    cdef vec least[FOLD]
    cdef vec speed, slowing, was
    cdef mask due
    cdef Py_ssize_t reaction, first, k
    for k in range(FOLD):
        least[k] = splat(LEAST_SLOWED * space.block.burst) / allowed_length(space, own, k)
    if not find_speeds(space, own, starting, least):
        return
    space.block.work.choices += 1
    find_raised_rates(space, own, least)
    for reaction in range(space.tables.reversible_start.shape[0] - 1):
        first = space.tables.reversible[space.tables.reversible_start[reaction]]
        for k in range(FOLD):
            speed, was = space.extents[first * ROW + k], own.slowing[first * ROW + k]
            due, slowing = starting[k] & less(least[k] * LEAST_CHANGE, speed), splat(1.0)
            if any_lane(due):
                slowing = speed / larger(least[k], least_speed(space, own, reaction, k))
                due &= is_fastest(space, own, first, k) & less(splat(LEAST_CHANGE), slowing)
                slowing = pick(due, slowing, splat(1.0))
            due = less(slowing * LEAST_CHANGE, was) | less(was * LEAST_CHANGE, slowing)
            due = starting[k] & (due | equal(slowing, splat(1.0)))
            set_both_ways(space, reaction, own.slowing + k, pick(due, slowing, was))


cdef inline void set_both_ways(
    Workspace space, Py_ssize_t reaction, vec* rows, vec value
) noexcept nogil:
    cdef const int* start = &space.tables.reversible_start[reaction]
    cdef Py_ssize_t entry
    for entry in range(start[0], start[1]):
        rows[space.tables.reversible[entry] * ROW] = value


cdef inline vec both_ways(
    Workspace space, Py_ssize_t reaction, const vec* rates, double sign
) noexcept nogil:
    """The sum of the rates in the two directions, or with a `sign` of -1 their difference."""
    cdef const int* start = &space.tables.reversible_start[reaction]
    cdef vec total = splat(0.0)
    cdef Py_ssize_t entry
    for entry in range(start[0], start[1]):
        total += rates[space.tables.reversible[entry] * ROW] * (sign if space.tables.backward[entry] else 1.0)
    return total


cdef bint find_speeds(
    Workspace space, HybridPaths own, const mask* starting, const vec* least
) noexcept nogil:
    """Put each reversible reaction's balanced rate in `extents`, for all its channels that fire
    singly. Returns whether any is fast, or has been slowed.
    """
    cdef vec speed
    cdef mask some = no_lanes()
    cdef Py_ssize_t reaction, at, k
    clear_rows(space.extents, space.channels)
    for reaction in range(space.tables.reversible_start.shape[0] - 1):
        for k in range(FOLD):
            at = space.tables.reversible[space.tables.reversible_start[reaction]] * ROW + k
            speed = both_ways(space, reaction, own.mean_rates + k, 1.0)
            speed -= magnitude(both_ways(space, reaction, own.mean_rates + k, -1.0))
            speed *= 1.0 - own.leaped[at]
            set_both_ways(space, reaction, space.extents + k, speed)
            some |= starting[k] & (less(least[k] * LEAST_CHANGE, speed) | less(splat(1.0), own.slowing[at]))
    return any_lane(some)


cdef void find_raised_rates(Workspace space, HybridPaths own, const vec* least) noexcept nogil:
    """The `rates` with the fast scarce counts as high as they stray, and one more of the others.
    A channel that seldom runs at all may be fast there.
    """
    cdef vec more
    cdef Py_ssize_t species, at, k
    copy_rows(space.state, own.paths.state, space.network.rows)
    for species in range(space.species):
        for k in range(FOLD):
            at = species * ROW + k
            more = pick(less(least[k], summed(space, space.extents, species, k)), splat(FARTHEST_STRAY), splat(1.0))
            more = larger(own.mean_counts[at] + more, space.state[at])
            space.state[at] = pick(f.truth(own.scarce[at]), nearest(more), space.state[at])
    rates_at(space, space.state, space.rates)


cdef mask is_fastest(Workspace space, HybridPaths own, Py_ssize_t channel, Py_ssize_t k) noexcept nogil:
    """Whether its reaction is the fastest reversible one of some scarce species."""
    cdef mask found = no_lanes(), fastest
    cdef Py_ssize_t entry, species, other
    for entry in range(space.channel_start[channel], space.channel_start[channel + 1]):
        species = space.channel_species[entry]
        fastest = f.truth(own.scarce[species * ROW + k])
        for other in range(space.species_start[species], space.species_start[species + 1]):
            other = space.species_channel[other] * ROW + k
            fastest &= at_most(space.extents[other], space.extents[channel * ROW + k])
        found |= fastest
    return found


cdef vec least_speed(Workspace space, HybridPaths own, Py_ssize_t reaction, Py_ssize_t k) noexcept nogil:
    """That at which a reversible reaction still outruns all that it meets."""
    cdef const int* start = &space.tables.involved_start[reaction]
    cdef Py_ssize_t first = space.tables.reversible[space.tables.reversible_start[reaction]]
    cdef Py_ssize_t place, species, entry, channel, at, row
    cdef double separation = LEAST_SEPARATION * own.split
    cdef vec total = splat(0.0), own_sum, rate, count
    cdef mask jitters, whole
    # Its own rate rises with the raised counts too.
    cdef vec lowered = space.extents[first * ROW + k] / both_ways(space, reaction, space.rates + k, 1.0)
    for place in range(start[0], start[1]):
        species = space.tables.involved[place]
        at, own_sum = species * ROW + k, splat(0.0)
        whole = f.truth(own.scarce[at])
        jitters = less(splat(1.0 / LONGEST_SCALE), decay_rate(space, own, species, k) * space.interval[k])
        jitters = whole | f.truth(own.averaged[at]) | (jitters & less(space.state[at], splat(STEADY_COUNT)))
        if not any_lane(jitters):
            continue
        for entry in range(space.species_start[species], space.species_start[species + 1]):
            channel = space.species_channel[entry]
            row = channel * ROW + k
            if space.tables.reaction_of[channel] == reaction:
                continue
            rate = larger(own.mean_rates[row], space.rates[row] * lowered)
            if not space.tables.catalysing[place] and any_lane(f.truth(space.extents[row])):
                # A neighbour that is slowed too may pass on what other channels give it.
                rate = pick(
                    is_fastest(space, own, channel, k) & f.truth(space.extents[row]),
                    own.mean_rates[row] / (own.slowing[row] * (separation * LEAST_CHANGE * 2)), rate,
                )
            own_sum += rate
        if not space.tables.catalysing[place]:
            for entry in range(space.tables.catalysed_start[species], space.tables.catalysed_start[species + 1]):
                channel = space.tables.catalysed[entry]
                rate = larger(own.mean_rates[channel * ROW + k], space.rates[channel * ROW + k] * lowered)
                own_sum += keep(whole, rate / least_count(space, own, channel, k))
        # Of a count that it leaves nearly as it is, only the relaxation matters; and if the laws see
        # each change of that count, only as far as those are large.
        count = larger(own.paths.state[at], splat(1.0))
        if space.tables.catalysing[place]:
            own_sum /= pick(whole, squared(count), count)
        else:
            own_sum /= pick(whole, splat(1.0), count)
        total += keep(jitters, own_sum)
    return total * separation


cdef inline vec least_count(Workspace space, HybridPaths own, Py_ssize_t channel, Py_ssize_t k) noexcept nogil:
    """Of the species that it changes, but at least 1."""
    cdef vec least = splat(INFINITY)
    cdef Py_ssize_t entry
    for entry in range(space.channel_start[channel], space.channel_start[channel + 1]):
        least = smaller(least, own.paths.state[space.channel_species[entry] * ROW + k])
    return larger(least, splat(1.0))
