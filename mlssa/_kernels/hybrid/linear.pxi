# The leaped channels' linearisation, and the L-stable step along it, across lanes.
#
# With M = (I − γhJ)⁻¹, φ₁ = γM + (1 − γ)M² and φ₂ = γM + γ(1 − γ)M² stand for (e^hJ − 1)/hJ and
# (φ₁ − 1)/hJ. A constant drive v moves the state by φ₁v, and one that rises from 0 to u by φ₂u.

cdef extern from *:
    const double GAMMA "0.29289321881345248"  # 1 − 1/√2, for the second order

# Of a count. The step has its order with any Jacobian, so this need only keep round-off small.
cdef double DIFFERENCE = 1e-6


cdef inline void rates_at(Workspace space, const vec* state, vec* rates) noexcept nogil:
    """At a state that no path need reach, where those that are negative or NaN count as zero."""
    cdef Py_ssize_t channel, k
    evaluate(space.block, space.network.laws, state, rates, FOLD)
    space.block.work.law_passes += 1
    for channel in range(space.channels):
        for k in range(FOLD):
            rates[channel * ROW + k] = larger(rates[channel * ROW + k], splat(0.0))


cdef void find_slopes(
    Workspace space, HybridPaths own, const vec* state, double way
) noexcept nogil:
    """By differences, moving a whole group of species at once, since no law reads two of them.

    A second pass, the other `way`, keeps the smaller slope, so that a jump does not pass for one.
    """
    cdef vec* moved = space.state
    cdef vec* inverse = space.drive
    cdef const int* slope_start = &space.tables.group_slope_start[0]
    cdef Py_ssize_t group, entry, at, channel, slope, k
    cdef vec rise, first
    copy_rows(moved, state, space.network.rows)
    for group in range(space.tables.group_start.shape[0] - 1):
        for entry in range(space.tables.group_start[group], space.tables.group_start[group + 1]):
            at = space.tables.group_species[entry] * ROW
            for k in range(FOLD):
                rise = keep(~f.truth(own.scarce[at + k]), state[at + k] * (way * DIFFERENCE))
                moved[at + k] = state[at + k] + rise
                inverse[at + k] = keep(f.truth(rise), splat(1.0) / rise)
        rates_at(space, moved, space.rates)
        for entry in range(slope_start[group], slope_start[group + 1]):
            slope = space.tables.group_slopes[entry]
            at = space.tables.slope_species[slope] * ROW
            channel = space.tables.slope_channel[slope] * ROW
            for k in range(FOLD):
                rise = space.rates[channel + k] - own.origin_rates[channel + k]
                rise = rise * inverse[at + k] * own.leaped[channel + k]
                if way < 0.0:
                    first = own.slopes[slope * ROW + k]
                    rise = pick(less(magnitude(rise), magnitude(first)), rise, first)
                own.slopes[slope * ROW + k] = rise
        for entry in range(space.tables.group_start[group], space.tables.group_start[group + 1]):
            at = space.tables.group_species[entry] * ROW
            copy_rows(moved + at, state + at, 1)


cdef void linearise(Workspace space, HybridPaths own, const vec* state) noexcept nogil:
    """The Jacobian, and in the workspace each count's drift and diffusion. `origin_rates` must be
    those of this state.
    """
    cdef vec* jacobian = own.jacobian
    cdef const vec* slopes = own.slopes
    cdef vec drift[FOLD]
    cdef vec diffusion[FOLD]
    cdef vec change, flux
    cdef Py_ssize_t term, entry, species, at, k
    find_slopes(space, own, state, 1.0)
    if space.tables.jumps:
        find_slopes(space, own, state, -1.0)
    clear_rows(jacobian, space.tables.columns.shape[0])
    for term in range(space.tables.term_slope.shape[0]):
        entry, at = space.tables.term_entry[term] * ROW, space.tables.term_slope[term] * ROW
        change = splat(space.tables.term_change[term])
        for k in range(FOLD):
            jacobian[entry + k] = mul_add(change, slopes[at + k], jacobian[entry + k])
    clear_rows(own.fastest, 1)
    for species in range(space.species):
        for k in range(FOLD):
            drift[k] = diffusion[k] = splat(0.0)
        for entry in range(space.species_start[species], space.species_start[species + 1]):
            at, change = space.species_channel[entry] * ROW, splat(space.species_change[entry])
            for k in range(FOLD):
                flux = change * own.origin_rates[at + k] * own.leaped[at + k]
                drift[k], diffusion[k] = drift[k] + flux, mul_add(change, flux, diffusion[k])
        for k in range(FOLD):
            space.drift[species * ROW + k] = drift[k]
            space.diffusion[species * ROW + k] = diffusion[k] * space.block.burst
            own.fastest[k] = larger(own.fastest[k], decay_rate(space, own, species, k))


cdef inline vec decay_rate(
    Workspace space, HybridPaths own, Py_ssize_t species, Py_ssize_t k
) noexcept nogil:
    return larger(-own.jacobian[space.tables.diagonal[species] * ROW + k], splat(0.0))


cdef void factorise(Workspace space, HybridPaths own, const vec* lengths) noexcept nogil:
    """I − γ·lengths·J, as in lu.pxi. The diagonal holds the pivots' reciprocals."""
    cdef const int* columns = &space.tables.columns[0]
    cdef const int* start = &space.tables.start[0]
    cdef const int* diagonal = &space.tables.diagonal[0]
    cdef int* place = &space.place[0]
    cdef const vec* jacobian = own.jacobian
    cdef vec* entries = own.factors
    cdef vec* target
    cdef vec shift[FOLD]
    cdef vec multiple[FOLD]
    cdef Py_ssize_t turn, row, earlier, at, other, k
    space.block.work.factorisations += 1
    for k in range(FOLD):
        own.shift[k] = lengths[k] * GAMMA
        shift[k] = -own.shift[k]
    for turn in range(space.tables.size):
        row = space.tables.order[turn]
        for at in range(start[row], start[row + 1]):
            place[columns[at]] = at * ROW
            for k in range(FOLD):
                entries[at * ROW + k] = shift[k] * jacobian[at * ROW + k]
        for at in range(start[row], diagonal[row]):
            earlier = columns[at]
            for k in range(FOLD):
                multiple[k] = entries[at * ROW + k] * entries[diagonal[earlier] * ROW + k]
                entries[at * ROW + k] = multiple[k]
            for other in range(diagonal[earlier] + 1, start[earlier + 1]):
                target = entries + place[columns[other]]
                for k in range(FOLD):
                    target[k] = mul_add(-multiple[k], entries[other * ROW + k], target[k])
        target = entries + diagonal[row] * ROW
        for k in range(FOLD):
            target[k] = splat(1.0) / (target[k] + 1.0)


cdef inline void eliminate_row(
    vec* x, Py_ssize_t row, const vec* entries, const int* columns, int first, int last
) noexcept nogil:
    cdef vec total[FOLD]
    cdef Py_ssize_t at, k
    for k in range(FOLD):
        total[k] = x[row * ROW + k]
    for at in range(first, last):
        for k in range(FOLD):
            total[k] = mul_add(-entries[at * ROW + k], x[columns[at] * ROW + k], total[k])
    for k in range(FOLD):
        x[row * ROW + k] = total[k]


cdef inline void eliminate_column(
    vec* x, Py_ssize_t row, const vec* entries, const int* columns, int first, int last
) noexcept nogil:
    cdef Py_ssize_t at, k
    for at in range(first, last):
        for k in range(FOLD):
            x[columns[at] * ROW + k] -= entries[at * ROW + k] * x[row * ROW + k]


cdef void solve(Workspace space, HybridPaths own, vec* x) noexcept nogil:
    """x becomes M·x."""
    cdef const int* columns = &space.tables.columns[0]
    cdef const int* start = &space.tables.start[0]
    cdef const int* diagonal = &space.tables.diagonal[0]
    cdef const vec* entries = own.factors
    cdef Py_ssize_t turn, row, k
    space.block.work.solves += 1
    for turn in range(space.tables.size):
        row = space.tables.order[turn]
        eliminate_row(x, row, entries, columns, start[row], diagonal[row])
    for turn in range(space.tables.size - 1, -1, -1):
        row = space.tables.order[turn]
        eliminate_row(x, row, entries, columns, diagonal[row] + 1, start[row + 1])
        for k in range(FOLD):
            x[row * ROW + k] = x[row * ROW + k] * entries[diagonal[row] * ROW + k]
    clear_rows(x + space.species * ROW, space.tables.size - space.species)


cdef void solve_transposed(Workspace space, HybridPaths own, vec* x) noexcept nogil:
    """x becomes Mᵀ·x."""
    cdef const int* start = &space.tables.start[0]
    cdef const int* diagonal = &space.tables.diagonal[0]
    cdef const int* columns = &space.tables.columns[0]
    cdef Py_ssize_t turn, row, k
    space.block.work.solves += 1
    for turn in range(space.tables.size):
        row = space.tables.order[turn]
        for k in range(FOLD):
            x[row * ROW + k] = x[row * ROW + k] * own.factors[diagonal[row] * ROW + k]
        eliminate_column(x, row, own.factors, columns, diagonal[row] + 1, start[row + 1])
    for turn in range(space.tables.size - 1, -1, -1):
        row = space.tables.order[turn]
        eliminate_column(x, row, own.factors, columns, start[row], diagonal[row])


cdef void respond(Workspace space, HybridPaths own, bint bent) noexcept nogil:
    """Sets `change` to φ₁·drive, plus φ₂·bend if `bent`. `stage` is M·(drive + γ·bend)."""
    cdef const vec* drive = space.drive
    cdef const vec* bend = space.bend
    cdef vec* stage = space.stage
    cdef vec* change = space.change
    cdef Py_ssize_t species, at
    for species in range(space.species):
        for at in range(species * ROW, species * ROW + FOLD):
            stage[at] = mul_add(splat(GAMMA), bend[at], drive[at]) if bent else drive[at]
            change[at] = (drive[at] + bend[at] if bent else drive[at]) * GAMMA
    solve(space, own, stage)
    for species in range(space.species):
        for at in range(species * ROW, species * ROW + FOLD):
            change[at] = mul_add(splat(1.0 - GAMMA), stage[at], change[at])
    solve(space, own, change)


cdef inline vec mean_change(Workspace space, Py_ssize_t at) noexcept nogil:
    """Over the step, after `respond`."""
    return mul_add(splat(1.0 - GAMMA), space.stage[at], space.change[at]) * GAMMA


cdef void add_slopes(
    Workspace space, HybridPaths own, vec* rates, const vec* change, const vec* weight
) noexcept nogil:
    """rates += weight × slopes × change."""
    cdef const int* start = &space.tables.slope_start[0]
    cdef const vec* slopes = own.slopes
    cdef vec total[FOLD]
    cdef Py_ssize_t channel, slope, at, k
    for channel in range(space.channels):
        for k in range(FOLD):
            total[k] = splat(0.0)
        for slope in range(start[channel], start[channel + 1]):
            at = space.tables.slope_species[slope] * ROW
            for k in range(FOLD):
                total[k] = mul_add(slopes[slope * ROW + k], change[at + k], total[k])
        for k in range(FOLD):
            rates[channel * ROW + k] = mul_add(weight[k], total[k], rates[channel * ROW + k])


cdef void find_bend(Workspace space, HybridPaths own, const vec* lengths) noexcept nogil:
    """The firings that the slopes miss, at the rates of the step's end: by channel in
    `other_rates`, and by species in `bend`. The end is left in `state`, and its rates in `rates`.
    """
    cdef const vec* origin = own.paths.state
    cdef vec* state = space.state
    cdef vec* missed = space.other_rates
    cdef vec back[FOLD]
    cdef Py_ssize_t row, at, k
    copy_rows(state, origin, space.network.rows)
    for row in range(space.species):
        for at in range(row * ROW, row * ROW + FOLD):
            state[at] = larger(origin[at] + space.change[at], splat(0.0))
            space.bend[at] = state[at] - origin[at]
    for k in range(FOLD):
        at, back[k] = space.network.time_row * ROW + k, -lengths[k]
        state[at] = smaller(origin[at] + lengths[k], splat(space.end))
    rates_at(space, state, space.rates)
    for row in range(space.channels):
        for k in range(FOLD):
            at = row * ROW + k
            missed[at] = keep(
                f.truth(own.leaped[at]), (space.rates[at] - own.origin_rates[at]) * lengths[k]
            )
    add_slopes(space, own, missed, space.bend, back)
    net_changes(space.network, space.bend, missed)
