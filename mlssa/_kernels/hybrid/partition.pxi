# Which species are scarce and which channels leap, and the way back to whole counts.
#
# A species is scarce under the path's threshold. One that turns over very fast is scarce only under
# the least threshold: firing it singly would be slow, and fluctuations.pxi gives its noise. One
# that is averaged is not scarce at any count.
#
# Only whole firings are ever added or taken back, so conservation laws hold exactly, unless an
# overdraft can be repaired in no other way.

# A scarce species stays so up to this multiple of the threshold, since each return adds the noise
# of rounding.
cdef double RELEASE = 1.5
cdef double OUTGROWN = 2.0  # the multiple at which its step is cut short
# Firings that use up a species in a step, if it is to be averaged. Fewer cost less than the step.
cdef double LEAST_USE = 16.0
# An averaged species relaxes this many times in a step. So in one that is as many times too short,
# it still loses most of its residual.
cdef double LEAST_RELAXING = 4.0
cdef double LEAST_TURNOVER = 100.0  # firings in a step, which leave a count a noise of a fifth
# Where single firings make this share of a count's changes, and outnumber it in a step, leaping the
# rest would only get steps cut short. It is then scarce up to the sturdy count.
cdef double LEAST_FORCED_SHARE = 0.25
cdef double MOST_FORCING = 600.0  # firings in a step. A faster species is better left to averaging.
cdef double STURDY_COUNT = 72.0  # One molecule hardly changes the rates of such a count.
cdef double LEAST_REPAIRING_SHARE = 0.02  # of the fastest consumer's rate; under it, one is slow
cdef enum:
    REPAIRS = 128  # rounds of taking back firings, each of which may overdraw their products
    NEAREST_SWEEPS = 2  # over the channels; a third seldom moves a count


cdef inline mask is_low(HybridPaths own, vec count) noexcept nogil:
    return less(count, splat(own.least_threshold))


cdef void choose_thresholds(Workspace space, HybridPaths own, const mask* ending) noexcept nogil:
    """As a step ends. A species is not fast while steps are so short that their noise would swamp
    a low count.
    """
    cdef vec* turnover = space.stage
    cdef vec threshold, total, most, length, forced
    cdef mask with_means, held, strays
    cdef double burst = space.block.burst
    cdef Py_ssize_t row, at, k
    for k in range(FOLD):
        length = allowed_length(space, own, k) * (1.0 / burst)
        with_means = f.truth(own.mean_steps[k])
        for row in range(space.species):
            total = summed(space, own.paths.rates, row, k)
            if own.keeps_means:
                total = pick(with_means, summed(space, own.mean_rates, row, k), total)
            turnover[row * ROW + k] = total * length
        if own.keeps_means:
            find_forced_rates(space, own, k)
        for row in range(space.species):
            at = row * ROW + k
            most = mul_add(own.scarce[at], splat(RELEASE - 1.0), splat(1.0)) * LEAST_TURNOVER
            threshold = splat(own.threshold * burst)
            threshold = pick(less(most, turnover[at]), splat(own.least_threshold), threshold)
            if own.keeps_means:
                forced = keep(with_means, summed(space, space.extents, row, k) * length)
                most = larger(turnover[at] * LEAST_FORCED_SHARE, own.paths.state[at])
                # A fast count that strays up soon comes back, so its mean decides.
                held = less(own.mean_counts[at], threshold * RELEASE)
                strays = falls_while_slowed(space, own, own.paths.rates, row, k)
                held &= with_means & f.truth(own.scarce[at])
                held &= less(splat(LEAST_TURNOVER), turnover[at])
                # Each grid point frees a forced count, in case its neighbours can then be averaged.
                held |= less(most, forced) & f.truth(space.left[k])
                threshold = larger(threshold, keep(held | strays, splat(STURDY_COUNT)))
            threshold *= space.tables.scarcity[row]
            own.thresholds[at] = pick(ending[k], threshold, own.thresholds[at])


cdef void find_forced_rates(Workspace space, HybridPaths own, Py_ssize_t k) noexcept nogil:
    """Put in `extents` the mean rates of the channels that change a low, scarce species which
    is not very fast. The firings of each species in a step are in `stage`.
    """
    cdef mask forced, low
    cdef Py_ssize_t channel, entry, at
    for channel in range(space.channels):
        forced = no_lanes()
        for entry in range(space.channel_start[channel], space.channel_start[channel + 1]):
            at = space.channel_species[entry] * ROW + k
            low = f.truth(own.scarce[at]) & is_low(own, own.mean_counts[at])
            forced |= low & less(space.stage[at], splat(MOST_FORCING))
        space.extents[channel * ROW + k] = keep(forced, own.mean_rates[channel * ROW + k])


cdef void restore_counts(Workspace space, HybridPaths own) noexcept nogil:
    cdef vec* state = own.paths.state
    cdef Py_ssize_t species, at
    add_changes(space.network, state, ROW, own.whole, own.fraction, ROW, 1.0, FOLD)
    for species in range(space.species * own.keeps_means):
        for at in range(species * ROW, species * ROW + FOLD):
            own.residual[at] = keep(f.truth(own.averaged[at]), state[at] - own.smooth[at])
            state[at] = pick(f.truth(own.averaged[at]), own.smooth[at], state[at])


cdef bint mark_scarce(Workspace space, HybridPaths own) noexcept nogil:
    """Returns whether any species changed sides, or is overdrawn."""
    cdef const vec* state = own.paths.state
    cdef mask changed = no_lanes()
    cdef vec now
    cdef Py_ssize_t species, at, k
    for species in range(space.species):
        for k in range(FOLD):
            at = species * ROW + k
            now = own.thresholds[at]
            now = f.as_number(less(state[at], pick(f.truth(own.scarce[at]), now * RELEASE, now)))
            now = now * (1.0 - own.averaged[at])
            changed = changed | differ(now, own.scarce[at]) | less(state[at], splat(0.0))
            own.scarce[at] = now
    return any_lane(changed)


cdef void mark_leaped(Workspace space, HybridPaths own) noexcept nogil:
    cdef Py_ssize_t channel, entry, at, k
    for channel in range(space.channels):
        for k in range(FOLD):
            own.leaped[channel * ROW + k] = 1.0 - own.slow[channel * ROW + k]
        for entry in range(space.channel_start[channel], space.channel_start[channel + 1]):
            at = space.channel_species[entry] * ROW
            for k in range(FOLD):
                own.leaped[channel * ROW + k] *= 1.0 - own.scarce[at + k]


cdef void partition(Workspace space, HybridPaths own) noexcept nogil:
    """It changes nothing in a lane whose counts are as at the last call."""
    while mark_scarce(space, own):
        mark_leaped(space, own)
        round_fractions(space, own, NO_LANES)


cdef void round_fractions(Workspace space, HybridPaths own, const mask* wholly) noexcept nogil:
    """Round the fractions of the channels that fire singly, and of all channels in the lanes
    `wholly`. Rounding at random keeps the mean.
    """
    cdef Py_ssize_t channel, at, k
    cdef mask due
    cdef vec fraction
    space.block.work.roundings += 1
    for channel in range(space.channels):
        for k in range(FOLD):
            at = channel * ROW + k
            due = wholly[k] | ~f.truth(own.leaped[at])
            fraction = space.extents[at] = keep(due, own.fraction[at])
            if any_lane(f.truth(fraction)):
                space.extents[at] = round_down(fraction + open_uniform(&space.block.generator))
                space.extents[at] = keep(f.truth(fraction), space.extents[at])
                own.fraction[at] -= fraction
    add_changes(space.network, own.whole, ROW, own.whole, space.extents, ROW, 1.0, FOLD)
    restore_counts(space, own)
    repair_overdrafts(space, own)


cdef void repair_overdrafts(Workspace space, HybridPaths own) noexcept nogil:
    cdef Py_ssize_t species, k
    cdef unsigned int lanes
    cdef bint any_short
    cdef int round_
    for round_ in range(REPAIRS + 1):
        any_short = False
        for species in range(space.species):
            for k in range(FOLD):
                lanes = lane_bits(less(own.paths.state[species * ROW + k], splat(0.0)))
                while lanes:
                    take_back(space, own, species, k * WIDTH + pop_lane(&lanes), round_)
                    any_short = True
        if not any_short:
            return
        space.block.work.overdrafts += 1
        restore_counts(space, own)


cdef double spare_firings(
    Workspace space, const double* state, Py_ssize_t channel, double way
) noexcept nogil:
    """How often a channel can fire that `way`, 1 or -1, without overdrawing a count."""
    cdef double spare = INFINITY, change
    cdef Py_ssize_t entry
    for entry in range(space.channel_start[channel], space.channel_start[channel + 1]):
        change = way * space.channel_change[entry]
        if change < 0.0:
            spare = min(spare, floor(state[space.channel_species[entry] * SPAN] / -change))
    return spare


cdef void take_back(
    Workspace space, HybridPaths own, Py_ssize_t species, Py_ssize_t lane, int round_
) noexcept nogil:
    """Undo firings of the fastest consumer that can spare some. A maker fires only if there is no
    consumer. A slow channel would pass the overdraft on to a slow total, so it serves only late.
    """
    cdef double* whole = <double*>own.whole + lane
    cdef const double* state = <double*>own.paths.state + lane
    cdef const double* rates = <double*>own.planned_rates + lane
    cdef double lack = -floor(state[species * SPAN]), least = 0.0, best_score = -1.0, firings = 0.0
    cdef double change, way, needed, spare, score
    cdef Py_ssize_t first = space.species_start[species], last = space.species_start[species + 1]
    cdef Py_ssize_t entry, channel, chosen = -1
    cdef int rank, best_rank = 0
    for entry in range(first, last * (round_ < REPAIRS // 2)):
        if space.species_change[entry] < 0.0:
            least = max(least, rates[space.species_channel[entry] * SPAN] * LEAST_REPAIRING_SHARE)
    for entry in range(first, last):
        channel, change = space.species_channel[entry], space.species_change[entry]
        way, needed = copysign(1.0, change), -floor(-lack / fabs(change))
        spare = spare_firings(space, state, channel, way)
        rank = 4 * (change < 0.0) + 2 * (rates[channel * SPAN] >= least) + (spare > 0.0)
        # Where none can spare any, always taking the fastest could hand the overdraft to and fro.
        score = rates[channel * SPAN] if spare > 0.0 or not round_ else keyed_uniform(round_, entry)
        if rank > best_rank or (rank == best_rank and score > best_score):
            best_rank, best_score, chosen = rank, score, channel
            firings = way * (min(needed, spare) if spare > 0.0 else needed)
    if chosen < 0 or round_ == REPAIRS:
        whole[species * SPAN] += lack
    else:
        add_firings(space.block, chosen, firings, whole, SPAN)


cdef void show_nearest_counts(Workspace space, HybridPaths own) noexcept nogil:
    """Set the nearest whole counts for an observation, until `restore_counts` undoes that.
    Rounding each channel on its own would add variance.
    """
    cdef vec* state = own.paths.state
    cdef vec* gap = space.change
    cdef Py_ssize_t _sweep, channel, entry, first, last, at, k
    cdef vec along, firings
    cdef double norm
    net_changes(space.network, gap, own.fraction)
    copy_rows(state, own.whole, space.species)
    for _sweep in range(NEAREST_SWEEPS):
        for channel in range(space.channels):
            first, last = space.channel_start[channel], space.channel_start[channel + 1]
            for k in range(FOLD):
                along, norm = splat(0.0), 0.0
                for entry in range(first, last):
                    at = space.channel_species[entry] * ROW + k
                    along += gap[at] * space.channel_change[entry]
                    norm += space.channel_change[entry] * space.channel_change[entry]
                firings = nearest(along * (1.0 / max(norm, 1.0))) * own.leaped[channel * ROW + k]
                for entry in range(first, last):
                    at = space.channel_species[entry] * ROW + k
                    gap[at] -= firings * space.channel_change[entry]
                    state[at] += firings * space.channel_change[entry]
    for entry in range(space.species):
        for at in range(entry * ROW, entry * ROW + FOLD):
            state[at] = larger(state[at], splat(0.0))
