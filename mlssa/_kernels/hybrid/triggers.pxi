# Short steps wherever the drift or the noise may reach a trigger.
#
# Each comparison is watched, and not the whole trigger, which may hold only between two of them.

# It is watched from this many standard deviations away, and more if a step holds many tries.
cdef double TRIGGER_DEVIATIONS = 3.0
# Of the grid's step: the shortest near one comparison, and between two that one step would pass.
cdef double TRIGGER_RESOLUTION = 1.0 / 256, WINDOW_RESOLUTION = 1e-10
cdef double RESOLVED_DECAY = 0.5  # A step of this many decay times keeps a count's fluctuations.
cdef double NEAR_TRIGGER = 4.0  # as an error, which about halves the step


cdef void count_flips(Workspace space, vec* flips) noexcept nogil:
    """Add the comparisons that are otherwise at the workspace's state than at the step's start."""
    cdef Py_ssize_t count = space.tables.comparisons.outputs, row, k
    cdef vec* now = space.compared + count * ROW
    evaluate(space.block, space.tables.comparisons, space.state, now, FOLD)
    space.block.work.trigger_passes += 1
    for row in range(count):
        for k in range(FOLD):
            flips[k] += f.as_number(differ(now[row * ROW + k], space.compared[row * ROW + k]))


cdef inline vec reach_of_noise(
    Workspace space, HybridPaths own, Py_ssize_t species, Py_ssize_t k, vec length
) noexcept nogil:
    cdef vec tries = mul_add(decay_rate(space, own, species, k), length * 2.0, splat(1.0))
    cdef vec variance = space.diffusion[species * ROW + k] * length / tries
    # Noise that a count takes over from others shows only in its recent steps.
    variance = larger(variance, squared(own.recent_noise[species * ROW + k] * 0.5))
    return root(variance * (log_positive(tries) * 2.0 + TRIGGER_DEVIATIONS * TRIGGER_DEVIATIONS))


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
    cdef mask near
    cdef Py_ssize_t entry, species, k
    evaluate(space.block, space.tables.comparisons, own.paths.state, space.compared, FOLD)
    fill(flips, 0.0, FOLD)
    count_flips(space, flips)
    for k in range(FOLD):
        near = less(splat(1.0), flips[k])
        shortest[k] = pick(near, splat(WINDOW_RESOLUTION), splat(TRIGGER_RESOLUTION))
        shortest[k] = shortest[k] * space.interval
    for entry in range(space.tables.watched.shape[0]):
        species = space.tables.watched[entry]
        count, origin = space.state + species * ROW, own.paths.state + species * ROW
        for k in range(FOLD):
            reach[k] = splat(RESOLVED_DECAY) / decay_rate(space, own, species, k)
            shortest[k] = smaller(shortest[k], reach[k])
            reach[k] = reach_of_noise(space, own, species, k, lengths[k])
            end[k], count[k] = count[k], larger(count[k], origin[k]) + reach[k]
        count_flips(space, flips)
        for k in range(FOLD):
            count[k] = larger(smaller(end[k], origin[k]) - reach[k], splat(0.0))
        count_flips(space, flips)
        copy_rows(count, end, 1)
    for k in range(FOLD):
        near = f.truth(flips[k]) & less(shortest[k], lengths[k])
        error[k] = larger(keep(near, splat(NEAR_TRIGGER)), error[k])
