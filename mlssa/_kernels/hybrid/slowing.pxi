# Slow down the fast reversible reactions of species that cannot be averaged.
#
# Slowing both directions alike leaves the counts' stationary law as it is, whatever reads them.
# They only take longer to forget. That time falls with the step, so the ladder sees its bias.
#
# A reaction is slowed only if it is the fastest of one of its scarce species. So slowed reactions
# form no cycle, and carry no flux but what other channels give them.

# A slowed reaction stays this many times faster than whatever else changes or reads its species,
# times the split. The bias is about the inverse of that.
cdef double LEAST_SEPARATION = 5.0
cdef double LEAST_SLOWED = 32.0  # firings in a step, in which a scarce count forgets a few times
cdef double LEAST_CHANGE = 2.0  # of a slowing. Smaller ones would follow the counts' own noise.
# A count that has strayed must fall this much faster than it rises, or half that once it is slowed.
# Under saturated laws it could otherwise wander for thousands of firings before it forgets.
cdef double LEAST_PULL = 0.2
# The fluctuation of a larger count changes a steep law's mean by a few parts in a thousand.
cdef double STEADY_COUNT = 1e3


cdef void choose_slowing(Workspace space, HybridPaths own, const mask* starting) noexcept nogil:
    cdef vec least[FOLD]
    cdef vec rate, slowing, was
    cdef mask due
    cdef Py_ssize_t reaction, first, row, k
    for k in range(FOLD):
        least[k] = splat(LEAST_SLOWED * space.block.burst) / undisturbed_length(space, own, k)
        for row in range(space.channels):
            own.most_rate[row * ROW + k] += keep(starting[k], splat(INFINITY))
    clear_lanes(own.catalyses, space.species, starting)
    if not find_balanced_rates(space, own, starting, least):
        return
    space.block.work.choices += 1
    find_raised_rates(space, own, least, False)
    cap_mean_rates(space, own, starting)
    find_balanced_rates(space, own, starting, least)
    find_raised_rates(space, own, least, True)
    for reaction in range(space.tables.reactions):
        first = first_channel(space, reaction)
        for k in range(FOLD):
            rate, was = space.balanced[first * ROW + k], own.slowing[first * ROW + k]
            due, slowing = starting[k] & less(least[k] * LEAST_CHANGE, rate), splat(1.0)
            if any_lane(due):
                slowing = rate / larger(least[k], least_rate(space, own, reaction, k))
                due &= is_fastest(space, own, first, k) & less(splat(LEAST_CHANGE), slowing)
                due &= pulls_back(space, reaction, k, was)
                slowing = pick(due, slowing, splat(1.0))
            due = less(slowing * LEAST_CHANGE, was) | less(was * LEAST_CHANGE, slowing)
            due = starting[k] & (due | equal(slowing, splat(1.0)))
            set_both_ways(space, reaction, own.slowing + k, pick(due, slowing, was))
    limit_slowed(space, own, starting)


cdef inline mask pulls_back(
    Workspace space, Py_ssize_t reaction, Py_ssize_t k, vec slowing
) noexcept nogil:
    """Whether one direction clearly wins at the raised `rates`, or neither law saturates."""
    if not space.tables.saturates[reaction]:
        return ~no_lanes()
    cdef vec forward = one_way(space, reaction, space.rates + k, False)
    cdef vec backward = one_way(space, reaction, space.rates + k, True)
    cdef vec pull = pick(less(splat(1.0), slowing), splat(LEAST_PULL / 2), splat(LEAST_PULL))
    return less(larger(forward, backward) * pull, magnitude(forward - backward))


cdef inline mask falls_while_slowed(
    Workspace space, HybridPaths own, const vec* rates, Py_ssize_t species, Py_ssize_t k
) noexcept nogil:
    """A slowed count strays for whole steps, and so does its running mean. To take it for abundant
    while it is above its balance would cut off the tail of its law, alike on every level.
    """
    cdef vec drift = splat(0.0)
    cdef mask slowed = no_lanes()
    cdef Py_ssize_t entry, at
    for entry in range(space.species_start[species], space.species_start[species + 1]):
        at = space.species_channel[entry] * ROW + k
        drift += rates[at] * space.species_change[entry]
        slowed |= less(splat(1.0), own.slowing[at])
    return slowed & less(drift, splat(0.0)) & f.truth(own.scarce[species * ROW + k])


cdef void cap_mean_rates(Workspace space, HybridPaths own, const mask* starting) noexcept nogil:
    """The means lag behind a catalyst that has gone, or a parameter that has fallen. They cannot be
    far above the `rates` with the fast counts rounded up.
    """
    cdef Py_ssize_t entry, at, k
    cdef vec most
    for entry in range(space.tables.reversible_start[space.tables.reactions]):
        for k in range(FOLD):
            at = space.tables.reversible[entry] * ROW + k
            most = pick(starting[k], space.rates[at] * LEAST_CHANGE, splat(INFINITY))
            own.mean_rates[at] = smaller(own.mean_rates[at], most)


cdef void limit_slowed(Workspace space, HybridPaths own, const mask* starting) noexcept nogil:
    """The step must end if a single firing takes a rate past the raised `rates`, by which the
    slowing was judged, or changes a catalyst of a slowed reaction.
    """
    cdef const int* start = &space.tables.involved_start[0]
    cdef const int* readers = &space.tables.catalysed_start[0]
    cdef Py_ssize_t reaction, place, species, entry, k
    cdef mask slowed
    for reaction in range(space.tables.reactions):
        for k in range(FOLD):
            slowed = less(splat(1.0), own.slowing[first_channel(space, reaction) * ROW + k])
            slowed &= starting[k]
            for place in range(start[reaction], start[reaction + 1] * any_lane(slowed)):
                species = space.tables.involved[place]
                if space.tables.catalysing[place]:
                    own.catalyses[species * ROW + k] += f.as_number(slowed)
                    continue
                for entry in range(readers[species], readers[species + 1]):
                    limit_rate(space, own, space.tables.catalysed[entry] * ROW + k, slowed)
                for entry in range(space.species_start[species], space.species_start[species + 1]):
                    limit_rate(space, own, space.species_channel[entry] * ROW + k, slowed)


cdef inline void limit_rate(
    Workspace space, HybridPaths own, Py_ssize_t at, mask lanes
) noexcept nogil:
    cdef vec most = larger(space.rates[at], own.origin_rates[at]) * LEAST_SEPARATION
    own.most_rate[at] = pick(lanes, most, own.most_rate[at])


cdef inline void set_both_ways(
    Workspace space, Py_ssize_t reaction, vec* rows, vec value
) noexcept nogil:
    cdef const int* start = &space.tables.reversible_start[reaction]
    cdef Py_ssize_t entry
    for entry in range(start[0], start[1]):
        rows[space.tables.reversible[entry] * ROW] = value


cdef inline vec one_way(
    Workspace space, Py_ssize_t reaction, const vec* rates, bint backward
) noexcept nogil:
    cdef const int* start = &space.tables.reversible_start[reaction]
    cdef vec total = splat(0.0)
    cdef Py_ssize_t entry
    for entry in range(start[0], start[1]):
        if space.tables.backward[entry] == backward:
            total += rates[space.tables.reversible[entry] * ROW]
    return total


cdef bint find_balanced_rates(
    Workspace space, HybridPaths own, const mask* starting, const vec* least
) noexcept nogil:
    """Of the reactions that fire singly. Returns whether any is fast, or has been slowed."""
    cdef vec rate
    cdef mask due, some = no_lanes()
    cdef Py_ssize_t reaction, at, k
    for reaction in range(space.tables.reactions):
        for k in range(FOLD):
            at = first_channel(space, reaction) * ROW + k
            rate = (1.0 - own.leaped[at]) * 2.0 * smaller(
                one_way(space, reaction, own.mean_rates + k, False),
                one_way(space, reaction, own.mean_rates + k, True),
            )
            set_both_ways(space, reaction, space.balanced + k, rate)
            due = less(least[k] * LEAST_CHANGE, rate) | less(splat(1.0), own.slowing[at])
            some |= starting[k] & due
    return any_lane(some)


cdef void find_raised_rates(
    Workspace space, HybridPaths own, const vec* least, bint far
) noexcept nogil:
    """The `rates` with the fast scarce counts a little above their means. If `far`, those are as
    high as they stray, and the others have one more. A channel that seldom runs may be fast there.
    """
    cdef double more
    cdef vec count
    cdef mask fast
    cdef Py_ssize_t species, at, k
    copy_rows(space.state, own.paths.state, space.network.rows)
    for species in range(space.species):
        more = FARTHEST_STRAY if far else max(space.tables.degree[species], 1) + 0.5
        for k in range(FOLD):
            at, fast = species * ROW + k, less(least[k], summed(space, space.balanced, species, k))
            count = pick(fast, nearest(own.mean_counts[at] + more), space.state[at] + <double>far)
            space.state[at] = pick(f.truth(own.scarce[at]), count, space.state[at])
    rates_at(space, space.state, space.rates)


cdef mask is_fastest(
    Workspace space, HybridPaths own, Py_ssize_t channel, Py_ssize_t k
) noexcept nogil:
    """Whether its reaction is the fastest reversible one of some scarce species."""
    cdef vec rate = space.balanced[channel * ROW + k]
    cdef mask found = no_lanes(), fastest
    cdef Py_ssize_t entry, species, other
    for entry in range(space.channel_start[channel], space.channel_start[channel + 1]):
        species = space.channel_species[entry]
        fastest = f.truth(own.scarce[species * ROW + k])
        for other in range(space.species_start[species], space.species_start[species + 1]):
            fastest &= at_most(space.balanced[space.species_channel[other] * ROW + k], rate)
        found |= fastest
    return found & f.truth(rate)


cdef vec least_rate(
    Workspace space, HybridPaths own, Py_ssize_t reaction, Py_ssize_t k
) noexcept nogil:
    """That at which a reversible reaction still outruns all that it meets."""
    cdef const int* start = &space.tables.involved_start[reaction]
    cdef Py_ssize_t place, species, at
    cdef vec total = splat(0.0), rate, count
    cdef mask whole, jitters
    # Raised rates are taken beside its own, which rises with the counts too.
    cdef vec scale = space.balanced[first_channel(space, reaction) * ROW + k] / (
        one_way(space, reaction, space.rates + k, False)
        + one_way(space, reaction, space.rates + k, True)
    )
    for place in range(start[0], start[1]):
        species = space.tables.involved[place]
        at = species * ROW + k
        whole, count = f.truth(own.scarce[at]), larger(own.paths.state[at], splat(1.0))
        jitters = is_unresolved(space, own, species, k) & less(count, splat(STEADY_COUNT))
        jitters |= whole | f.truth(own.averaged[at])
        if not any_lane(jitters):
            continue
        rate = other_changes(space, own, reaction, place, k, scale)
        # Of a count that the reaction leaves nearly as it is, only the relaxation matters. If the
        # laws see each change of that count, it matters only as far as those are large.
        if space.tables.catalysing[place]:
            rate /= pick(whole, squared(count), count)
        else:
            rate = pick(whole, rate + readings(space, own, species, k, scale), rate / count)
        total += keep(jitters, rate)
    return total * (LEAST_SEPARATION * own.split)


cdef inline vec highest_rate(
    Workspace space, HybridPaths own, Py_ssize_t at, vec scale
) noexcept nogil:
    return larger(space.rates[at] * scale, own.mean_rates[at])


cdef vec other_changes(
    Workspace space, HybridPaths own, Py_ssize_t reaction, Py_ssize_t place, Py_ssize_t k, vec scale
) noexcept nogil:
    """The rate at which other channels change one of the species that a reaction involves."""
    cdef Py_ssize_t species = space.tables.involved[place], entry, channel, at
    # A neighbour that is slowed too may pass on what other channels give it. Only a part of that
    # counts, or the two would hold each other up.
    cdef double passed_on = 1.0 / (LEAST_SEPARATION * own.split * LEAST_CHANGE * LEAST_CHANGE)
    cdef vec total = splat(0.0), rate, slowed
    for entry in range(space.species_start[species], space.species_start[species + 1]):
        channel = space.species_channel[entry]
        if space.tables.reaction_of[channel] == reaction:
            continue
        at = channel * ROW + k
        rate = highest_rate(space, own, at, scale)
        if not space.tables.catalysing[place] and any_lane(f.truth(space.balanced[at])):
            slowed = own.mean_rates[at] / own.slowing[at]
            rate = pick(is_fastest(space, own, channel, k), slowed * passed_on, rate)
        total += rate
    return total


cdef vec readings(
    Workspace space, HybridPaths own, Py_ssize_t species, Py_ssize_t k, vec scale
) noexcept nogil:
    """The rate at which the channels that only read a species renew the counts that they change."""
    cdef const int* start = &space.tables.catalysed_start[species]
    cdef vec total = splat(0.0), least
    cdef Py_ssize_t entry, channel, other
    for entry in range(start[0], start[1]):
        channel, least = space.tables.catalysed[entry], splat(INFINITY)
        for other in range(space.channel_start[channel], space.channel_start[channel + 1]):
            least = smaller(least, own.paths.state[space.channel_species[other] * ROW + k])
        total += highest_rate(space, own, channel * ROW + k, scale) / larger(least, splat(1.0))
    return total
