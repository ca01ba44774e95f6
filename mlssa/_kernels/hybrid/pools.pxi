# How the fast channels tie the `wanted` species to the rest, in one vector of lanes.
#
# A species is open if fast channels lead from it to an abundant species, or to nothing, as birth
# and death do. All its channels may then leap. Otherwise it is closed: it shares a scarce total
# with others, as a promoter's states do. Only fast conversions leap there, so that stays whole.


cdef inline void begin_pool(Workspace space, HybridPaths own, Py_ssize_t at) noexcept nogil:
    """An abundant count is a pool by itself, whether it is averaged or not."""
    cdef mask closed = f.truth(own.averaged[at]) & ~f.truth(own.pool[at])
    cdef mask low = is_low(own, space.state[at] * pick(closed, splat(1.0 / RELEASE), splat(1.0)))
    cdef mask abundant = (f.truth(space.wanted[at]) & ~low) | ~is_small(own, at)
    space.pools[at] = keep(abundant, larger(space.state[at], splat(own.least_threshold)))
    space.speeds[at] = keep(abundant, splat(INFINITY))


cdef void find_pools(Workspace space, HybridPaths own, Py_ssize_t k, vec length) noexcept nogil:
    """Set the `pools` and `speeds` of the listed species. Each takes the best of its ways out."""
    cdef vec speed, pool
    cdef mask wanted, better = ~no_lanes()
    cdef Py_ssize_t place, species, entry, channel, other, at, beside
    for place in range(space.listed_count):
        begin_pool(space, own, space.listed[place] * ROW + k)
    while any_lane(better):
        better = no_lanes()
        for place in range(space.listed_count):
            species = space.listed[place]
            at = species * ROW + k
            wanted = f.truth(space.wanted[at])
            for entry in range(space.species_start[species], space.species_start[species + 1]):
                channel = space.species_channel[entry]
                speed = keep(wanted, space.rates[channel * ROW + k])
                pool = speed * length * (own.least_threshold * RELEASE / LEAST_USE)
                for other in range(space.channel_start[channel], space.channel_start[channel + 1]):
                    beside = space.channel_species[other] * ROW + k
                    if beside != at:
                        speed = smaller(speed, space.speeds[beside])
                        pool = smaller(pool, space.pools[beside])
                better = better | less(space.speeds[at], speed) | less(space.pools[at], pool)
                space.speeds[at] = larger(space.speeds[at], speed)
                space.pools[at] = larger(space.pools[at], pool)
    close_unfed(space, own, k, length)


cdef void close_unfed(Workspace space, HybridPaths own, Py_ssize_t k, vec length) noexcept nogil:
    """Species that are made only from each other may die out, so their total must stay whole."""
    cdef const int* start = &space.tables.jacobian.slope_start[0]
    cdef vec* unfed = space.stage
    cdef vec least = splat(own.least_threshold), fed
    cdef mask changed = ~no_lanes()
    cdef Py_ssize_t place, species, entry, channel, slope, at
    for species in range(space.species, space.moving):
        unfed[species * ROW + k] = splat(0.0)
    for species in range(space.species):
        at = species * ROW + k
        unfed[at] = keep(at_most(splat(own.least_threshold), space.pools[at]), space.wanted[at])
        space.pools[at] = keep(equal(unfed[at], space.wanted[at]), space.pools[at])
        unfed[at] = keep(less(space.speeds[at], splat(INFINITY)), unfed[at])
    while any_lane(changed):
        changed = no_lanes()
        for place in range(space.listed_count):
            species = space.listed[place]
            at = species * ROW + k
            for entry in range(space.species_start[species], space.species_start[species + 1]):
                channel = space.species_channel[entry]
                if space.species_change[entry] > 0.0 and any_lane(f.truth(unfed[at])):
                    fed = keep(less(least, space.rates[channel * ROW + k] * length), unfed[at])
                    for slope in range(start[channel], start[channel + 1]):
                        if not space.tables.inhibits[slope]:
                            fed *= 1.0 - unfed[space.tables.jacobian.slope_column[slope] * ROW + k]
                    unfed[at], changed = unfed[at] - fed, changed | f.truth(fed)
    for place in range(space.listed_count):
        at = space.listed[place] * ROW + k
        space.pools[at] = space.pools[at] * (1.0 - unfed[at])


ctypedef struct Verdict:
    mask leaps, closed  # the latter, if it changes a closed species


cdef inline Verdict judge_channel(
    Workspace space, Py_ssize_t channel, Py_ssize_t k, vec length
) noexcept nogil:
    cdef vec net = splat(0.0), gross = splat(0.0), change
    cdef mask single = no_lanes(), few, converts
    cdef Verdict verdict
    cdef Py_ssize_t entry, at
    for entry in range(space.channel_start[channel], space.channel_start[channel + 1]):
        at = space.channel_species[entry] * ROW + k
        few = ~f.truth(space.pools[at])
        change = keep(few, space.wanted[at] * space.channel_change[entry])
        single |= few & ~f.truth(change)
        net, gross = net + change, gross + magnitude(change)
    converts = equal(gross, splat(2.0)) & ~f.truth(net)
    converts &= less(splat(LEAST_USE), space.rates[channel * ROW + k] * length)
    verdict.leaps, verdict.closed = ~single & (converts | ~f.truth(gross)), f.truth(gross)
    return verdict
