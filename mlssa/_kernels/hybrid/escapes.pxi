# Look for another metastable state within the reach of a path's fast fluctuations.
#
# A long step holds the fast species where they are, however often real ones would escape. So a copy
# of the state follows the Langevin equation of the fast channels, with amplified noise, at each of
# the time scales that the step damps. An escape with chance exp(−I) then has exp(−I/gain).
#
# The clock and the scarce species stand still, and the counts are drawn back to the path's own at a
# rate of one in a step. So once the noise ends, a copy returns unless fast reactions hold it away.

# The steps at one scale can cross a barrier of about this I/gain. They span 200 relaxation times
# in a block, and a tenth of those make an attempt.
cdef double BARRIER_MET = 3.0
cdef double SETTLING_STEP = 64.0  # times the path's: it leaves nothing of a slow mode's deviation
cdef double FAST_TURNOVER = 3.0  # firings in a step for each molecule, for a channel's whole noise
# A law that rises by less, however far out, has the mean that ordinary fluctuations show.
cdef double STEEP_RISE = 400.0
# Searches in a block while one of its paths is unlike all the rest, and so of a kind seldom met.
cdef double SEARCHES_OF_AN_OUTLIER = 2.0
# Each escape gives its lane this many more tries. A barrier that matters is crossed on about one
# try in ten.
cdef double TRIES_AN_ESCAPE = 16.0
cdef double CONFIRMING_ESCAPES = 4.0  # of one lane, after which the other state is reported
cdef enum:
    STEPS_A_SCALE = 24
    MOST_SETTLING_STEPS = 100  # enough to cross all the scales twice


cdef void langevin_step(
    Workspace space, HybridPaths own, const vec* longest, const vec* gain, vec* lengths
) noexcept nogil:
    """One implicit Euler step of the `copy`, and the next `lengths`, up to the `longest`.

    A lane stays put if the step would hide growth, or move a count by much of itself.
    """
    cdef const vec* home = own.paths.state
    cdef vec* state = space.copy
    cdef vec* noise = space.extents
    cdef vec shortened[FOLD]
    cdef vec error[FOLD]
    cdef vec turnover, pull, pivot
    cdef Py_ssize_t row, at, k
    space.block.work.fluctuations += 2
    rates_at(space, state, own.origin_rates)
    linearise(space, own, state)
    for k in range(FOLD):
        shortened[k], error[k] = lengths[k] / (lengths[k] / own.length[k] + 1.0), splat(0.0)
    for row in range(space.channels):
        for k in range(FOLD):
            at = row * ROW + k
            turnover = own.planned_rates[at] * own.length[k] / own.leeway[at]
            turnover = smaller(turnover * (LEEWAY / own.split / FAST_TURNOVER), splat(1.0))
            noise[at] = root(own.origin_rates[at] * shortened[k] * gain[k]) * turnover
            noise[at] = keep(
                f.truth(own.leaped[at]), noise[at] * nearly_normal(&space.block.generator)
            )
    net_drive(space, space.bend, noise)
    clear_rows(space.change, space.moving)
    for row in range(space.species):
        for k in range(FOLD):
            at = row * ROW + k
            # What only the noise has killed is not brought back.
            pull = (home[at] - state[at]) / own.length[k]
            pull = keep(f.truth(state[at]) | less(space.settled[at], splat(1.0)), pull)
            space.change[at] = (space.drift[at] + pull) * shortened[k]
    for k in range(FOLD):
        shortened[k] = shortened[k] * (1.0 / GAMMA)
    factorise(space, own, shortened)
    solve(space, own, space.change)
    solve(space, own, space.bend)
    for row in range(space.species):
        for k in range(FOLD):
            at, pivot = row * ROW + k, own.factors[space.tables.jacobian.diagonal[row] * ROW + k]
            pull = magnitude(space.change[at]) / (state[at] * MOST_FALL + own.least_threshold)
            pivot = pick(less(pivot, splat(0.0)), splat(INFINITY), pivot * 0.5)
            error[k] = worse(worse(error[k], pull), pivot)
    for row in range(space.species):
        for k in range(FOLD):
            at = row * ROW + k
            pull = keep(less(error[k], splat(1.0)), space.change[at] + space.bend[at])
            state[at] = larger(state[at] + pull, splat(0.0))
    for k in range(FOLD):
        pull = larger(splat(0.5) / error[k], splat(LEAST_FACTOR))
        pull = pick(less(error[k], splat(1.0)), splat(MOST_FACTOR), pull)
        lengths[k] = smaller(lengths[k] * pull, longest[k])


cdef void settle_copy(Workspace space, HybridPaths own, mask* settled) noexcept nogil:
    cdef vec lengths[FOLD]
    cdef vec longest[FOLD]
    cdef vec none[FOLD]
    cdef mask unsettled[FOLD]
    cdef Py_ssize_t k, _step
    for k in range(FOLD):
        lengths[k], longest[k] = own.length[k] * LONGEST_SCALE, own.length[k] * SETTLING_STEP
        none[k] = splat(0.0)
    for _step in range(MOST_SETTLING_STEPS):
        for k in range(FOLD):
            unsettled[k] = less(lengths[k], longest[k])
        langevin_step(space, own, longest, none, lengths)
        for k in range(FOLD):
            unsettled[k] = unsettled[k] | less(lengths[k], longest[k])
            settled[k] = ~unsettled[k]
        if not any_of(unsettled):
            return


cdef void count_steep_laws(Workspace space, HybridPaths own, const mask* lanes) noexcept nogil:
    """Count the laws whose mean may depend on the far tail that the copy has reached."""
    cdef const int* start = &space.tables.jacobian.slope_start[0]
    cdef Py_ssize_t row, slope, species, at, k
    cdef vec most
    cdef mask steep
    for row in range(space.channels):
        for k in range(FOLD):
            at = row * ROW + k
            most = (space.settled_rates[at] + 1.0 / space.span) * STEEP_RISE
            steep = lanes[k] & less(most, own.origin_rates[at])
            # Even a linear law rises that much with a count that is nearly 0.
            for slope in range(start[row], start[row + 1] * any_lane(steep)):
                species = space.tables.jacobian.slope_column[slope]
                steep &= ~f.truth(own.low[species * ROW + k])
            space.block.work.steep_laws += count_lanes(steep)


cdef inline vec fastest_curved(Workspace space, HybridPaths own, Py_ssize_t k) noexcept nogil:
    """The rate at which what a curved law reads may move. Anything faster only passes on noise."""
    cdef vec fastest = splat(0.0), turnover
    cdef Py_ssize_t entry, species
    for entry in range(space.tables.curved.shape[0]):
        species = space.tables.curved[entry]
        turnover = space.diffusion[species * ROW + k] / (own.origin[species * ROW + k] * 2.0 + 1.0)
        fastest = larger(larger(turnover, decay_rate(space, own, species, k)), fastest)
    return fastest


cdef void try_to_escape(
    Workspace space, HybridPaths own, const vec* shortest, const mask* lanes, mask* escaped
) noexcept nogil:
    """Marks those of the lanes whose copy ends elsewhere with the noise than it did without."""
    cdef vec scale[FOLD]
    cdef vec lengths[FOLD]
    cdef vec gain[FOLD]
    cdef mask due[FOLD]
    cdef Py_ssize_t row, at, k, _step
    copy_rows(space.copy, space.settled, space.species)
    for k in range(FOLD):
        scale[k], lengths[k], due[k] = shortest[k], shortest[k], lanes[k]
    while any_of(due):
        for k in range(FOLD):
            scale[k] = smaller(scale[k], own.length[k] * LONGEST_SCALE)
            lengths[k] = smaller(lengths[k], scale[k])
            gain[k] = keep(due[k], barrier_within_reach(space, scale[k]) * (1.0 / BARRIER_MET))
        for _step in range(STEPS_A_SCALE):
            langevin_step(space, own, scale, gain, lengths)
            count_steep_laws(space, own, lanes)
        for k in range(FOLD):
            due[k] = lanes[k] & less(scale[k], own.length[k] * LONGEST_SCALE)
            scale[k] = scale[k] * SCALE_RATIO
    settle_copy(space, own, due)
    for k in range(FOLD):
        escaped[k] = no_lanes()
        for row in range(space.species):
            at = row * ROW + k
            escaped[k] |= lanes[k] & less(
                root(space.settled[at]) + space.settled[at] * TOLERANCE + 1.0,
                magnitude(space.copy[at] - space.settled[at]),
            )


cdef void look_for_escapes(Workspace space, HybridPaths own) noexcept nogil:
    """Called between steps. Any barrier is crossed at times, so an escape must be confirmed."""
    cdef vec shortest[FOLD]
    cdef vec escapes[FOLD]
    cdef mask lanes[FOLD]
    cdef mask marked[FOLD]
    cdef Py_ssize_t k, tries
    for k in range(FOLD):
        shortest[k], escapes[k] = splat(LEAST_SCALE) / fastest_curved(space, own, k), splat(0.0)
        lanes[k] = less(shortest[k], own.length[k] * LONGEST_SCALE)
        lanes[k] &= used_lanes(space.block, k)
    if space.block.work.escapes or not any_of(lanes):
        return
    copy_rows(space.copy, own.paths.state, space.network.rows)
    clear_rows(space.settled, space.species)
    settle_copy(space, own, marked)
    copy_rows(space.settled, space.copy, space.species)
    copy_rows(space.settled_rates, own.origin_rates, space.channels)
    for k in range(FOLD):
        lanes[k] &= marked[k]
    tries = 0
    while any_of(lanes) and not space.block.work.escapes:
        try_to_escape(space, own, shortest, lanes, marked)
        for k in range(FOLD):
            escapes[k] = escapes[k] + f.as_number(marked[k])
            space.block.work.escapes += count_lanes(at_most(splat(CONFIRMING_ESCAPES), escapes[k]))
            lanes[k] &= less(splat(tries), escapes[k] * TRIES_AN_ESCAPE)
        tries += 1


cdef bint has_outlier(Workspace space, HybridPaths own) noexcept nogil:
    """Whether a count or a variable is the same in all lanes but one, as when one gene is on."""
    cdef const double* values
    cdef Py_ssize_t row, lane, unlike
    for row in range(space.species + space.network.variables):
        values, unlike = <double*>own.paths.state + row * SPAN, 0
        for lane in range(space.block.count):
            unlike += values[lane] != values[0 if values[0] == values[1] else 2]
        if unlike == 1:
            return True
    return False


cdef double searches_needed(Workspace space, Py_ssize_t point) noexcept nogil:
    """The searches that a block must make, for one of them to be at this grid point. Half are
    spread evenly in time, and half evenly over the points.
    """
    cdef const double* times = &space.block.grid.times[point - 1]
    cdef double share = ((times[1] - times[0]) / space.span + 1.0 / space.block.grid.steps) / 2
    return keyed_uniform(mixed(space.block.event_key, space.block.first_path), point - 1) / share


cdef void search_by_chance(Workspace space, HybridPaths own, Py_ssize_t point) noexcept nogil:
    """Searches leave the paths' random numbers as they were."""
    cdef Generator before = space.block.generator
    cdef double needed = searches_needed(space, point)
    if needed < own.searches or (needed < SEARCHES_OF_AN_OUTLIER and has_outlier(space, own)):
        look_for_escapes(space, own)
    space.block.generator = before
