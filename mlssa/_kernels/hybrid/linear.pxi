# The leaped channels' linearisation, and the L-stable step along it, across lanes.
#
# With M = (I − γhJ)⁻¹, φ₁ = γM + (1 − γ)M² and φ₂ = γM + γ(1 − γ)M² stand for (e^hJ − 1)/hJ and
# (φ₁ − 1)/hJ. A constant drive v moves the state by φ₁v, and one that rises from 0 to u by φ₂u.

cdef extern from *:
    const double GAMMA "0.29289321881345248"  # 1 − 1/√2, for the second order

# A share of a count. The step has its order with any Jacobian, so only round-off matters here.
cdef double DIFFERENCE = 1e-6
cdef double LONGEST_SCALE = 1.0 / 48  # of a step. A ladder's third level resolves the slower modes.


cdef inline void rates_at(Workspace space, const vec* state, vec* rates) noexcept nogil:
    """For a state that no path need reach, so rates that are negative or NaN count as zero."""
    cdef Py_ssize_t channel, k
    evaluate(space.block, space.network.laws, state, rates, FOLD)
    space.block.work.law_passes += 1
    for channel in range(space.channels):
        for k in range(FOLD):
            rates[channel * ROW + k] = larger(rates[channel * ROW + k], splat(0.0))


cdef void begin_differences(
    Workspace space, HybridPaths own, const vec* state, double way
) noexcept nogil:
    """Copy the `state` to the workspace, and put each unknown's step in `drive`."""
    cdef Py_ssize_t row, at
    cdef vec step
    copy_rows(space.state, state, space.network.rows)
    for row in range(space.species):
        for at in range(row * ROW, row * ROW + FOLD):
            step = keep(~f.truth(own.scarce[at]), state[at] * way)
            space.drive[at] = pick(f.truth(own.averaged[at]), splat(1.0), step) * DIFFERENCE
    for row in range(space.species, space.moving):
        for at in range(row * ROW, row * ROW + FOLD):
            space.drive[at] = variable_size(space, row, state[at]) * (way * DIFFERENCE)


cdef void differentiate_laws(
    Workspace space, HybridPaths own, const vec* state, double way
) noexcept nogil:
    """The slopes of the leaped channels by the abundant species.

    A second pass, the other `way`, keeps the smaller slope, so that a jump is not taken for one.
    """
    begin_differences(space, own, state, way)
    cdef Differences by = Differences(
        state=space.state, start=state, steps=space.drive, before=own.origin_rates,
        after=space.rates, least=0.0, weights=own.leaped, keeps_smaller=way < 0.0,
    )
    space.block.work.law_passes += find_slopes(
        space.block, space.network.laws, space.tables.jacobian, by, own.slopes, ROW, FOLD
    )


cdef void linearise(Workspace space, HybridPaths own, const vec* state) noexcept nogil:
    """The Jacobian, and in the workspace each count's drift and diffusion. `origin_rates` must be
    those of this state.
    """
    cdef vec drift[FOLD]
    cdef vec diffusion[FOLD]
    cdef vec change, flux
    cdef Py_ssize_t entry, species, at, k
    differentiate_laws(space, own, state, 1.0)
    if space.tables.jumps:
        differentiate_laws(space, own, state, -1.0)
    clear_rows(own.jacobian, space.tables.jacobian.columns.shape[0])
    add_terms(space.tables.jacobian, own.slopes, own.jacobian, ROW, FOLD)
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
    if space.flows:
        linearise_flows(space, own, state)


cdef inline vec decay_rate(
    Workspace space, HybridPaths own, Py_ssize_t species, Py_ssize_t k
) noexcept nogil:
    return larger(-own.jacobian[space.tables.jacobian.diagonal[species] * ROW + k], splat(0.0))


cdef inline mask is_unresolved(
    Workspace space, HybridPaths own, Py_ssize_t row, Py_ssize_t k
) noexcept nogil:
    """Whether all the levels of a usual ladder damp its fluctuations."""
    return less(splat(1.0 / LONGEST_SCALE), decay_rate(space, own, row, k) * space.interval[k])


cdef void factorise(Workspace space, HybridPaths own, const vec* lengths) noexcept nogil:
    """Factorise I − γ·lengths·J."""
    cdef Py_ssize_t k
    space.block.work.factorisations += 1
    for k in range(FOLD):
        own.shift[k] = lengths[k] * GAMMA
    factorise_lanes(space.tables.jacobian, own.jacobian, lengths, GAMMA, own.factors, ROW, FOLD)


cdef void solve(Workspace space, HybridPaths own, vec* x) noexcept nogil:
    """x becomes M·x."""
    space.block.work.solves += 1
    solve_lanes(space.tables.jacobian, own.factors, x, ROW, FOLD)
    clear_rows(x + space.moving * ROW, space.tables.jacobian.size - space.moving)


cdef inline void eliminate_column(
    vec* x, Py_ssize_t row, const vec* entries, const int* columns, int first, int last
) noexcept nogil:
    cdef Py_ssize_t at, k
    for at in range(first, last):
        for k in range(FOLD):
            x[columns[at] * ROW + k] -= entries[at * ROW + k] * x[row * ROW + k]


cdef void solve_transposed(Workspace space, HybridPaths own, vec* x) noexcept nogil:
    """x becomes Mᵀ·x."""
    cdef const int* start = &space.tables.jacobian.start[0]
    cdef const int* diagonal = &space.tables.jacobian.diagonal[0]
    cdef const int* columns = &space.tables.jacobian.columns[0]
    cdef Py_ssize_t turn, row, k
    space.block.work.solves += 1
    for turn in range(space.tables.jacobian.size):
        row = space.tables.jacobian.order[turn]
        for k in range(FOLD):
            x[row * ROW + k] = x[row * ROW + k] * own.factors[diagonal[row] * ROW + k]
        eliminate_column(x, row, own.factors, columns, diagonal[row] + 1, start[row + 1])
    for turn in range(space.tables.jacobian.size - 1, -1, -1):
        row = space.tables.jacobian.order[turn]
        eliminate_column(x, row, own.factors, columns, start[row], diagonal[row])


cdef void respond(Workspace space, HybridPaths own, bint bent) noexcept nogil:
    """Sets `change` to φ₁·drive, plus φ₂·bend if `bent`. `stage` is M·(drive + γ·bend)."""
    cdef const vec* drive = space.drive
    cdef const vec* bend = space.bend
    cdef vec* stage = space.stage
    cdef vec* change = space.change
    cdef Py_ssize_t species, at
    for species in range(space.moving):
        for at in range(species * ROW, species * ROW + FOLD):
            stage[at] = mul_add(splat(GAMMA), bend[at], drive[at]) if bent else drive[at]
            change[at] = (drive[at] + bend[at] if bent else drive[at]) * GAMMA
    solve(space, own, stage)
    for species in range(space.moving):
        for at in range(species * ROW, species * ROW + FOLD):
            change[at] = mul_add(splat(1.0 - GAMMA), stage[at], change[at])
    solve(space, own, change)


cdef inline vec mean_change(Workspace space, Py_ssize_t at) noexcept nogil:
    """A count's mean change over the step. `respond` must have been called."""
    return mul_add(splat(1.0 - GAMMA), space.stage[at], space.change[at]) * GAMMA


cdef inline void add_slopes(
    Workspace space, HybridPaths own, vec* rates, const vec* change, const vec* weight
) noexcept nogil:
    add_products(space.tables.jacobian, own.slopes, rates, change, weight)


cdef void add_products(
    LaneJacobian tables, const vec* slopes, vec* rates, const vec* change, const vec* weight
) noexcept nogil:
    """rates += weight × slopes × change."""
    cdef const int* start = &tables.slope_start[0]
    cdef vec total[FOLD]
    cdef Py_ssize_t channel, slope, at, k
    for channel in range(tables.slope_start.shape[0] - 1):
        for k in range(FOLD):
            total[k] = splat(0.0)
        for slope in range(start[channel], start[channel + 1]):
            at = tables.slope_column[slope] * ROW
            for k in range(FOLD):
                total[k] = mul_add(slopes[slope * ROW + k], change[at + k], total[k])
        for k in range(FOLD):
            rates[channel * ROW + k] = mul_add(weight[k], total[k], rates[channel * ROW + k])


cdef void add_residual_rates(Workspace space, HybridPaths own, vec* rates) noexcept nogil:
    cdef vec one[FOLD]
    fill(one, 1.0, FOLD)
    add_slopes(space, own, rates, own.residual, one)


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
    for row in range(space.species, space.moving):
        for at in range(row * ROW, row * ROW + FOLD):
            state[at], space.bend[at] = origin[at] + space.change[at], space.change[at]
    for k in range(FOLD):
        at, back[k] = space.network.time_row * ROW + k, -lengths[k]
        state[at] = smaller(origin[at] + lengths[k], space.end[k])
    rates_at(space, state, space.rates)
    for row in range(space.channels):
        for k in range(FOLD):
            at = row * ROW + k
            missed[at] = keep(
                f.truth(own.leaped[at]), (space.rates[at] - own.origin_rates[at]) * lengths[k]
            )
    add_slopes(space, own, missed, space.bend, back)
    if space.flows:
        bend_flows(space, own, lengths)
    net_changes(space.network, space.bend, missed)
