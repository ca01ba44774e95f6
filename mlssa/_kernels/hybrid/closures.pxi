# Reject the `wanted` species for which a smooth count would mislead.

# Single firings see a smooth count, and so miss its bursts. The error is about their share of its
# turnover, which is kept under this, over the square of the split.
cdef double MOST_SINGLE_SHARE = 0.2
# Of two averaged counts that a law multiplies, one must be this large, and so must one that it
# squares. The linear noise approximation then gives the mean of the product.
cdef double LEAST_MULTIPLIED = 3.0
# A species that another uses up follows the inverse of that count. From this count on, what two
# moments miss of its mean is less than the ladder charges as bias.
cdef double LEAST_DIVISOR = 12.0
cdef double MOST_BURSTS = 0.05  # the most that a Fano factor may lie from 1, for a Poisson law


cdef void reject_straying(Workspace space, HybridPaths own) noexcept nogil:
    """Slowed ones that may be high only by chance, if the tests below would favour a high count."""
    cdef Py_ssize_t channel, species, at, k
    cdef mask unfit
    for channel in range(space.channels):
        for at in range(channel * ROW, channel * ROW + FOLD):
            space.other_rates[at] = space.rates[at] / own.slowing[at]
    for species in range(space.species):
        for k in range(FOLD):
            at = species * ROW + k
            unfit = f.truth(space.wanted[at]) & at_most(splat(LEAST_MULTIPLIED), space.state[at])
            if space.tables.degree[species] < SQUARED:
                unfit &= less(least_partner(space, species, k), splat(STURDY_COUNT))
            if any_lane(unfit):
                unfit &= falls_while_slowed(space, own, space.other_rates, species, k)
                reject(space, at, unfit)


cdef inline mask reject(Workspace space, Py_ssize_t at, mask unfit) noexcept nogil:
    unfit &= f.truth(space.wanted[at])
    space.wanted[at] = keep(~unfit, space.wanted[at])
    return unfit


cdef bint reject_unsteady(
    Workspace space, HybridPaths own, Py_ssize_t k, vec length
) noexcept nogil:
    """Those that leaped channels do not keep steady. Returns whether there were any."""
    cdef vec made, used, changing, rate, seen, least
    cdef mask unfit, rejected = no_lanes()
    cdef Verdict verdict
    cdef Py_ssize_t place, species, entry, channel, at
    space.slowest[k] = splat(INFINITY)
    for place in range(space.listed_count):
        species = space.listed[place]
        at = species * ROW + k
        made = used = changing = splat(0.0)
        for entry in range(space.species_start[species], space.species_start[species + 1]):
            channel = space.species_channel[entry]
            verdict, rate = judge_channel(space, channel, k, length), space.rates[channel * ROW + k]
            unfit = verdict.leaps & verdict.closed & less(rate, space.slowest[k])
            space.slowest[k] = pick(unfit, rate, space.slowest[k])
            seen = larger(own.mean_rates[channel * ROW + k], own.origin_rates[channel * ROW + k])
            changing += keep(~verdict.leaps, larger(rate, seen))
            if space.species_change[entry] > 0.0:
                made += keep(verdict.leaps, rate)
            else:
                used += keep(verdict.leaps, rate)
        least = least_use(space.state[at])
        least = pick(f.truth(own.averaged[at]), least * (1.0 / RELEASE), least)
        unfit = less(smaller(made, used) * length, least) | less(used * MOST_SINGLE_SHARE, changing)
        rejected |= reject(space, at, unfit)
        space.changing[at], space.used[at] = changing, used
    return any_lane(rejected)


cdef bint reject_misread(Workspace space, HybridPaths own, Py_ssize_t k, vec length) noexcept nogil:
    """Those of which something reads more than the mean. Returns whether there were any."""
    cdef const int* start = &space.tables.catalysed_start[0]
    cdef vec rate, partner, speed
    cdef mask unfit, opened, rejected = no_lanes()
    cdef bint bent
    cdef Py_ssize_t place, species, entry, channel, row, at
    find_bursts(space, own, k)
    for place in range(space.listed_count):
        species = space.listed[place]
        at = species * ROW + k
        # An open species loses the molecule that it gives to a single firing, so that has no burst.
        # But it may give it back to the partner that it has just left.
        opened = f.truth(space.pools[at])
        partner = pick(opened, least_partner(space, species, k), splat(1.0))
        rate = space.changing[at] / larger(partner, splat(1.0))
        for entry in range(start[species], start[species + 1]):
            channel = space.tables.catalysed[entry]
            row = channel * ROW + k
            unfit = ~judge_channel(space, channel, k, length).leaps
            rate += keep(unfit, larger(space.rates[row], own.origin_rates[row]))
        speed = smaller(space.used[at], pick(opened, space.speeds[at], space.slowest[k]))
        space.most_reading[at] = speed * (MOST_SINGLE_SHARE / (own.split * own.split))
        unfit = less(space.most_reading[at], rate) | has_low_partner(space, species, k)
        unfit |= follows_an_inverse(space, own, species, k)
        bent = space.tables.degree[species] == BENT and not own.averages_bent
        if bent or space.tables.read_by_events[species]:
            unfit |= less(splat(MOST_BURSTS), space.bursty[at]) & is_low(own, space.state[at])
        rejected |= reject(space, at, unfit)
    return any_lane(rejected)


cdef inline vec least_partner(Workspace space, Py_ssize_t species, Py_ssize_t k) noexcept nogil:
    cdef const int* start = &space.tables.partner_start[species]
    cdef vec least = splat(INFINITY)
    cdef Py_ssize_t entry
    for entry in range(start[0], start[1]):
        least = smaller(least, space.state[space.tables.partners[entry] * ROW + k])
    return least


cdef inline mask has_low_partner(Workspace space, Py_ssize_t species, Py_ssize_t k) noexcept nogil:
    """Whether a law multiplies it by a wanted species with more firings, and both are too low."""
    cdef const int* start = &space.tables.partner_start[species]
    cdef Py_ssize_t entry, other, at = species * ROW + k
    cdef mask found = no_lanes(), low
    for entry in range(start[0], start[1]):
        other = space.tables.partners[entry] * ROW + k
        low = less(larger(space.state[at], space.state[other]), splat(LEAST_MULTIPLIED))
        found |= low & f.truth(space.wanted[other]) & at_most(space.used[at], space.used[other])
    return found


cdef mask follows_an_inverse(
    Workspace space, HybridPaths own, Py_ssize_t species, Py_ssize_t k
) noexcept nogil:
    """Whether much of its use depends on a low, wanted count that is not far faster than itself.
    The lowest level may err, since it leaves out fluctuations anyway.
    """
    cdef const int* start = &space.tables.jacobian.slope_start[0]
    cdef Py_ssize_t entry, channel, slope, other, at = species * ROW + k
    cdef vec shared = splat(0.0), pace = space.used[at] / space.state[at]
    cdef mask slower
    for entry in range(space.species_start[species], space.species_start[species + 1]):
        channel = space.species_channel[entry]
        for slope in range(start[channel], start[channel + 1]):
            other = space.tables.jacobian.slope_column[slope] * ROW + k
            if other != at and space.species_change[entry] < 0.0 and own.split > 1.0:
                slower = less(space.used[other] * MOST_SINGLE_SHARE, pace * space.state[other])
                slower &= less(space.state[other], splat(LEAST_DIVISOR))
                shared += keep(slower, space.rates[channel * ROW + k] * space.wanted[other])
    return less(space.used[at] * MOST_SINGLE_SHARE, shared)


cdef void find_bursts(Workspace space, HybridPaths own, Py_ssize_t k) noexcept nogil:
    """A count is not Poisson if it comes or goes several at a time, if that is not of the first
    order, or if it comes from such a count. Each pass carries that one species further.
    """
    cdef const int* start = &space.tables.jacobian.slope_start[0]
    cdef Py_ssize_t place, species, entry, channel, slope, at, other
    cdef vec total, excess, passed
    cdef mask grows = ~no_lanes()
    for species in range(space.moving):
        space.bursty[species * ROW + k] = splat(0.0)
    while any_lane(grows):
        grows = no_lanes()
        for place in range(space.listed_count):
            species = space.listed[place]
            at, total = species * ROW + k, splat(0.0)
            for entry in range(space.species_start[species], space.species_start[species + 1]):
                channel = space.species_channel[entry]
                excess = splat(fabs(space.species_change[entry]))
                excess = excess * (excess - 1.0) * 0.5
                for slope in range(start[channel], start[channel + 1]):
                    other = space.tables.jacobian.slope_column[slope] * ROW + k
                    passed = space.bursty[other] * (0.5 * (other != at))
                    passed += <double>is_of_higher_order(space, own, species, entry, slope)
                    passed *= smaller(space.state[at] / space.state[other], splat(1.0))
                    excess += keep(f.truth(space.wanted[other]), passed)
                total += excess * space.rates[channel * ROW + k]
            total = keep(f.truth(space.wanted[at]), smaller(total / space.used[at], splat(1.0)))
            grows |= less(space.bursty[at] + MOST_BURSTS, total)
            space.bursty[at] = total


cdef inline bint is_of_higher_order(
    Workspace space, HybridPaths own, Py_ssize_t species, Py_ssize_t entry, Py_ssize_t slope
) noexcept nogil:
    """Whether the slope of one of its channels is by a catalyst or a partner, or is curved."""
    cdef int degree = space.tables.slope_degree[slope]
    if space.tables.only_read[slope] or degree == SQUARED or (degree == BENT and own.averages_bent):
        return True
    return space.species_change[entry] < 0 and space.tables.jacobian.slope_column[slope] != species


cdef void limit_rates(Workspace space, HybridPaths own, const mask* starting) noexcept nogil:
    """Averaging was judged at the rates with which the step begins. So the step must end if a
    single firing makes a channel read a low count too often, or wakes a law that is curved in it.
    """
    cdef const int* start = &space.tables.jacobian.slope_start[0]
    cdef vec most, curvature, low, rate
    cdef Py_ssize_t channel, slope, species, at, k
    for channel in range(space.channels):
        for k in range(FOLD):
            most, curvature, low = splat(INFINITY), splat(0.0), splat(0.0)
            for slope in range(start[channel], start[channel + 1]):
                species = space.tables.jacobian.slope_column[slope]
                if species < space.species:
                    at = species * ROW + k
                    most = smaller(most, pick(f.truth(own.low[at]), own.most_reading[at], most))
                    curvature += (1.0 - own.scarce[at]) * <double>space.tables.slope_degree[slope]
                    low += own.low[at]
            at = channel * ROW + k
            rate = larger(own.planned_rates[at], own.origin_rates[at]) * 2.0
            most = pick(f.truth(own.leaped[at]), splat(INFINITY), most + rate)
            most = pick(f.truth(low) & less(splat(1.0), curvature), rate, most)
            own.most_rate[at] = smaller(own.most_rate[at], pick(starting[k], most, splat(INFINITY)))
