# Find the states that probability is likely to reach, and those that it could reach at all.

cdef enum:
    BUCKETS = 2048  # one for each binary exponent
    SEARCH_LANES = 16  # With more, states would be taken too far out of turn.
    POLLED_STATES = 1 << 14  # take some milliseconds

cdef double LEAST_ENTRY = 1e-280  # stands for 0 in probabilities, since subnormal numbers are slow


ctypedef struct Label:
    double occupancy  # the time that a path is guessed to spend in the state
    double least, supply  # its own occupancy as a seed, and the flow that its parent sends
    double late  # the share of the horizon that had passed at its origin
    int origin, channel  # the seed that it stems from, and its parent's jump, or -1 once checked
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
        rare; and whether it `trusts_seeds`, so that no guess overrules their own occupancies.
    """

    cdef Transitions jumps
    cdef StateTable table
    cdef const double[:, ::1] directions, progress
    cdef const double[::1] usual
    cdef const unsigned char[:, ::1] ends
    cdef double horizon, ample
    cdef bint trusts_seeds
    cdef Label[::1] labels
    cdef int heads[BUCKETS]
    cdef double[::1] out

    def __init__(self, Transitions jumps, directions, usual, ends, reach):
        self.jumps, self.directions, self.horizon = jumps, directions, reach.horizon
        self.ample, self.trusts_seeds = reach.ample, reach.trusts_seeds
        self.usual, self.ends = usual, ends
        self.progress = directions @ np.asarray(jumps.changes).T
        self.out = np.empty(jumps.width)

    def run(self, seeds, const double[::1] occupancy, double least_flow, Py_ssize_t most, poll):
        """The distinct `seeds`, followed by the states into which at least `least_flow` is guessed
        to pass, up to `most` in all. Returns them, and whether none was left out.
        """
        states = np.empty((most, self.jumps.width))
        states[:len(seeds)] = seeds
        self.table = StateTable(states, len(seeds))
        self.labels = np.empty(most, LABEL_TYPE)
        cdef Label* labels = &self.labels[0]
        cdef int taken[SEARCH_LANES]
        cdef int state, top = BUCKETS - 1
        cdef Py_ssize_t count, lane, rounds = 0
        cdef bint whole = True
        memset(self.heads, -1, sizeof(self.heads))
        for state in range(self.table.size):
            labels[state].occupancy = labels[state].least = occupancy[state]
            labels[state].origin, labels[state].channel, labels[state].late = state, -1, 0.0
            join_queue(labels, self.heads, state)
        while whole and top >= 0:
            count = 0
            while count < SEARCH_LANES and (state := self.heads[top]) >= 0:
                leave_queue(labels, self.heads, state)
                taken[count], self.jumps.loaded[count] = state, &self.table.states[state, 0]
                count += 1
            if not count:
                top -= 1
                continue
            if not (rounds := rounds + 1) % (POLLED_STATES // SEARCH_LANES):
                poll()
            self.jumps.prepare(count)
            for lane in range(count):
                if self.keeps_its_turn(taken[lane], lane, top):
                    whole &= self.expand(taken[lane], lane, least_flow)
        size, self.table, self.labels = self.table.size, None, None
        return states[:size], whole

    cdef inline double rate_along(
        self, Py_ssize_t lane, Py_ssize_t channel, double sign
    ) noexcept nogil:
        cdef double total = 0.0
        cdef Py_ssize_t other
        for other in range(self.jumps.channels):
            total += self.jumps.rates[other, lane] * max(sign * self.progress[channel, other], 0.0)
        return total

    cdef inline double pace(
        self, Py_ssize_t channel, const double* state, int origin
    ) noexcept nogil:
        """The rate of progress that it takes to reach the state from the origin in time."""
        cdef double distance = 0.0
        cdef Py_ssize_t column
        for column in range(self.jumps.first_maximum):
            distance += self.directions[channel, column] * (
                state[column] - self.table.states[origin, column]
            )
        return max(distance, 1.0) / self.horizon

    cdef inline double resistance(
        self, Py_ssize_t lane, Py_ssize_t channel, const double* state, const Label* label
    ) noexcept nogil:
        cdef double total = self.rate_along(lane, channel, -1.0)
        if label.late:
            total += label.late * self.rate_along(lane, channel, 1.0)
        return total + self.pace(channel, state, label.origin)

    cdef inline double ratio(
        self, Py_ssize_t lane, Py_ssize_t channel, double forward, double back
    ) noexcept nogil:
        """A catalyst that is lost faster than usual is seldom there, as in a burst. Progress then
        ends with it, or else goes on for only that share of the time, whichever is likelier.
        """
        cdef double rarity = 1.0, ending = 0.0, rate, total
        cdef Py_ssize_t other
        for other in range(self.jumps.channels):
            rate = self.jumps.rates[other, lane]
            if self.ends[channel, other] and rate > self.usual[other]:
                rarity, ending = max(rarity, rate / self.usual[other]), ending + rate
        rate, total = min(forward / (back * rarity), 1.0), forward + back + ending
        if ending:
            forward, back = forward / total, back / total
            rate = max(rate, 2 * forward / (1 + sqrt(max(1 - 4 * forward * back, 0.0))))
        return rate

    cdef inline bint keeps_its_turn(self, int state, Py_ssize_t lane, int top) noexcept nogil:
        """Its parent could not know how fast it is left. Its own rates may put it back."""
        cdef Label* label = &self.labels[state]
        if label.channel < 0:
            return True
        cdef double own = label.supply / self.resistance(
            lane, label.channel, self.jumps.loaded[lane], label
        )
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
        cdef const double* seen
        cdef bint by_event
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
            for outcome in range(self.jumps.outcomes[channel, lane]):
                chance = self.jumps.successor(lane, channel, outcome, out)
                slot = self.table.slot_of(out)
                reached = slot[0]
                if flow * chance < least_flow or (reached >= 0 and labels[reached].bucket < 0):
                    continue
                forward = self.rate_along(lane, channel, 1.0)
                seen = self.jumps.loaded[lane] if by_event else out
                guess = self.resistance(lane, channel, seen, labels + state)
                guess = own * chance * self.ratio(lane, channel, forward, guess)
                if reached < 0:
                    if self.table.size == self.table.states.shape[0]:
                        return False
                    reached = slot[0] = self.table.size
                    self.table.size += 1
                    memcpy(&self.table.states[reached, 0], out, self.jumps.width * sizeof(double))
                    labels[reached].least = 0.0
                elif self.trusts_seeds and labels[reached].least:
                    continue
                elif guess > labels[reached].occupancy:
                    leave_queue(labels, self.heads, reached)
                else:
                    continue
                labels[reached].occupancy, labels[reached].supply = guess, own * forward
                labels[reached].origin, labels[reached].channel = labels[state].origin, channel
                labels[reached].late = labels[state].late
                if by_event:  # A new journey starts there.
                    labels[reached].late += self.pace(channel, seen, labels[state].origin) / forward
                    labels[reached].origin, labels[reached].channel = reached, -1
                join_queue(labels, self.heads, reached)
        return True


LABEL_TYPE = np.dtype(
    [(name, float) for name in "abcd"] + [(name, np.int32) for name in "efghi"], align=True
)


def forced_walks(Transitions jumps, starts, const double[:, ::1] weights, Py_ssize_t steps, poll):
    """Steps × walks × columns. Each walk picks among the channels that can fire by its own
    `weights`, whatever their rates. So it goes where probability could go, however rarely.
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
