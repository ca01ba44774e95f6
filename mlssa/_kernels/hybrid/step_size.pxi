# Each lane's next step. It is chosen before any of its noise is drawn, so no draw is ever rejected.
#
# A trial without noise finds the `reach` that passes these tests, which are the same on all levels.
# A level then takes 1/split of it. So every error of the step falls from level to level.

# The error of a first-order step, as a share of a count. That of the real step is about a tenth.
cdef double TOLERANCE = 0.02
cdef double MOST_FALL = 0.6  # of a count, so that it turns scarce before it runs out
cdef double MOST_NOISE = 0.3  # of a count, for the standard deviation of a step
# The rate of a single channel may change by this share, or by this many firings.
cdef double MOST_RATE_CHANGE = 0.5
# That of a leaped one may fall by this factor, since the step damps at its first rate and draws its
# noise at a later one.
cdef double MOST_SLOWING = 1.6
# Firings in a step for each molecule. Beyond these its noise is all damped, and is restored later.
cdef double DAMPED_TURNOVER = 30.0
# A smaller pivot means growth, which an L-stable step would damp once it outpaced the step.
cdef double LEAST_PIVOT = 0.7
# Single firings may move a leaped channel's firings by this share of a count, over the split.
cdef double LEEWAY = 0.25
# They may always move its rate by this share, over the root of the split, since a fast channel
# makes up for that to the first order.
cdef double RATE_LEEWAY = 0.15
# A trial with an error under this is only shortened. Another would hold up all the lanes.
cdef double MOST_UNTRIED_ERROR = 2.0
cdef double MOST_FACTOR = 3.0  # by which a step may grow
# Many errors level off on long steps. So only a trial that is within this factor of its limit
# lowers the horizon, and at most halves it. Otherwise it creeps up.
cdef double LIMITING_FACTOR = 1.5
cdef double HORIZON_GROWTH = 1.25
# Towards an observation, steps take half of the time left, down to this much of the fastest mode.
cdef double LAST_STEP_SHARE = 0.5


cdef void predict(Workspace space, HybridPaths own, const vec* lengths) noexcept nogil:
    """The change without noise, for which the factors must be ready."""
    cdef Py_ssize_t species, k
    for species in range(space.moving):
        for k in range(FOLD):
            space.drive[species * ROW + k] = space.drift[species * ROW + k] * lengths[k]
    respond(space, own, False)


cdef inline vec worse(vec error, vec other) noexcept nogil:
    return pick(equal(other, other), larger(error, other), splat(INFINITY))


cdef inline vec growth_error(
    Workspace space, HybridPaths own, Py_ssize_t row, Py_ssize_t k
) noexcept nogil:
    cdef vec pivot = own.factors[space.tables.jacobian.diagonal[row] * ROW + k]
    cdef vec error = larger(pivot - 1.0, splat(0.0)) * (LEAST_PIVOT / (1.0 - LEAST_PIVOT))
    return pick(at_most(splat(0.0), pivot), error, splat(4.0))


cdef mask awaits_a_firing(Workspace space, Py_ssize_t k, vec reach) noexcept nogil:
    """Whether a step is so brief that its drift may pass a jump in a law while no count moves."""
    cdef vec firings = splat(0.0)
    cdef Py_ssize_t row
    if not space.tables.jumps:
        return no_lanes()
    for row in range(space.species):
        firings += space.diffusion[row * ROW + k] * reach
    return less(firings, splat(1.0)) & less(reach, space.interval[k] * TRIGGER_RESOLUTION)


cdef void watch_slowing(
    Workspace space, HybridPaths own, const vec* lengths, vec* error
) noexcept nogil:
    """Raise the `error` of a trial whose last rates are in `rates`."""
    cdef Py_ssize_t entry, at, k
    cdef vec before, after, last, count
    cdef mask slows
    for entry in range(space.tables.consuming.shape[0]):
        for k in range(FOLD):
            at = space.tables.consuming[entry] * ROW + k
            before, after = own.origin_rates[at] * lengths[k], space.rates[at] * lengths[k]
            count = own.leeway[at] * (own.split / LEEWAY)
            slows = less(mul_add(after, splat(MOST_SLOWING), count * TOLERANCE), before)
            # A rate that only goes back to that of the last step had been raised by noise.
            last = own.planned_rates[at] * lengths[k]
            slows &= less(after * sqrt(MOST_SLOWING), last) | less(last * MOST_SLOWING, after)
            slows = slows & less(before, count * (DAMPED_TURNOVER * own.split))
            error[k] = larger(keep(slows, own.leaped[at] * HALVING_ERROR), error[k])


cdef void try_step(Workspace space, HybridPaths own, const vec* lengths, vec* error) noexcept nogil:
    """Each lane's largest error, as a share of what is allowed. It grows as the step's square."""
    cdef vec* local = space.bend
    cdef mask judged[FOLD]
    cdef Py_ssize_t row, at, k
    cdef vec count, decays, spread, jitter, allowed, share, before, after
    space.block.work.trials += 1
    factorise(space, own, lengths)
    predict(space, own, lengths)
    find_bend(space, own, lengths)
    for row in range(space.moving):
        for at in range(row * ROW, row * ROW + FOLD):
            local[at] = mul_add(splat(0.5), local[at], space.change[at] - space.stage[at])
    solve(space, own, local)
    for k in range(FOLD):
        error[k], judged[k] = splat(0.0), ~awaits_a_firing(space, k, lengths[k])
    for row in range(space.species):
        for k in range(FOLD):
            at = row * ROW + k
            count = larger(own.paths.state[at], splat(1.0))
            # What noise does to a fast species is no error, and must not hold the step back.
            decays, spread = decay_rate(space, own, row, k) * lengths[k], root(count)
            jitter = keep(less(splat(1.0), decays), spread)
            allowed = larger(count, space.state[at]) * TOLERANCE + own.recent_noise[at] + jitter
            share = magnitude(local[at]) / mul_add(spread, splat(0.5), allowed)
            error[k] = worse(error[k], keep(judged[k], share))
            share = space.diffusion[at] * lengths[k] / squared((decays + 1.0) * count * MOST_NOISE)
            allowed = count * MOST_FALL + smaller(jitter, space.state[at])
            share = larger(share, -space.change[at] / allowed)
            share = keep(~f.truth(own.averaged[at]), share)
            error[k] = worse(error[k], squared(larger(growth_error(space, own, row, k), share)))
    for row in range(space.channels):
        for k in range(FOLD):
            at = row * ROW + k
            if every_lane(f.truth(own.leaped[at])):
                continue
            before, after = own.origin_rates[at] * lengths[k], space.rates[at] * lengths[k]
            share = (after - before) / ((larger(before, after) + 1.0) * MOST_RATE_CHANGE)
            error[k] = worse(error[k], keep(~f.truth(own.leaped[at]), squared(share)))
    judge_variables(space, own, local, error)
    if not space.tables.jumps:
        watch_slowing(space, own, lengths, error)
    if space.tables.comparisons.outputs:
        watch_triggers(space, own, lengths, error)


cdef inline vec even_step(vec longest, vec left) noexcept nogil:
    """The longest step, up to `longest`, of which a whole number fill the time that is `left`."""
    return left / larger(-round_down(splat(1e-6) - left / longest), splat(1.0))


cdef inline vec free_time(Workspace space, HybridPaths own, Py_ssize_t k) noexcept nogil:
    """Until the next grid point, or until a delayed event falls due."""
    if not space.network.queues:
        return space.left[k]
    return smaller(space.left[k], larger(delayed_wait(space, own, k), splat(SHORTEST_INTERVAL)))


cdef inline vec step_within_reach(Workspace space, HybridPaths own, Py_ssize_t k) noexcept nogil:
    cdef vec until = space.observation - space.end[k]
    cdef vec longest = larger(space.left[k] + until, splat(1.0) / own.fastest[k]) * LAST_STEP_SHARE
    longest = smaller(larger(longest, until * (1.0 + 1e-6)), space.interval[k])
    return even_step(smaller(longest, own.reach[k]) * (1.0 / own.split), free_time(space, own, k))


cdef bint relax_smooth(Workspace space, HybridPaths own, const mask* lanes) noexcept nogil:
    """A trial may have failed only because smooth counts were out of date. So move those to its
    end, and linearise there. Returns whether any moved by much.
    """
    cdef vec least
    cdef mask moves
    cdef mask stale[FOLD]
    cdef Py_ssize_t species, at, k
    for k in range(FOLD):
        stale[k] = no_lanes()
        for species in range(space.species):
            at = species * ROW + k
            moves = less(own.smooth[at] * (MOST_RATE_CHANGE / 2), magnitude(space.change[at]))
            stale[k] |= lanes[k] & moves & f.truth(own.averaged[at])
        for species in range(space.species * any_lane(stale[k])):
            at = species * ROW + k
            moves = stale[k] & less(magnitude(space.change[at]), splat(STURDY_COUNT))
            least = own.smooth[at] * (TOLERANCE - 1.0)  # A long step overshoots a little.
            own.smooth[at] += keep(moves, larger(space.change[at], least))
    if not any_of(stale):
        return False
    restore_counts(space, own)
    rates_at(space, own.paths.state, own.origin_rates)
    linearise(space, own, own.paths.state)
    return True


cdef int choose_lengths(Workspace space, HybridPaths own, const mask* starting) except -1 nogil:
    """Linearise, and set the `length` of these lanes, with its factors and predicted change."""
    cdef vec lengths[FOLD]
    cdef vec error[FOLD]
    cdef vec longest, factor
    cdef mask rejected[FOLD]
    cdef mask shortened = no_lanes()
    cdef Py_ssize_t k, trial
    linearise(space, own, own.paths.state)
    if space.tables.watched.shape[0]:
        find_excess(space, own)
    for trial in range(MOST_REJECTIONS):
        for k in range(FOLD):
            own.length[k] = pick(starting[k], step_within_reach(space, own, k), own.length[k])
            lengths[k] = own.length[k] * own.split
        try_step(space, own, lengths, error)
        for k in range(FOLD):
            rejected[k] = starting[k] & less(splat(MOST_UNTRIED_ERROR), error[k])
        if not any_of(rejected):
            break
        if trial == 0 and own.keeps_means and relax_smooth(space, own, rejected):
            continue
        for k in range(FOLD):
            factor = larger(splat(SAFETY) / root(error[k]), splat(LEAST_FACTOR))
            own.reach[k] = pick(rejected[k], lengths[k] * factor, own.reach[k])
    else:
        for k in range(FOLD):
            fail_if(space.block, own.paths, rejected[k], k, "no_step", 0, splat(0.0))
    for k in range(FOLD):
        factor = splat(SAFETY) / root(error[k])
        # If the grid limited the step, a small error keeps the longer reach.
        longest = larger(own.reach[k], lengths[k] * MOST_FACTOR)
        longest = pick(less(factor, splat(MOST_FACTOR)), lengths[k] * factor, longest)
        own.reach[k] = pick(starting[k], longest, own.reach[k])
        longest = pick(less(splat(LIMITING_FACTOR), factor), splat(HORIZON_GROWTH), splat(0.5))
        longest = smaller(own.horizon[k], space.interval[k] * MOST_FACTOR) * longest
        own.horizon[k] = pick(starting[k], larger(lengths[k] * factor, longest), own.horizon[k])
        rejected[k] = starting[k] & less(splat(1.0), error[k])
        own.length[k] = pick(rejected[k], step_within_reach(space, own, k), own.length[k])
        shortened |= rejected[k]
    if own.keeps_means:  # The trials leave out the residuals, whose relaxing is no error.
        clear_rows(space.extents, space.channels)
        add_residual_rates(space, own, space.extents)
        add_changes(space.network, space.drift, ROW, space.drift, space.extents, ROW, 1.0, FOLD)
    if own.split != 1.0 or any_lane(shortened):
        factorise(space, own, own.length)
    if own.split != 1.0 or any_lane(shortened) or own.keeps_means:
        predict(space, own, own.length)
    return 0
