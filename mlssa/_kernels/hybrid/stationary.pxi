# Draw the whole counts of averaged species from their stationary law.
#
# Open species are Poisson, and those of a closed pool multinomial (Jahnke and Huisinga, 2007). Each
# gets its count by firings of one fast channel, its link, so that conservation laws hold.

cdef enum:
    MOST_DRAWN = 48  # A count with a mean under 12 all but never reaches it.

ctypedef struct Lane:
    # One lane's columns of a path's rows, which lie SPAN apart.
    double* whole
    double* fraction
    double* smooth
    const double* counts
    const double* pool
    const double* slow
    const double* rates
    double least_threshold
    double least_rate  # of a link. A slower channel would pass the draw on to a slow total.
    Py_ssize_t last_single
    uint64_t key, draws


cdef void make_whole(Workspace space, HybridPaths own, const mask* lanes) noexcept nogil:
    """End all averaging in these lanes."""
    cdef mask some = no_lanes()
    cdef Py_ssize_t row, at, k
    for row in range(space.species):
        for k in range(FOLD):
            at = row * ROW + k
            space.drawn[at] = f.as_number(lanes[k] & f.truth(own.low[at]))
            some |= lanes[k] & f.truth(own.averaged[at])
    if not any_lane(some):
        return
    draw_counts(space, own)
    add_rows(space.block, own.scarce, space.drawn, 1.0)
    clear_lanes(own.averaged, space.species, lanes)
    clear_lanes(own.low, space.species, lanes)
    clear_lanes(own.slow, space.channels, lanes)
    mark_leaped(space, own)
    round_fractions(space, own, NO_LANES)


cdef inline uint64_t next_key(Workspace space, HybridPaths own, Py_ssize_t lane) noexcept nogil:
    """The two paths of a pair draw from the same keys, and so stay together."""
    cdef uint64_t key = mixed(~space.block.event_key, space.block.first_path + lane)
    key = mixed(key, <uint64_t>(<double*>space.point)[lane])
    return mixed(key, <uint64_t>(<double*>own.restorings)[lane])


cdef inline double next_uniform(Lane* lane) noexcept nogil:
    lane.draws += 1
    return keyed_uniform(lane.key, lane.draws)


cdef void draw_counts(Workspace space, HybridPaths own) noexcept nogil:
    """For the `drawn` species. The state is left for `restore_counts` to renew."""
    cdef Lane lane
    cdef Py_ssize_t number, species
    for number in range(FOLD * WIDTH):
        space.listed_count = 0
        for species in range(space.species):
            space.links[species] = NOT_DRAWN
            if (<double*>space.drawn)[species * SPAN + number]:
                space.listed[space.listed_count], space.links[species] = species, UNLINKED
                space.listed_count += 1
        if not space.listed_count:
            continue
        lane = Lane(
            <double*>own.whole + number, <double*>own.fraction + number,
            <double*>own.smooth + number, <double*>own.middle + number, <double*>own.pool + number,
            <double*>own.slow + number, <double*>own.planned_rates + number, own.least_threshold,
            LEAST_USE / LEAST_RELAXING / (<double*>own.chosen_for)[number],
            <Py_ssize_t>(<double*>own.last_single)[number], next_key(space, own, number), 0,
        )
        (<double*>own.restorings)[number] += 1.0
        round_channels(space, &lane)
        find_links(space, &lane)
        keep_molecules(space, &lane)
        draw_targets(space, &lane)
        fire_links(space, &lane)


cdef void round_channels(Workspace space, Lane* lane) noexcept nogil:
    cdef Py_ssize_t place, species, entry, channel
    cdef double firings
    for place in range(space.listed_count):
        species = space.listed[place]
        for entry in range(space.species_start[species], space.species_start[species + 1]):
            channel = space.species_channel[entry]
            if lane.fraction[channel * SPAN]:
                firings = floor(lane.fraction[channel * SPAN] + next_uniform(lane))
                add_firings(space.block, channel, firings, lane.whole, SPAN)
                lane.fraction[channel * SPAN] = 0.0


cdef inline bint is_closed(Workspace space, Lane* lane, Py_ssize_t species) noexcept nogil:
    return space.links[species] != NOT_DRAWN and not lane.pool[species * SPAN]


cdef inline bint can_link(Workspace space, Py_ssize_t species, Py_ssize_t entry) noexcept nogil:
    """Whether this channel moves the species by one, and no other that is still unlinked."""
    cdef Py_ssize_t channel = space.species_channel[entry], other
    for other in range(space.channel_start[channel], space.channel_start[channel + 1]):
        other = space.channel_species[other]
        if other != species and space.links[other] == UNLINKED:
            return False
    return fabs(space.species_change[entry]) == 1.0


cdef void find_links(Workspace space, Lane* lane) noexcept nogil:
    """Order the listed species so that the link of each moves only earlier ones. The fastest
    channels serve first. One species of each closed pool has no link, and is that pool's root.
    """
    cdef Py_ssize_t done, place, chosen, species, entry, link, at
    cdef double fastest, rate
    for done in range(space.listed_count):
        fastest, chosen, link = 0.0, done, ROOT
        for place in range(done, space.listed_count):
            species = space.listed[place]
            if link == ROOT and is_closed(space, lane, species):
                chosen = place
            for entry in range(space.species_start[species], space.species_start[species + 1]):
                at = space.species_channel[entry] * SPAN
                rate = lane.rates[at] * (1.0 - lane.slow[at])
                if is_closed(space, lane, species):  # Any conversion will do.
                    rate += (1.0 - lane.slow[at]) * SHORTEST_INTERVAL
                elif rate < lane.least_rate:
                    continue
                if rate > fastest and can_link(space, species, entry):
                    fastest, chosen, link = rate, place, entry
        species = space.listed[chosen]
        space.listed[chosen], space.listed[done] = space.listed[done], species
        space.links[species], space.roots[species] = link, species
        if link != ROOT and is_closed(space, lane, species):
            link = space.species_channel[link]
            for entry in range(space.channel_start[link], space.channel_start[link + 1]):
                at = space.channel_species[entry]
                if at != species and is_closed(space, lane, at):
                    space.roots[species] = space.roots[at]


cdef void keep_molecules(Workspace space, Lane* lane) noexcept nogil:
    """Begin the `targets` with what the firing that ended the step shows to be there: its products,
    and one or two molecules of its catalyst.
    """
    cdef const int* start = &space.tables.catalysed_start[0]
    cdef double* state = &space.one_state[0]
    cdef Py_ssize_t place, species, entry, channel = lane.last_single
    for place in range(space.listed_count):
        space.targets[space.listed[place]] = 0.0
    if channel < 0:
        return
    copy_lane(state, 1, lane.counts, SPAN, space.network.rows)
    for entry in range(space.channel_start[channel], space.channel_start[channel + 1]):
        species = space.channel_species[entry]
        space.targets[species] = max(space.channel_change[entry], 0.0)
        state[species] -= space.channel_change[entry] * (space.links[species] == NOT_DRAWN)
    for place in range(space.listed_count):
        species = space.listed[place]
        for entry in range(start[species], start[species + 1]):
            if space.tables.catalysed[entry] == channel:
                space.targets[species] += needed_molecules(space, lane, species)


cdef double needed_molecules(Workspace space, Lane* lane, Py_ssize_t species) noexcept nogil:
    """The law is a sum of terms that need none, one and two. Each has its share of the mean."""
    cdef double* state = &space.one_state[0]
    cdef double rates[3]
    cdef double mean = lane.smooth[species * SPAN], one, two, left
    cdef Py_ssize_t count
    for count in range(3):
        state[species] = count
        rates[count] = one_rate(space, lane.last_single, state)
    state[species] = lane.counts[species * SPAN]
    one = max(rates[1] - rates[0], 0.0) * mean
    two = max(rates[2] - 2 * rates[1] + rates[0], 0.0) * mean * mean / 2
    left = next_uniform(lane) * (rates[0] + one + two)
    return (left < one + two) + (left < two)


cdef void draw_targets(Workspace space, Lane* lane) noexcept nogil:
    cdef Py_ssize_t place, species
    for place in range(space.listed_count):
        species = space.listed[place]
        if not is_closed(space, lane, species):
            if space.links[species] != ROOT:
                space.targets[species] += draw_open(space, lane, species)
        elif space.links[species] == ROOT:
            draw_pool(space, lane, species)


cdef double draw_open(Workspace space, Lane* lane, Py_ssize_t species) noexcept nogil:
    """From the product of Poisson laws, along its link. That is binomial if it comes from a count
    that is not much larger.
    """
    cdef double chances[MOST_DRAWN]
    cdef Py_ssize_t link = space.links[species], channel = space.species_channel[link]
    cdef Py_ssize_t count = 0, entry, at
    cdef double total = 1.0, chance = 1.0, change, other
    chances[0] = 1.0
    while chance > total * NEGLIGIBLE_CHANCE and count < MOST_DRAWN - 1:
        chance *= lane.smooth[species * SPAN] / (count + 1.0)
        for entry in range(space.channel_start[channel], space.channel_start[channel + 1]):
            at = space.channel_species[entry] * SPAN
            change = space.channel_change[entry] * space.species_change[link]
            if change < 0.0 and lane.counts[at] >= lane.least_threshold:
                other = lane.whole[at] + change * (count - lane.whole[species * SPAN])
                chance *= (max(other, 0.0) / lane.counts[at]) ** -change
        count, total = count + 1, total + chance
        chances[count] = chance
    total *= next_uniform(lane)
    while count and total >= chances[count]:
        count, total = count - 1, total - chances[count]
    return count


cdef void draw_pool(Workspace space, Lane* lane, Py_ssize_t root) noexcept nogil:
    """A single firing may have changed its total, so the smooth counts are scaled to that."""
    cdef double total = 0.0, kept = 0.0, means = 0.0, left
    cdef Py_ssize_t place, species, _molecule
    for place in range(space.listed_count):
        species = space.listed[place]
        if space.roots[species] == root:
            total, kept = total + lane.whole[species * SPAN], kept + space.targets[species]
            means += lane.smooth[species * SPAN]
    if total < 0.0 and lane.last_single >= 0:  # The pool was empty, but its means lagged behind.
        add_firings(space.block, lane.last_single, -1.0, lane.whole, SPAN)
        total, lane.last_single = 0.0, -1
    for _molecule in range(<Py_ssize_t>(total - kept)):
        left = next_uniform(lane) * means
        for place in range(space.listed_count):
            species = space.listed[place]
            if space.roots[species] == root:
                left -= lane.smooth[species * SPAN]
                if left < 0.0:
                    space.targets[species] += 1.0
                    break
    for place in range(space.listed_count):
        species = space.listed[place]
        if space.roots[species] == root and means:
            lane.smooth[species * SPAN] *= max(total, 0.0) / means
            space.targets[species] *= total >= kept


cdef void fire_links(Workspace space, Lane* lane) noexcept nogil:
    cdef Py_ssize_t place, species, link
    cdef double firings
    for place in range(space.listed_count - 1, -1, -1):
        species = space.listed[place]
        link = space.links[species]
        if link != ROOT:
            firings = space.targets[species] - lane.whole[species * SPAN]
            firings *= space.species_change[link]
            add_firings(space.block, space.species_channel[link], firings, lane.whole, SPAN)
