# The firings of hybrid paths, until the first of a pair's two steps ends.
#
# A channel that either path fires singly has candidates at the larger such rate. A path takes one
# if it falls under its own rate, as in §3.3.2. What a leaping path's rate has above the candidates'
# is drawn at the end, and shared as in §3.3.1. So each path has the same law as it has alone.
#
# Lanes differ widely in their single firings, so those that have any run one at a time.

# Beyond this mean, a draw is that of this mean, stretched: its skew is then under 1e-6.
cdef double LARGEST_MEAN = 1e12
# A step ends after this many single firings, in case a species has turned fast. That costs little.
cdef double MOST_SINGLES = 1024

ctypedef struct Side:
    # One lane of one path. `above` and `below` are contiguous, and the others lie SPAN apart.
    double* above
    double* below
    double* middle
    double* rates
    double* integral
    double* undrawn
    double* firings
    double* firing_times
    double* lowest
    double* highest
    const double* averaged
    const double* factor
    const double* rate_leeway
    const double* most_rate
    const double* leaped
    const double* planned_rates
    const double* leeway
    const double* were_true
    double singles, before, end  # the step's time before the present pass, and its end within it
    double weight  # of the rates at `above`
    double tolerance  # the share by which a leaped rate may change without ending the step
    Py_ssize_t last_single  # the channel of its latest single firing, or -1
    bint fluctuates, exact


@cython.final
cdef class Singles:
    cdef HybridPaths main, partner
    cdef Draws draws
    cdef vec* wait  # for the first candidate
    cdef vec* passed  # the time that this pass takes
    cdef double[:, ::1] states, randoms
    cdef double[::1] candidates, tally  # the latter, of each channel's candidates so far
    cdef int[::1] channels, slot, order
    cdef Py_ssize_t count, drawn
    cdef double most_events

    def __init__(self, Block block, HybridPaths main, HybridPaths partner, double most_events):
        cdef Py_ssize_t channels = block.network.channels
        self.main, self.partner, self.draws = main, partner, Draws(block)
        self.wait, self.passed = block.take(1), block.take(1)
        self.states, self.candidates = np.zeros((4, block.network.rows)), np.zeros(channels + 1)
        self.channels, self.slot = np.zeros((2, channels + 1), np.int32)
        self.randoms, self.drawn = aligned_rows(1, BUFFERED), BUFFERED
        self.tally, self.order = np.zeros(channels + 1), np.arange(channels + 1, dtype=np.int32)
        self.most_events = most_events


cdef inline void add_to(vec* total, vec more) noexcept nogil:
    total[0] += more


cdef inline vec single_rate(HybridPaths own, Py_ssize_t at) noexcept nogil:
    return keep(~f.truth(own.leaped[at]), own.paths.rates[at])


cdef inline vec candidate_rate(Singles singles, Py_ssize_t at, const bint paired) noexcept nogil:
    cdef vec rate = single_rate(singles.main, at)
    return larger(rate, single_rate(singles.partner, at)) if paired else rate


cdef inline int count_firings(Workspace space, Singles singles, const bint paired) except -1 nogil:
    cdef vec total[FOLD]
    cdef vec passed, lost
    cdef Py_ssize_t channel, k
    cdef unsigned int lanes
    fill(total, 0.0, FOLD)
    for channel in range(space.channels):
        for k in range(FOLD):
            total[k] += candidate_rate(singles, channel * ROW + k, paired)
    for k in range(FOLD):
        passed = smaller(singles.main.length[k] - singles.main.elapsed[k], space.left[k])
        if paired:
            passed = smaller(passed, singles.partner.length[k] - singles.partner.elapsed[k])
        singles.passed[k] = keep(less(splat(0.0), space.left[k]), passed)
        if not any_lane(less(splat(0.0), total[k])):
            continue
        singles.wait[k] = exponential(&space.block.generator) * space.block.burst / total[k]
        lanes = lane_bits(less(singles.wait[k], singles.passed[k]))
        while lanes:
            fire_singly(space, singles, k * WIDTH + pop_lane(&lanes), paired)
    draw_leaps(space, singles, paired)
    for k in range(FOLD):
        add_to(&singles.main.elapsed[k], singles.passed[k])
        if paired:
            add_to(&singles.partner.elapsed[k], singles.passed[k])
        # Round-off is judged beside the step, since the last ones may be any share of the interval.
        passed = space.left[k] - singles.passed[k]
        lost = mul_add(singles.main.length[k], splat(1e-12), splat(SHORTEST_INTERVAL))
        space.left[k] = keep(less(lost, passed), passed)
    return 0


cdef inline vec integrate(
    HybridPaths own, Py_ssize_t at, vec candidates, vec passed
) noexcept nogil:
    """Returns the mean of the firings that are left to draw."""
    cdef vec rate = keep(f.truth(passed), own.paths.rates[at]), undrawn = own.undrawn[at]
    own.integral[at], own.undrawn[at] = mul_add(rate, passed, own.integral[at]), splat(0.0)
    return larger(mul_add(larger(rate - candidates, splat(0.0)), passed, undrawn), splat(0.0))


cdef inline void draw_leaps(Workspace space, Singles singles, const bint paired) noexcept nogil:
    cdef Py_ssize_t channel, k, at, own, second = space.channels * FOLD
    cdef vec* means = singles.draws.means
    cdef vec* counts = singles.draws.counts
    cdef vec* first_means = space.rates
    cdef vec* second_means = space.other_rates
    cdef vec candidates, shared, extra, ahead, largest = splat(LARGEST_MEAN)
    cdef double burst = space.block.burst
    for channel in range(space.channels):
        for k in range(FOLD):
            at, own = channel * ROW + k, channel * FOLD + k
            candidates = candidate_rate(singles, at, paired)
            shared = integrate(singles.main, at, candidates, singles.passed[k]) * (1.0 / burst)
            if paired:
                extra = integrate(singles.partner, at, candidates, singles.passed[k])
                shared, second_means[at] = smaller(shared, extra), shared - extra
                means[second + own] = smaller(magnitude(second_means[at]), largest)
            first_means[at], means[own] = shared, smaller(shared, largest)
    draw_poisson(
        &space.block.generator, means, counts, second * (1 + paired), &singles.draws.queue,
        &space.block.work,
    )
    for channel in range(space.channels):
        for k in range(FOLD):
            at, own = channel * ROW + k, channel * FOLD + k
            shared = stretched(counts[own], first_means[at]) * burst
            add_to(&singles.main.firings[at], shared)
            if paired:
                extra = stretched(counts[second + own], magnitude(second_means[at]))
                ahead = keep(less(splat(0.0), second_means[at]), extra)
                add_to(&singles.main.firings[at], ahead)
                add_to(&singles.partner.firings[at], shared + (extra - ahead))


cdef inline vec stretched(vec count, vec mean) noexcept nogil:
    cdef mask large = less(splat(LARGEST_MEAN), mean)
    if not any_lane(large):
        return count
    cdef vec stretch = root(mean * (1.0 / LARGEST_MEAN))
    return pick(large, mul_add(count - LARGEST_MEAN, stretch, mean), count)


cdef inline void load_side(
    Workspace space, Side* side, HybridPaths own, Py_ssize_t lane, double* states
) noexcept nogil:
    cdef const double* deviation = <double*>own.deviation + lane
    cdef double asymmetry = (<double*>own.asymmetry)[lane]
    cdef Py_ssize_t row
    side.above, side.below = states, states + space.network.rows
    side.middle, side.rates = <double*>own.middle + lane, <double*>own.paths.rates + lane
    side.integral, side.undrawn = <double*>own.integral + lane, <double*>own.undrawn + lane
    side.firings, side.leaped = <double*>own.firings + lane, <double*>own.leaped + lane
    side.firing_times = <double*>own.firing_times + lane
    side.averaged, side.factor = <double*>own.averaged + lane, <double*>own.factor + lane
    side.rate_leeway = <double*>own.rate_leeway + lane
    side.most_rate = <double*>own.most_rate + lane
    side.tolerance = RATE_LEEWAY / sqrt(own.split)
    side.lowest, side.highest = <double*>own.lowest + lane, <double*>own.highest + lane
    side.were_true = <double*>own.paths.were_true + lane
    side.planned_rates = <double*>own.planned_rates + lane
    side.leeway, side.before = <double*>own.leeway + lane, (<double*>own.elapsed)[lane]
    side.end = (<double*>own.length)[lane] - side.before
    side.singles = (<double*>own.singles)[lane]
    side.weight = 1.0 / (1.0 + asymmetry * asymmetry) if own.fluctuation else 1.0
    side.fluctuates, side.exact, side.last_single = False, own.paths.exact, -1
    for row in range(space.network.rows):
        side.above[row] = side.below[row] = side.middle[row * SPAN]
    if own.fluctuation:
        for row in range(space.species):
            side.above[row] = max(side.above[row] + deviation[row * SPAN] * asymmetry, 0.0)
            side.below[row] = max(side.below[row] - deviation[row * SPAN] / asymmetry, 0.0)
            if space.tables.jumps and not side.averaged[row * SPAN]:
                side.above[row] = floor(side.above[row] + 0.5)
                side.below[row] = floor(side.below[row] + 0.5)
            side.fluctuates |= deviation[row * SPAN] != 0.0


cdef inline void store_end(Side* side, HybridPaths own, Py_ssize_t lane) noexcept nogil:
    cdef double* length = <double*>own.length + lane
    (<double*>own.singles)[lane] = side.singles
    if side.end < length[0] - side.before:
        (<double*>own.cut)[lane] = max((<double*>own.cut)[lane], length[0])
        (<double*>own.last_single)[lane] = side.last_single
        length[0] = side.before + side.end


cdef inline double lane_candidates(Side* sides, Py_ssize_t at, const bint paired) noexcept nogil:
    cdef double rate = sides[0].rates[at] * (1.0 - sides[0].leaped[at])
    return max(rate, sides[1].rates[at] * (1.0 - sides[1].leaped[at])) if paired else rate


cdef inline double total_of(Singles singles) noexcept nogil:
    cdef double total = 0.0
    cdef Py_ssize_t slot
    for slot in range(singles.count):
        total += singles.candidates[slot]
    return total


cdef void sort_channels(Workspace space, Singles singles) noexcept nogil:
    """One pass of bubble sort, so that the search meets the most frequent channels first."""
    cdef int* order = &singles.order[0]
    cdef Py_ssize_t place
    for place in range(space.channels - 1, 0, -1):
        if singles.tally[order[place]] > singles.tally[order[place - 1]]:
            order[place], order[place - 1] = order[place - 1], order[place]


cdef int refill_randoms(Workspace space, Singles singles) except -1 nogil:
    cdef Py_ssize_t v
    for v in range(BUFFERED // WIDTH):
        row_of(singles.randoms, 0)[v] = exponential(&space.block.generator) * space.block.burst
        row_of(singles.randoms, 1)[v] = fine_uniform(&space.block.generator)
    singles.drawn = 0
    sort_channels(space, singles)
    if space.block.work.events > singles.most_events:
        return fail(space.block, space.block.main, "single_firings", 0, space.block.work.events, 0)
    return check_stop(space.block)


cdef inline int fire_singly(
    Workspace space, Singles singles, Py_ssize_t lane, const bint paired
) except -1 nogil:
    """Run from the lane's first candidate until a step ends. A firing may end one early."""
    cdef Side sides[2]
    cdef double* candidates = &singles.candidates[0]
    cdef double time = (<double*>singles.wait)[lane], end = (<double*>singles.passed)[lane]
    cdef double total, peak, position
    cdef Py_ssize_t channel, slot, count = 0
    load_side(space, &sides[0], singles.main, lane, &singles.states[0, 0])
    if paired:
        load_side(space, &sides[1], singles.partner, lane, &singles.states[2, 0])
    for slot in range(space.channels):
        channel = singles.order[slot]
        singles.slot[channel] = -1
        if not sides[0].leaped[channel * SPAN] or (paired and not sides[1].leaped[channel * SPAN]):
            singles.channels[count], singles.slot[channel] = channel, count
            candidates[count] = lane_candidates(sides, channel * SPAN, paired)
            count += 1
    singles.count = count
    space.block.work.visits += 1
    total = peak = total_of(singles)
    while time < end:
        if singles.drawn == BUFFERED:
            refill_randoms(space, singles)
            total = peak = total_of(singles)
        position = singles.randoms[1, singles.drawn] * total
        for slot in range(count):
            if position < candidates[slot]:
                channel = singles.channels[slot]
                space.block.work.events += 1
                space.block.work.searched += slot
                singles.tally[channel] += 1.0
                if position < sides[0].rates[channel * SPAN]:
                    take(space, singles, sides, 0, channel, lane, time, &total, paired)
                if paired and position < sides[1].rates[channel * SPAN]:
                    take(space, singles, sides, 1, channel, lane, time, &total, paired)
                break
            position -= candidates[slot]
        peak = max(peak, total)
        if not total * LARGEST_FALL > peak:
            total = peak = total_of(singles)
        end = min(end, min(sides[0].end, sides[1].end) if paired else sides[0].end)
        time += singles.randoms[0, singles.drawn] / total
        singles.drawn += 1
    (<double*>singles.passed)[lane] = end
    store_end(&sides[0], singles.main, lane)
    if paired:
        store_end(&sides[1], singles.partner, lane)
    return 0


cdef inline int take(
    Workspace space, Singles singles, Side* sides, const int which, Py_ssize_t channel,
    Py_ssize_t lane, double time, double* total, const bint paired,
) except -1 nogil:
    """One path takes a candidate. If it leaps that channel, it only counts the firing."""
    cdef Side* side = sides + which
    cdef const int* scripts = &space.tables.graph.scripts[0]
    cdef const int* script = scripts + space.tables.graph.script_start[channel]
    cdef const int* last = scripts + space.tables.graph.script_start[channel + 1]
    cdef double size = 1.0, change, count, rate, below
    cdef Py_ssize_t at
    if space.block.bursting:
        size = hybrid_burst(space, side, channel)
    side.firings[channel * SPAN] += size
    if side.leaped[channel * SPAN]:
        return 0
    side.firing_times[channel * SPAN] += size * (side.before + time)
    side.singles, side.last_single = side.singles + 1.0, channel
    if side.singles == MOST_SINGLES and not side.exact:
        side.end = time
    while script[0] >= 0:
        at, change = script[0] * SPAN, script[1] * size
        if side.averaged[at]:  # The laws feel this only in the next step, once it has relaxed.
            side.lowest[at] -= change
            side.highest[at] -= change
            count = 0.0
        else:
            side.above[script[0]] = max(side.above[script[0]] + change, 0.0)
            side.below[script[0]] = max(side.below[script[0]] + change, 0.0)
            count = side.middle[at] = side.middle[at] + change
        if not (side.exact or side.lowest[at] < count < side.highest[at]):
            side.end = time
        script += 2
    if space.tables.graph.moves_trigger[channel]:
        space.block.work.trigger_passes += 1
        if lane_triggers_changed(space.block, <vec*>(side.middle - lane), side.were_true, lane):
            side.end = time
            return 0
    script += 1
    space.block.work.law_updates += (last - script) * (1 + side.fluctuates)
    while script < last:
        rate = one_rate(space, script[0], side.above)
        if side.fluctuates:
            below = max(one_rate(space, script[0], side.below), 0.0)
            rate = below + side.weight * (max(rate, 0.0) - below)
        if not 0.0 <= rate < INFINITY:
            # The next step begins at this state, and judges the rate there.
            side.end = time
            return 0
        if rate > side.most_rate[script[0] * SPAN]:
            side.end = time
        rate *= side.factor[script[0] * SPAN]
        set_rate(singles, sides, which, script[0], rate, time, total, paired)
        script += 1
    return 0


cdef inline void set_rate(
    Singles singles, Side* sides, const int which, Py_ssize_t channel, double rate, double time,
    double* total, const bint paired,
) noexcept nogil:
    """An integral is kept less its rate × the time, which `integrate` adds at the end."""
    cdef Side* side = sides + which
    cdef Side* other = sides + (1 - which)
    cdef Py_ssize_t at = channel * SPAN, slot = singles.slot[channel]
    cdef double was = side.rates[at], before = 0.0, after = 0.0, strayed, pace
    side.integral[at] += (was - rate) * time
    side.rates[at] = rate
    if slot >= 0:
        before, after = singles.candidates[slot], lane_candidates(sides, at, paired)
        singles.candidates[slot] = after
        total[0] += after - before
        if paired and other.leaped[at]:
            other.undrawn[at] += time * (
                max(other.rates[at] - before, 0.0) - max(other.rates[at] - after, 0.0)
            )
    if side.leaped[at]:
        side.undrawn[at] += (max(was - before, 0.0) - max(rate - after, 0.0)) * time
        strayed = side.integral[at] - side.planned_rates[at] * side.before
        pace = rate - side.planned_rates[at]
        if fabs(pace) > side.rate_leeway[at]:
            side.end = time
        elif fabs(pace) <= side.planned_rates[at] * side.tolerance:
            return
        elif fabs(strayed + pace * side.end) > side.leeway[at]:
            side.end = max(time, min(side.end, (copysign(side.leeway[at], pace) - strayed) / pace))


cdef double hybrid_burst(Workspace space, Side* side, Py_ssize_t channel) noexcept nogil:
    """As `burst_size`, but an averaged species has what its limits allow, or one firing's worth."""
    cdef double size = space.block.burst, change, count
    cdef Py_ssize_t entry, at
    for entry in range(space.channel_start[channel], space.channel_start[channel + 1]):
        at, change = space.channel_species[entry] * SPAN, space.channel_change[entry]
        count = max(-side.lowest[at], -change) if side.averaged[at] else side.middle[at]
        if change < 0.0:
            size = min(size, floor(count / -change))
    return size


cdef inline double one_rate(
    Workspace space, Py_ssize_t channel, const double* state
) noexcept nogil:
    cdef const Law* law = &space.tables.graph.laws[channel]
    if law.shape < 0 or space.network.laws.single_kernel:
        return rate_of(space.block, law, state)
    return interpret_one(
        space.network.laws, &space.tables.places[channel, 0], state, row_of(space.block.scratch, 0)
    )
