# A block of paths, held as rows × lanes, and what every path loop does with it.

cdef double TICK_SECONDS = 0.05


class Fault(Exception):
    """A path cannot go on. The arguments are (kind, index, value, time, state, exact)."""


cdef object aligned_rows(Py_ssize_t rows, Py_ssize_t length):
    storage = np.zeros((rows + 1) * length + 8)
    offset = -storage.ctypes.data % 64 // 8
    return storage[offset:offset + (rows + 1) * length].reshape(rows + 1, length)


cdef inline vec* row_of(double[:, ::1] rows, Py_ssize_t row) noexcept nogil:
    return <vec*>&rows[row, 0]


@cython.final
cdef class Paths:
    """One path in each lane. All its rows share one array, so that lanes can be swapped."""

    cdef double[:, ::1] rows
    cdef vec* state
    cdef vec* were_true  # each trigger's last value
    cdef vec* fired  # how often each event has fired
    cdef vec* next_due  # of each delayed event
    cdef vec* draws_made  # how often each draw has been made
    # For each rate rule: its change in this leap or, on an exact path, the round-off to carry over.
    cdef vec* flow_change
    cdef Pending pending
    cdef vec* change  # what reactions did to each species in this step
    cdef vec* rates
    cdef vec* noise  # the first of the control rows
    cdef vec* integrated_propensity  # of each channel, over this step
    cdef Control control
    cdef bint exact, controlled

    def __init__(self, Network network, Control control, bint exact, Py_ssize_t length):
        cdef Py_ssize_t dues = network.rows + 2 * network.events
        cdef Py_ssize_t changes = dues + network.queues + network.draws + network.rate_rules
        cdef Py_ssize_t controls = changes + network.species + network.channels
        self.control, self.exact, self.controlled = control, exact, control is not None
        self.rows = aligned_rows(controls + (control.rows if self.controlled else 0), length)
        self.state, self.were_true = row_of(self.rows, 0), row_of(self.rows, network.rows)
        self.fired = row_of(self.rows, network.rows + network.events)
        self.next_due = row_of(self.rows, dues)
        self.draws_made = row_of(self.rows, dues + network.queues)
        self.flow_change = row_of(self.rows, dues + network.queues + network.draws)
        self.pending = Pending(network, network.queues * length) if network.queues else None
        self.change = row_of(self.rows, changes)
        self.rates = row_of(self.rows, changes + network.species)
        self.noise = row_of(self.rows, controls)
        self.integrated_propensity = (
            row_of(self.rows, controls + network.species) if self.controlled else NULL
        )


@cython.final
cdef class Block:
    """One thread's working memory, and the place where its results go."""

    cdef Network network
    cdef Grid grid
    cdef Recorder recorder
    cdef Paths main, partner
    cdef Pending repeats  # see `keep_repeats`
    cdef Generator generator
    cdef uint64_t event_key  # seeds the draws of event assignments
    cdef Work work
    cdef double[::1] last_firings  # of each event, on any path; see `end_block`
    cdef const unsigned char[::1] stop
    cdef object explosion_guard, tick
    cdef double next_tick, most_leap_firings, burst
    cdef const double[::1] bursts
    cdef unsigned int checks
    cdef int64_t steps_taken, next_guard_call
    cdef bint paired, noiseless, bursting
    # Lanes at most, paths in this block, vectors that hold them, and vectors from row to row.
    cdef Py_ssize_t lanes, count, vectors, stride
    cdef Py_ssize_t least_vectors, first_path
    cdef double[:, ::1] path_numbers, scratch, outputs, draw_arguments
    cdef double[:, ::1] tracked  # the values of the peaks' formulas, or of the integrands
    cdef Py_ssize_t[::1] moments  # each path's next output time; see `write_states_before`
    cdef list storage  # keeps the rows of `take` alive
    cdef int64_t[:, ::1] cut_off  # by observation and passage; see `count_cut_off`
    cdef Py_ssize_t[::1] registers
    # For paths that each have their own start; see continuation.pxi.
    cdef const double[:, ::1] start_states, start_pending
    cdef const unsigned char[:, ::1] start_triggers
    cdef const Py_ssize_t[::1] first_pending  # each path's first row of `start_pending`

    def __init__(self, Network network, Grid grid, Recorder recorder, run, bint exact, bint paired):
        self.network, self.grid, self.recorder = network, grid, recorder
        self.lanes, self.stop, self.paired = run.lanes, run.stop, paired
        if self.lanes % (FOLD * WIDTH):
            raise ValueError(f"lanes must be a multiple of {FOLD * WIDTH}")
        # The padding keeps rows from competing for the same cache sets.
        length = self.lanes + 8
        self.stride, self.storage = length // WIDTH, []
        self.main = Paths(network, run.control, exact, length)
        if paired:
            self.partner = Paths(network, run.partner_control, False, length)
        programs = [network.laws, network.bounds, network.triggers, network.event_values]
        programs += [network.flows, network.draw_arguments, network.peaks]
        programs += [recorder.quantities] if recorder.quantities is not None else []
        registers = max([(<Program>program).registers for program in programs])
        self.registers = np.zeros(registers + 1, dtype=np.intp)
        self.scratch = aligned_rows(registers, length)
        rows = max(recorder.columns, 3 * network.events + 2 * network.event_values.outputs)
        rows = max(rows, recorder.nudged_laws.outputs if recorder.scores else 0)
        self.outputs = aligned_rows(rows, length)
        self.draw_arguments = aligned_rows(4 * network.draws, length) if network.draws else None
        self.path_numbers = aligned_rows(0, length)
        self.moments = np.zeros(recorder.paths * recorder.in_passing, np.intp)
        rows = max(network.peaks.outputs, network.integrals)
        self.tracked = aligned_rows(rows, length) if rows else None
        counts = network.passages if recorder.sampling else 0
        self.cut_off = np.zeros((recorder.samples.shape[1], counts), np.int64) if counts else None
        self.most_leap_firings = min(run.most_leap_firings, MAX_COUNT)
        self.bursting, self.bursts, self.burst = run.bursts is not None, run.bursts, 1.0
        seed_generator(&self.generator, run.seed)
        self.event_key = run.seed[0]
        self.last_firings = np.full(network.events, -INFINITY)
        self.explosion_guard, self.next_guard_call = run.explosion_guard, FIRST_GUARD_CALL
        self.tick = run.stop.tick
        self.next_tick = INFINITY if self.tick is None else monotonic() + TICK_SECONDS
        self.start_states = None
        if run.starts is not None:
            memory = run.starts.events
            self.start_states = np.ascontiguousarray(run.starts.states)
            self.start_triggers = np.ascontiguousarray(memory.triggers, np.uint8)
            self.start_pending = np.ascontiguousarray(memory.pending)
            self.first_pending = memory.first_rows(np.arange(recorder.paths + 1))

    cdef vec* take(self, Py_ssize_t count) except NULL:
        """New rows of zeros, which last as long as the block."""
        rows = aligned_rows(count, self.stride * WIDTH)
        self.storage.append(rows)
        return row_of(rows, 0)

    cdef dict counted(self):
        cdef dict work = self.work
        cut_off = () if self.cut_off is None else tuple(np.ravel(self.cut_off).tolist())
        return work | {"last_firings": tuple(self.last_firings), "cut_off": cut_off}


cdef inline void evaluate(
    Block block, Program program, const vec* state, vec* out, Py_ssize_t vectors
) noexcept nogil:
    if program.block_kernel:
        program.block_kernel(
            &program.table[0], &program.constants[0], state, out, block.stride, vectors
        )
    else:
        interpret(
            program, state, out, block.stride, vectors, row_of(block.scratch, 0),
            <vec**>&block.registers[0],
        )


cdef inline void evaluate_laws(Block block, Paths paths, Py_ssize_t vectors) noexcept nogil:
    cdef Py_ssize_t channel, at
    evaluate(block, block.network.laws, paths.state, paths.rates, vectors)
    if block.bursting:  # A burst may overshoot the state at which its law reaches zero.
        for channel in range(block.network.channels):
            for at in range(channel * block.stride, channel * block.stride + vectors):
                paths.rates[at] = larger(paths.rates[at], splat(0.0))


cdef inline void fill_rows(Block block, vec* rows, Py_ssize_t count, double value) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(count):
        fill(rows + row * block.stride, value, block.vectors)


cdef inline void add_rows(Block block, vec* target, const vec* source, double sign) noexcept nogil:
    """target += sign × source, for rows by species."""
    cdef Py_ssize_t species, at, stride = block.stride, vectors = block.vectors
    for species in range(block.network.species):
        for at in range(species * stride, species * stride + vectors):
            target[at] = mul_add(splat(sign), source[at], target[at])


cdef inline void add_firings(
    Block block, Py_ssize_t channel, double firings, double* counts, Py_ssize_t stride
) noexcept nogil:
    """Fire a channel on one path, whose `counts` lie `stride` apart."""
    cdef const int* start = &block.network.channel_start[channel]
    cdef Py_ssize_t entry, at
    for entry in range(start[0], start[1]):
        at = block.network.channel_species[entry] * stride
        counts[at] += firings * block.network.channel_change[entry]


cdef inline Py_ssize_t path_of(Block block, Py_ssize_t lane) noexcept nogil:
    return <Py_ssize_t>block.path_numbers[0, lane]


cdef inline mask used_lanes(Block block, Py_ssize_t v) noexcept nogil:
    return less(lane_numbers(), splat(block.count - v * WIDTH))


cdef inline int pop_lane(unsigned int* lanes) noexcept nogil:
    """Remove the first lane from a mask's bits, and return it."""
    cdef int lane = first_lane(lanes[0])
    lanes[0] &= lanes[0] - 1
    return lane


cdef inline void silence_spare_lanes(
    Block block, vec* rows, Py_ssize_t count, Py_ssize_t first_vector, Py_ssize_t vectors
) noexcept nogil:
    """Zero these rows in the lanes past the last path, which an exact block does not advance."""
    cdef Py_ssize_t row, v
    for v in range(max(first_vector, block.count // WIDTH), vectors):
        for row in range(count):
            rows[row * block.stride + v] = keep(used_lanes(block, v), rows[row * block.stride + v])


cdef inline bint is_strict(Block block, Paths paths) noexcept nogil:
    """Whether a value that makes no sense is the model's fault. Leap paths, and amplified draws,
    reach states that real paths never do.
    """
    return paths.exact and not (block.bursting and block.network.draws)


cdef int fail(
    Block block, Paths paths, const char* kind, Py_ssize_t index, double value, Py_ssize_t lane
) except -1 with gil:
    state = np.array(paths.rows[:block.network.rows, lane])
    raise Fault(kind.decode(), index, value, state[block.network.time_row], state, paths.exact)


cdef inline int fail_if(
    Block block, Paths paths, mask lanes, Py_ssize_t v, const char* kind, int index, vec value
) except -1 nogil:
    """Fail in the first of these lanes of vector `v`, if there is one."""
    if not any_lane(lanes):
        return 0
    cdef int lane = first_lane(lane_bits(lanes))
    return fail(block, paths, kind, index, lane_of(value, lane), v * WIDTH + lane)


cdef inline int check_stop(Block block) except -1 nogil:
    if (<const volatile unsigned char*>&block.stop[0])[0]:
        return fail(block, block.main, "stopped", 0, 0.0, 0)
    block.checks += 1
    if block.checks % 16 == 0 and monotonic() > block.next_tick:
        with gil:
            block.tick()
            block.next_tick = monotonic() + TICK_SECONDS
    return 0


cdef int call_explosion_guard(Block block, Py_ssize_t lane, double total) except -1 with gil:
    """Let Python judge, at doubling intervals, whether this exact path will ever end."""
    state = np.array(block.main.rows[:block.network.rows, lane])
    soonest = lane_of(soonest_of_all(block, block.main, lane // WIDTH), lane % WIDTH)
    block.explosion_guard(state, total, block.steps_taken, soonest)
    block.next_guard_call *= 2
    return 0
