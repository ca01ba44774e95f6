# Short steps wherever the drift or the noise may reach a trigger.
#
# Each comparison is watched, and not the whole trigger, which may hold only between two of them.

# A step that keeps the fluctuations is shortened within this many deviations of a comparison.
cdef double TRIGGER_DEVIATIONS = 3.2
# The shortest steps, as shares of the grid's.
cdef double TRIGGER_RESOLUTION = 1.0 / 256  # near one comparison
cdef double WINDOW_RESOLUTION = 1e-10  # between two comparisons that one step would pass
cdef double RESOLVED_DECAY = 0.5  # A step of this many decay times keeps a count's fluctuations.
cdef double HALVING_ERROR = 4.0  # of a trial, which about halves the step


cdef void count_flips(Workspace space, vec* flips) noexcept nogil:
    """Count the comparisons that differ between the workspace's state and the step's start."""
    cdef Py_ssize_t count = space.tables.comparisons.outputs, row, k
    cdef vec* now = space.compared + count * ROW
    evaluate(space.block, space.tables.comparisons, space.state, now, FOLD)
    space.block.work.trigger_passes += 1
    for row in range(count):
        for k in range(FOLD):
            flips[k] += f.as_number(differ(now[row * ROW + k], space.compared[row * ROW + k]))


cdef inline vec barrier_within_reach(Workspace space, vec relaxation) noexcept nogil:
    """The largest I for which a deviation of chance exp(−I) may come, with a try in each
    `relaxation` time of the whole run.
    """
    return log_positive((splat(space.span) / relaxation + 1.0) * (1.0 / NEGLIGIBLE_CHANCE))


cdef inline vec own_variance(
    Workspace space, HybridPaths own, Py_ssize_t species, Py_ssize_t k, vec length
) noexcept nogil:
    """The variance that a count's own channels give it within a step."""
    cdef vec tries = mul_add(decay_rate(space, own, species, k), length * 2.0, splat(1.0))
    return space.diffusion[species * ROW + k] * length / tries


cdef void find_excess(Workspace space, HybridPaths own) noexcept nogil:
    """A count also takes over the noise of other fast species. So its whole variance in the longest
    step is summed, by the adjoint of the midpoint steps of fluctuations.pxi.
    """
    cdef Py_ssize_t count = space.tables.watched.shape[0], size = space.tables.jacobian.size
    cdef Py_ssize_t entry, row, change, at, k
    cdef vec longest[FOLD]
    cdef vec lengths[FOLD]
    cdef vec* adjoint
    cdef vec felt
    cdef int below = 0
    clear_rows(own.excess, count)
    for k in range(FOLD):
        longest[k] = smaller(own.reach[k], space.interval[k])
    while find_scales(own, longest, below, lengths):
        factorise(space, own, lengths)
        for entry in range(count):
            adjoint = space.adjoints + entry * size * ROW
            if not below:
                clear_rows(adjoint, size)
                fill(adjoint + space.tables.watched[entry] * ROW, 1.0, FOLD)
            copy_rows(space.stage, adjoint, size)
            solve_transposed(space, own, space.stage)
            for row in range(size):
                for at in range(row * ROW, row * ROW + FOLD):
                    adjoint[at] = space.stage[at] * 2.0 - adjoint[at]
            for row in range(space.channels):
                for k in range(FOLD):
                    at, felt = row * ROW + k, splat(0.0)
                    for change in range(space.channel_start[row], space.channel_start[row + 1]):
                        felt += (
                            space.stage[space.channel_species[change] * ROW + k]
                            * space.channel_change[change]
                        )
                    felt = squared(felt) * own.origin_rates[at] * own.leaped[at]
                    own.excess[entry * ROW + k] += felt * lengths[k]
        below += 1
    clear_rows(space.stage + space.species * ROW, size - space.species)
    for entry in range(count):
        for k in range(FOLD):
            felt = own.excess[entry * ROW + k] * (2.0 * GAMMA * space.block.burst)
            felt = felt / own_variance(space, own, space.tables.watched[entry], k, longest[k])
            own.excess[entry * ROW + k] = pick(less(splat(1.0), felt), felt, splat(1.0))


cdef inline vec reach_of_noise(
    Workspace space, HybridPaths own, Py_ssize_t entry, Py_ssize_t k, vec length
) noexcept nogil:
    """How far noise may move a watched species. If the step damps that noise, then so may all the
    steps of the run. The bound then allows for a gamma distribution's tail, as bursts give.
    """
    cdef Py_ssize_t species = space.tables.watched[entry], at = species * ROW + k
    cdef vec decay = decay_rate(space, own, species, k), barrier, far
    cdef vec variance = own_variance(space, own, species, k, length) * own.excess[entry * ROW + k]
    cdef mask damps = less(splat(RESOLVED_DECAY), decay * length)
    # The noise of single firings shows only in its recent steps.
    variance = larger(variance, squared(own.recent_noise[at] * 0.5))
    barrier = barrier_within_reach(space, splat(0.5) / decay)
    far = barrier * variance / larger(own.paths.state[at], splat(1.0))
    far = (far + root(variance * barrier * 2.0)) * space.tables.watched_together[entry]
    return pick(damps, far, root(variance) * TRIGGER_DEVIATIONS)


cdef void watch_triggers(
    Workspace space, HybridPaths own, const vec* lengths, vec* error
) noexcept nogil:
    """Raise the `error` of a trial whose end is the workspace's state."""
    cdef vec flips[FOLD]
    cdef vec shortest[FOLD]
    cdef vec end[FOLD]
    cdef vec reach[FOLD]
    cdef vec* count
    cdef const vec* origin
    cdef mask near, fine
    cdef bint any_fine = False
    cdef Py_ssize_t entry, species, k
    evaluate(space.block, space.tables.comparisons, own.paths.state, space.compared, FOLD)
    fill(flips, 0.0, FOLD)
    count_flips(space, flips)
    for k in range(FOLD):
        near = less(splat(1.0), flips[k])
        shortest[k] = pick(near, splat(WINDOW_RESOLUTION), splat(TRIGGER_RESOLUTION))
        shortest[k] = shortest[k] * space.interval[k]
    for entry in range(space.tables.watched.shape[0]):
        species = space.tables.watched[entry]
        count, origin = space.state + species * ROW, own.paths.state + species * ROW
        for k in range(FOLD):
            reach[k] = splat(RESOLVED_DECAY) / decay_rate(space, own, species, k)
            shortest[k] = smaller(shortest[k], reach[k])
            reach[k] = reach_of_noise(space, own, entry, k, lengths[k])
            end[k], count[k] = count[k], larger(count[k], origin[k]) + reach[k]
        count_flips(space, flips)
        for k in range(FOLD):
            count[k] = larger(smaller(end[k], origin[k]) - reach[k], splat(0.0))
        count_flips(space, flips)
        copy_rows(count, end, 1)
    for k in range(FOLD):
        near = f.truth(flips[k]) & less(shortest[k], lengths[k])
        fine = near & less(lengths[k], space.interval[k] * TRIGGER_RESOLUTION)
        any_fine |= any_lane(fine)
        near = near & ~fine if own.fine_trials_left < 0 else near
        error[k] = larger(keep(near, splat(HALVING_ERROR)), error[k])
    own.fine_trials_left -= any_fine
    space.block.work.missed_triggers += own.fine_trials_left < 0
