# Find the states that probability is likely to reach, and those that it could reach at all.

cdef enum:
    BUCKETS = 2048  # one for each binary exponent
    SEARCH_LANES = 16  # With more, states would be taken too far out of turn.
    POLLED_STATES = 1 << 14  # take some milliseconds

# What the rates of a state say about each channel's jump.
cdef enum:
    FORWARD, BACK  # the rates of progress in its direction, and against it
    ENDING, RARITY  # the rate at which an unusual excess of a catalyst ends, and its multiple
    MOST  # the highest ratio of occupancies
    SUMS

cdef double LEAST_ENTRY = 1e-280  # stands for 0 in probabilities, since subnormal numbers are slow


ctypedef struct Label:
    uint64_t key
    double occupancy  # the time that a path is guessed to spend in the state
    double least, supply  # its own occupancy as a seed, and the flow that its parent sends
    double late  # the share of the horizon that had passed at its origin
    int origin, channel  # the seed that it stems from, and its parent's jump, or -1 once checked
    int depth  # the jumps from that seed
    int bucket, previous, following  # its place in the queue; the bucket is -1 once it is done


cdef inline void join_queue(Label* labels, int* heads, int state) noexcept nogil:
    if not labels[state].occupancy > 0:  # A guess that overflowed must not index past the buckets.
        labels[state].occupancy = 0.0
    cdef int bucket = (<uint64_t*>&labels[state].occupancy)[0] >> 52
    labels[state].bucket, labels[state].previous = bucket, -1
    labels[state].following = heads[bucket]
    if heads[bucket] >= 0:
        labels[heads[bucket]].previous = state
    heads[bucket] = state


cdef inline void leave_queue(Label* labels, int* heads, int state) noexcept nogil:
    cdef int previous = labels[state].previous, following = labels[state].following
    if previous >= 0:
        labels[previous].following = following
    else:
        heads[labels[state].bucket] = following
    if following >= 0:
        labels[following].previous = previous
    labels[state].bucket = -1


@cython.final
cdef class Search:
    """Dijkstra's search, for the states with the largest guessed occupancy.

    As in a chain of births and deaths, a jump multiplies the occupancy by the rate of progress in
    its direction over the rate against it. A journey also has to be made within the `horizon`.

    directions: channels × columns. Each measures progress in units of its own channel's jump.
    usual: for each channel, the highest rate that is not unusual.
    ends: channels × channels: whether the second takes away a catalyst of the first.
    reach: has the `horizon`; the `ample` occupancy, from which every jump is followed, however
        rare; whether it `trusts_seeds`, so that no guess overrules their own occupancies; and the
        `depth` in jumps, past which every guess falls ever faster.
    """

    cdef Transitions jumps
    cdef double[:, ::1] states
    cdef Py_ssize_t size
    cdef int[::1] slots
    cdef int shift
    cdef const unsigned char[::1] is_count
    cdef uint64_t[::1] factors, steps
    cdef const double[:, ::1] directions, progress, overlap
    cdef double[:, :, ::1] sums
    cdef const double[::1] usual
    cdef const unsigned char[:, ::1] ends
    cdef double horizon, ample, depth
    cdef bint trusts_seeds
    cdef Label[::1] labels
    cdef int heads[BUCKETS]
    cdef double[::1] out

    def __init__(self, Transitions jumps, directions, usual, ends, reach):
        self.jumps, self.directions, self.horizon = jumps, directions, reach.horizon
        self.ample, self.trusts_seeds, self.depth = reach.ample, reach.trusts_seeds, reach.depth
        self.usual, self.ends = usual, ends
        self.progress = directions @ np.asarray(jumps.changes).T
        self.out, self.sums = np.empty(jumps.width), np.empty((jumps.channels, SUMS, SEARCH_LANES))
        overlap = np.asarray(jumps.changes) @ np.asarray(jumps.changes).T
        self.overlap = overlap / overlap.diagonal()[:, None]
        self.is_count = np.any(jumps.changes, axis=0).view(np.uint8)
        self.factors = np.array([mixed(1, column) | 1 for column in range(jumps.width)], np.uint64)
        self.steps = np.array(jumps.changes, np.int64).view(np.uint64) @ self.factors

    def run(self, seeds, const double[::1] occupancy, double least_flow, Py_ssize_t most, poll):
        """The distinct `seeds`, followed by the states into which at least `least_flow` is guessed
        to pass, up to `most` in all. Returns them, and whether none was left out.
        """
        self.states = states = np.empty((most, self.jumps.width))
        states[:len(seeds)], self.size = seeds, len(seeds)
        self.shift = 64 - int(most + most // 2).bit_length()
        self.slots = np.full(1ULL << (64 - self.shift), -1, np.int32)
        self.labels = np.empty(most, LABEL_TYPE)
        cdef Label* labels = &self.labels[0]
        cdef int taken[SEARCH_LANES]
        cdef int state, top = BUCKETS - 1
        cdef Py_ssize_t count, lane, rounds = 0
        cdef bint whole = True
        memset(self.heads, -1, sizeof(self.heads))
        for state in range(self.size):
            labels[state].key = self.key_of(&self.states[state, 0])
            self.slot_of(labels[state].key)[0] = state
            labels[state].occupancy = labels[state].least = occupancy[state]
            labels[state].origin, labels[state].channel, labels[state].late = state, -1, 0.0
            labels[state].depth = 0
            join_queue(labels, self.heads, state)
        while whole and top >= 0:
            count = 0
            while count < SEARCH_LANES and (state := self.heads[top]) >= 0:
                leave_queue(labels, self.heads, state)
                taken[count], self.jumps.loaded[count] = state, &self.states[state, 0]
                count += 1
            if not count:
                top -= 1
                continue
            if not (rounds := rounds + 1) % (POLLED_STATES // SEARCH_LANES):
                poll()
            self.jumps.prepare(count)
            self.weigh(count)
            for lane in range(count):
                if self.keeps_its_turn(taken[lane], lane, top):
                    whole &= self.expand(taken[lane], lane, least_flow)
        return states[:self.size], whole

    cdef inline uint64_t key_of(self, const double* state) noexcept nogil:
        """It is linear in the counts, so that a jump only adds its channel's step. Two states
        hardly ever share a key; then one is not found, and what flows there counts as lost.
        """
        cdef uint64_t key = 0
        cdef Py_ssize_t column
        for column in range(self.jumps.width):
            if self.is_count[column]:
                key += self.factors[column] * <uint64_t><int64_t>state[column]
            else:
                key += mixed(self.factors[column], (<uint64_t*>state)[column])
        return key

    cdef inline int* slot_of(self, uint64_t key) noexcept nogil:
        """It has the number of the state with that key, or -1."""
        cdef uint64_t place = (key ^ (key >> 29)) * 0x9e3779b97f4a7c15ULL >> self.shift
        while self.slots[place] >= 0 and self.labels[self.slots[place]].key != key:
            place = (place + 1) & (self.slots.shape[0] - 1)
        return &self.slots[place]

    cdef inline void weigh(self, Py_ssize_t count) noexcept nogil:
        """Fill the `sums` for the first `count` of the loaded states. However far a slow jump may
        carry the totals, it must not go against the fast reactions that share its species.
        """
        cdef Py_ssize_t channel, other, piece, lane
        cdef vec rate, forward, back, ending, rarity, along, against
        cdef double share
        for piece in range(whole_vectors(count)):
            lane = piece * WIDTH
            for channel in range(self.jumps.channels):
                rate = splat(0.0)
                forward, back, ending, along, against = rate, rate, rate, rate, rate
                rarity = splat(1.0)
                for other in range(self.jumps.channels):
                    rate = (<vec*>&self.jumps.rates[other, lane])[0]
                    share = self.progress[channel, other]
                    forward += rate * max(share, 0.0)
                    back += rate * max(-share, 0.0)
                    share = self.overlap[channel, other]
                    along += rate * max(share, 0.0)
                    against += rate * max(-share, 0.0)
                    if self.ends[channel, other]:
                        share = self.usual[other]
                        rarity = larger(rarity, rate * (1 / share))
                        rate = larger(root(rate) - sqrt(share), splat(0.0))
                        ending += rate * rate
                along = pick(less(along, against), along / against, splat(1.0))
                (<vec*>&self.sums[channel, FORWARD, lane])[0] = forward
                (<vec*>&self.sums[channel, BACK, lane])[0] = back
                (<vec*>&self.sums[channel, ENDING, lane])[0] = ending
                (<vec*>&self.sums[channel, RARITY, lane])[0] = rarity
                (<vec*>&self.sums[channel, MOST, lane])[0] = along

    cdef inline double pace(
        self, Py_ssize_t lane, Py_ssize_t channel, int origin, double distance
    ) noexcept nogil:
        """The rate of progress that it takes to get this `distance` past the state in time."""
        cdef const double* state = self.jumps.loaded[lane]
        cdef Py_ssize_t column
        for column in range(self.jumps.first_maximum):
            distance += self.directions[channel, column] * (
                state[column] - self.states[origin, column]
            )
        return max(distance, 1.0) / self.horizon

    cdef inline double resistance(
        self, Py_ssize_t lane, Py_ssize_t channel, const Label* label, double distance
    ) noexcept nogil:
        cdef double late = label.late * self.sums[channel, FORWARD, lane]
        cdef double pace = self.pace(lane, channel, label.origin, distance)
        return self.sums[channel, BACK, lane] + late + pace

    cdef inline double ratio(
        self, Py_ssize_t lane, Py_ssize_t channel, double forward, double back
    ) noexcept nogil:
        """A catalyst that is lost faster than usual is seldom there, as in a burst. Progress then
        ends with it, or else goes on for only that share of the time, whichever is likelier.
        """
        cdef double ending = self.sums[channel, ENDING, lane], total = forward + back + ending
        cdef double rate = forward / (back * self.sums[channel, RARITY, lane])
        if ending:
            forward, back = forward / total, back / total
            rate = max(rate, 2 * forward / (1 + sqrt(max(1 - 4 * forward * back, 0.0))))
        return min(rate, self.sums[channel, MOST, lane])

    cdef inline bint keeps_its_turn(self, int state, Py_ssize_t lane, int top) noexcept nogil:
        """Its parent could not know how fast it is left. Its own rates may put it back."""
        cdef Label* label = &self.labels[state]
        if label.channel < 0:
            return True
        cdef double own = label.supply / self.resistance(lane, label.channel, label, 0.0)
        label.occupancy, label.channel = max(min(label.occupancy, own), label.least), -1
        if <int>((<uint64_t*>&label.occupancy)[0] >> 52) >= top - 1:
            return True
        join_queue(&self.labels[0], self.heads, state)
        return False

    cdef inline bint expand(self, int state, Py_ssize_t lane, double least_flow) noexcept nogil:
        """Returns whether there was room."""
        cdef Label* labels = &self.labels[0]
        cdef double* out = &self.out[0]
        cdef double own = labels[state].occupancy, flow, forward, guess, chance
        cdef double fading = min(self.depth / (labels[state].depth + 1), 1.0)
        cdef uint64_t key
        cdef bint by_event, is_plain
        cdef Py_ssize_t channel, outcome
        cdef int* slot
        cdef int reached
        if own >= self.ample:
            least_flow = LEAST_ENTRY
        for channel in range(self.jumps.channels):
            flow = own * self.jumps.rates[channel, lane]
            if not (flow >= least_flow and self.jumps.moves[channel]):
                continue
            by_event = self.jumps.first_outcome[channel, lane] >= 0
            is_plain = not by_event and self.jumps.keeps_maxima(lane, channel)
            for outcome in range(self.jumps.outcomes[channel, lane]):
                if is_plain:
                    chance, key = 1.0, labels[state].key + self.steps[channel]
                else:
                    chance = self.jumps.successor(lane, channel, outcome, out)
                    key = self.key_of(out)
                slot = self.slot_of(key)
                reached = slot[0]
                if flow * chance < least_flow or (reached >= 0 and labels[reached].bucket < 0):
                    continue
                forward = self.sums[channel, FORWARD, lane]
                guess = self.resistance(lane, channel, labels + state, 1.0 - by_event)
                guess = own * chance * fading * self.ratio(lane, channel, forward, guess)
                if reached < 0:
                    if self.size == self.states.shape[0]:
                        return False
                    reached = slot[0] = self.size
                    self.size += 1
                    self.jumps.successor(lane, channel, outcome, &self.states[reached, 0])
                    labels[reached].key, labels[reached].least = key, 0.0
                elif self.trusts_seeds and labels[reached].least:
                    continue
                elif guess > labels[reached].occupancy:
                    leave_queue(labels, self.heads, reached)
                else:
                    continue
                labels[reached].occupancy, labels[reached].supply = guess, own * forward
                labels[reached].origin, labels[reached].channel = labels[state].origin, channel
                labels[reached].late = labels[state].late
                labels[reached].depth = labels[state].depth + 1
                if by_event:  # A new journey starts there.
                    guess = self.pace(lane, channel, labels[state].origin, 0.0)
                    labels[reached].late += guess / forward
                    labels[reached].origin, labels[reached].channel = reached, -1
                join_queue(labels, self.heads, reached)
        return True


LABEL_TYPE = np.dtype(
    [("key", np.uint64), *((name, float) for name in "abcd"), *((n, np.int32) for n in "efghij")],
    align=True,
)


def forced_walks(
    Transitions jumps, starts, const double[:, ::1] weights, Py_ssize_t steps, double fastest, poll
):
    """Steps × walks × columns. Each walk picks among the channels that can fire by its own
    `weights`, whatever their rates. So it goes where probability could go, however rarely. It stays
    where a rate is over the `fastest`.
    """
    result = np.empty((steps + 1, *starts.shape))
    result[0] = starts
    cdef double[:, :, ::1] walks = result
    cdef Py_ssize_t step, lane, channel, chosen, count = len(starts)
    cdef uint64_t draws = 0
    cdef double total
    for step in range(steps):
        if not step % (POLLED_STATES // CHAIN_LANES):
            poll()
        jumps.prepare(jumps.point_at(walks[step], 0))
        for lane in range(count):
            total, chosen = 0.0, -1
            for channel in range(jumps.channels):
                if jumps.rates[channel, lane] > fastest:
                    chosen = -1
                    break
                if jumps.moves[channel] and jumps.rates[channel, lane] > 0:
                    total += weights[lane, channel]
                    draws += 1
                    if keyed_uniform(0, draws) * total <= weights[lane, channel]:
                        chosen = channel
            if chosen < 0:
                memcpy(&walks[step + 1, lane, 0], jumps.loaded[lane], jumps.width * sizeof(double))
            else:
                jumps.successor(
                    lane, chosen, mixed(1, draws) % jumps.outcomes[chosen, lane],
                    &walks[step + 1, lane, 0],
                )
    return result
