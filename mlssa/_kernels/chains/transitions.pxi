# The jumps of a Markov chain out of given states; see master_equation/chain.py.

cdef enum:
    CHAIN_LANES = 64  # states whose laws are evaluated together
    CHAIN_STRIDE = 64 // WIDTH


@cython.final
cdef class StateTable:
    """Numbers up to `len(states)` distinct states. The first `size` rows are there already."""

    cdef double[:, ::1] states
    cdef int[::1] slots
    cdef Py_ssize_t size, width

    def __init__(self, states, Py_ssize_t size):
        cdef Py_ssize_t row
        self.states, self.size, self.width = states, size, states.shape[1]
        self.slots = np.full(1 << (2 * len(states)).bit_length(), -1, np.int32)
        for row in range(size):
            self.slot_of(&self.states[row, 0])[0] = row

    cdef inline bint holds(self, Py_ssize_t row, const double* state) noexcept nogil:
        cdef const uint64_t* own = <uint64_t*>&self.states[row, 0]
        cdef Py_ssize_t column
        for column in range(self.width):
            if own[column] != (<uint64_t*>state)[column]:
                return False
        return True

    cdef inline int* slot_of(self, const double* state) noexcept nogil:
        """It has the state's number, or -1."""
        cdef uint64_t key = 0, last = self.slots.shape[0] - 1
        cdef Py_ssize_t column
        for column in range(self.width):
            key = (key ^ (key >> 32) ^ (<uint64_t*>state)[column]) * 0x9e3779b97f4a7c15ULL
        key = mixed(key, 0) & last
        while self.slots[key] >= 0 and not self.holds(self.slots[key], state):
            key = (key + 1) & last
        return &self.slots[key]


def distinct_rows(double[:, ::1] rows):
    """Move the first of each kind to the front. Returns their number, and each row's new place."""
    cdef StateTable table = StateTable(rows, 0)
    cdef int[::1] places = np.empty(rows.shape[0], np.int32)
    cdef Py_ssize_t row
    cdef int* slot
    for row in range(rows.shape[0]):
        slot = table.slot_of(&rows[row, 0])
        if slot[0] < 0:
            memmove(&rows[table.size, 0], &rows[row, 0], table.width * sizeof(double))
            slot[0] = table.size
            table.size += 1
        places[row] = slot[0]
    return table.size, np.asarray(places)


@cython.final
cdef class Transitions:
    """A state has one column for each of the chain's `rows`. `context` fills the other rows.

    `load` finds the rates of a few states, and `prepare` also what their jumps lead to. It holds
    working memory, so it serves one thread.
    """

    cdef Program laws, maxima, triggers
    cdef const int[::1] rows
    cdef const double[:, ::1] changes
    cdef const unsigned char[::1] moves, timed
    cdef Py_ssize_t width, channels, first_maximum, first_passage, needed
    cdef object settle
    cdef double[:, ::1] lanes, rates, before, after, scratch
    cdef size_t[::1] registers
    cdef const double* loaded[CHAIN_LANES]
    cdef bint stopped[CHAIN_LANES]
    cdef double[:, :, ::1] raised
    # Where events fire: the first outcome and their number, by channel and lane.
    cdef int[:, ::1] first_outcome, outcomes
    cdef const double[:, ::1] landings
    cdef const double[::1] chances

    def __init__(self, chain, Program laws, Program maxima, Program triggers, context, settle):
        self.laws, self.maxima, self.triggers, self.settle = laws, maxima, triggers, settle
        self.rows, self.changes, self.timed = chain.rows, chain.changes, chain.timed
        self.moves = chain.changes.any(axis=1).view(np.uint8)
        self.width, self.channels = len(chain.rows), laws.outputs
        self.first_maximum = self.width - maxima.outputs
        self.first_passage, self.needed = self.width - chain.passages, chain.passages_to_stop
        self.lanes = np.repeat(context[:, None], CHAIN_LANES, axis=1)
        registers = max(laws.registers, maxima.registers, triggers.registers)
        self.rates, self.before, self.after, self.scratch = [
            np.zeros((count + 1, CHAIN_LANES))
            for count in (laws.outputs, triggers.outputs, triggers.outputs, registers)
        ]
        self.registers = np.zeros(registers + 1, np.uintp)
        self.raised = np.zeros((self.channels, maxima.outputs + 1, CHAIN_LANES))
        self.first_outcome = np.full((self.channels, CHAIN_LANES), -1, np.int32)
        self.outcomes = np.ones((self.channels, CHAIN_LANES), np.int32)

    cdef inline void run(self, Program program, double* out, Py_ssize_t count) noexcept nogil:
        cdef const vec* state = <vec*>&self.lanes[0, 0]
        cdef Py_ssize_t vectors = (count + WIDTH - 1) // WIDTH
        if program.block_kernel:
            program.block_kernel(
                &program.table[0], &program.constants[0], state, <vec*>out, CHAIN_STRIDE, vectors
            )
        else:
            interpret(
                program, state, <vec*>out, CHAIN_STRIDE, vectors, <vec*>&self.scratch[0, 0],
                <vec**>&self.registers[0],
            )

    cdef inline bint has_stopped(self, const double* state) noexcept nogil:
        cdef double made = 0.0
        cdef Py_ssize_t column
        for column in range(self.first_passage, self.width):
            made += state[column]
        return 0 < self.needed <= made

    cdef int load(self, Py_ssize_t count) except -1 nogil:
        """The first `count` of the `loaded` states."""
        cdef Py_ssize_t lane, column, channel
        for lane in range(count):
            self.stopped[lane] = self.has_stopped(self.loaded[lane])
            for column in range(self.width):
                self.lanes[self.rows[column], lane] = self.loaded[lane][column]
        self.run(self.laws, &self.rates[0, 0], count)
        for channel in range(self.channels):
            for lane in range(count):
                if self.stopped[lane]:
                    self.rates[channel, lane] = 0.0
                elif not 0.0 <= self.rates[channel, lane] < INFINITY:
                    with gil:
                        state = np.array(self.lanes[:, lane])
                        raise Fault("rate", channel, self.rates[channel, lane], 0.0, state, True)
        return 0

    cdef inline bint may_fire(self, Py_ssize_t lane, Py_ssize_t channel) noexcept nogil:
        """A law of time may be 0 now, and fire later."""
        cdef Py_ssize_t column
        if not self.moves[channel] or self.stopped[lane]:
            return False
        if self.rates[channel, lane] > 0 or not self.timed[channel]:
            return self.rates[channel, lane] > 0
        for column in range(self.width):
            if self.changes[channel, column] < min(-self.loaded[lane][column], 0):
                return False
        return True

    cdef inline void move_lanes(self, Py_ssize_t channel, double times) noexcept nogil:
        cdef Py_ssize_t column, lane
        for column in range(self.width):
            if self.changes[channel, column]:
                for lane in range(CHAIN_LANES):
                    self.lanes[self.rows[column], lane] += times * self.changes[channel, column]

    cdef int prepare(self, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t channel, lane, event, firing = 0
        cdef bint rises
        self.load(count)
        if not (self.maxima.outputs or self.triggers.outputs):
            return 0
        self.run(self.triggers, &self.before[0, 0], count)
        for channel in range(self.channels):
            self.move_lanes(channel, 1.0)
            self.run(self.maxima, &self.raised[channel, 0, 0], count)
            self.run(self.triggers, &self.after[0, 0], count)
            self.move_lanes(channel, -1.0)
            for lane in range(count if self.triggers.outputs else 0):
                rises = False
                for event in range(self.triggers.outputs):
                    rises |= self.before[event, lane] < self.after[event, lane]
                rises = rises and self.may_fire(lane, channel)
                self.first_outcome[channel, lane] = firing if rises else -1
                self.outcomes[channel, lane] = 1
                firing += rises
        if firing:
            with gil:
                self.fire_events(count, firing)
        return 0

    cdef int fire_events(self, Py_ssize_t count, Py_ssize_t firing) except -1:
        cdef double[:, ::1] states = np.empty((firing, self.width))
        cdef double[:, ::1] were_true = np.empty((firing, self.triggers.outputs))
        cdef Py_ssize_t channel, lane, jump
        for channel in range(self.channels):
            for lane in range(count):
                if (jump := self.first_outcome[channel, lane]) >= 0:
                    self.fire(lane, channel, &states[jump, 0])
                    were_true[jump, :] = self.before[:self.triggers.outputs, lane]
        owners, self.landings, self.chances = self.settle(np.asarray(states), np.asarray(were_true))
        cdef Py_ssize_t[::1] first = np.searchsorted(owners, np.arange(firing + 1))
        for channel in range(self.channels):
            for lane in range(count):
                if (jump := self.first_outcome[channel, lane]) >= 0:
                    self.first_outcome[channel, lane] = first[jump]
                    self.outcomes[channel, lane] = first[jump + 1] - first[jump]
        return 0

    cdef inline void fire(self, Py_ssize_t lane, Py_ssize_t channel, double* out) noexcept nogil:
        cdef Py_ssize_t column
        cdef double now
        for column in range(self.width):
            out[column] = self.loaded[lane][column] + self.changes[channel, column]
        for column in range(self.first_maximum, self.width):
            now = self.raised[channel, column - self.first_maximum, lane] + 0.0  # never -0
            if not (now <= out[column] or out[column] != out[column]):
                out[column] = now

    cdef inline bint keeps_maxima(self, Py_ssize_t lane, Py_ssize_t channel) noexcept nogil:
        cdef const double* own = self.loaded[lane] + self.first_maximum
        cdef Py_ssize_t place
        for place in range(self.width - self.first_maximum):
            if not self.raised[channel, place, lane] <= own[place]:
                return False
        return True

    cdef inline double successor(
        self, Py_ssize_t lane, Py_ssize_t channel, Py_ssize_t outcome, double* out
    ) noexcept nogil:
        """Returns its chance. States that have stopped keep only their passages, and so merge."""
        cdef double chance = 1.0
        if self.first_outcome[channel, lane] < 0:
            self.fire(lane, channel, out)
        else:
            outcome += self.first_outcome[channel, lane]
            memcpy(out, &self.landings[outcome, 0], self.width * sizeof(double))
            chance = self.chances[outcome]
        if self.needed and self.has_stopped(out):
            memset(out, 0, self.first_passage * sizeof(double))
        return chance

    cdef inline Py_ssize_t point_at(
        self, const double[:, ::1] states, Py_ssize_t first
    ) noexcept nogil:
        cdef Py_ssize_t lane, count = min(CHAIN_LANES, states.shape[0] - first)
        for lane in range(count):
            self.loaded[lane] = &states[first + lane, 0]
        return count

    def edges(self, states, Py_ssize_t most, poll):
        """Each state's first edge; and each edge's target or -1, channel, rate and chance.

        The chances are None without events. It returns None if there are over `most` edges.
        """
        cdef StateTable table = StateTable(states, len(states))
        cdef Py_ssize_t size = table.size, first, lane, channel, outcome, guess, count, at = 0
        cdef Py_ssize_t room = min(most, size * np.count_nonzero(self.moves)) + 1
        cdef bint branches = self.triggers.outputs
        # Pages that are never written take no memory.
        found = [np.empty(room, kind) for kind in (np.int32, np.uint16, float, float)]
        cdef int[::1] start = np.empty(size + 1, np.int32), target = found[0]
        cdef unsigned short[::1] fired = found[1]
        cdef double[::1] rate = found[2], share = found[3], out = np.empty(self.width)
        cdef Py_ssize_t[::1] last = np.zeros(self.channels + 1, np.intp)
        cdef double chance
        for first in range(0, size, CHAIN_LANES):
            if not first % POLLED_STATES:
                poll()
            count = self.point_at(table.states, first)
            self.prepare(count)
            for lane in range(count):
                start[first + lane] = at
                for channel in range(self.channels):
                    if not self.may_fire(lane, channel):
                        continue
                    if at + self.outcomes[channel, lane] > room:
                        if (room := 2 * (at + self.outcomes[channel, lane])) > 2 * most:
                            return None
                        found = [np.resize(each, room) for each in found]
                        target, fired, rate, share = found
                    for outcome in range(self.outcomes[channel, lane]):
                        chance = self.successor(lane, channel, outcome, &out[0])
                        # In sorted states, a channel's next target mostly follows its last.
                        guess = last[channel] + 1
                        if not (guess < size and table.holds(guess, &out[0])):
                            guess = table.slot_of(&out[0])[0]
                        if guess == first + lane:
                            continue
                        last[channel] = guess if guess >= 0 else last[channel]
                        target[at], fired[at] = guess, channel
                        rate[at] = chance * self.rates[channel, lane]
                        if branches:
                            share[at] = chance
                        at += 1
        start[size] = at
        kept = [each[:at] for each in found]
        return np.asarray(start), kept[0], kept[1], kept[2], kept[3] if branches else None

    def mean_rates(self, const double[:, ::1] states, const double[::1] weights):
        cdef double[::1] sums = np.zeros(self.channels + 1)
        cdef Py_ssize_t first = 0, count, channel, lane
        while first < states.shape[0]:
            self.load(count := self.point_at(states, first))
            for channel in range(self.channels):
                for lane in range(count):
                    sums[channel] += weights[first + lane] * self.rates[channel, lane]
            first += count
        return np.asarray(sums)[:self.channels] / (np.sum(weights) or 1.0)

    def set_time(self, Py_ssize_t row, double time):
        self.lanes[row, :] = time

    def edge_rates(
        self, const double[:, ::1] states, const int[::1] start, const unsigned short[::1] fired
    ):
        """The rate of each edge's channel."""
        cdef double[::1] rate = np.empty(fired.shape[0])
        cdef Py_ssize_t first = 0, lane, edge, count
        with nogil:
            while first < states.shape[0]:
                count = self.point_at(states, first)
                self.load(count)
                for lane in range(count):
                    for edge in range(start[first + lane], start[first + lane + 1]):
                        rate[edge] = self.rates[fired[edge], lane]
                first += count
        return np.asarray(rate)
