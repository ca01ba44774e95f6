# Where results go: samples of quantities for an estimate, or whole states for trajectories.


@cython.final
cdef class Recorder:
    cdef Program quantities
    # side (path or partner) × observation × column (quantities, then controls) × path
    cdef double[:, :, :, ::1] samples
    cdef int columns
    # path × time × row
    cdef int64_t[:, :, ::1] counts
    cdef double[:, :, ::1] variables
    # Exact paths write down these times in passing, so that the times do not affect the paths.
    cdef const double[::1] times
    cdef bint sampling, in_passing
    cdef readonly Py_ssize_t paths
    # What the events remember at the last time; see continuation.pxi.
    cdef unsigned char[:, ::1] triggers
    cdef list pending
    cdef bint keeps_events
    # See scores.pxi. Each law is that of one channel, with one parameter nudged.
    cdef Program nudged_laws
    cdef const int[::1] nudged_channel, nudged_parameter
    cdef int scores
    cdef double most_change  # as a share of the rate

    @staticmethod
    def of_samples(Program quantities, samples):
        cdef Recorder recorder = Recorder()
        recorder.quantities, recorder.samples, recorder.sampling = quantities, samples, True
        recorder.columns, recorder.paths = quantities.outputs, samples.shape[3]
        return recorder

    def add_scores(self, Program laws, channels, parameters, double most_change):
        """Record scores after the quantities, except at time 0. Thinning cannot sum them."""
        self.nudged_laws, self.nudged_channel, self.nudged_parameter = laws, channels, parameters
        self.scores, self.most_change = max(parameters) + 1, most_change

    @staticmethod
    def of_states(counts, variables, passing_times=None):
        cdef Recorder recorder = Recorder()
        recorder.counts, recorder.variables, recorder.paths = counts, variables, len(counts)
        recorder.in_passing = passing_times is not None
        if recorder.in_passing:
            recorder.times = np.append(passing_times, INFINITY)
        return recorder

    def keep_events(self, triggers, list pending):
        """`triggers` is filled, and `pending` gains the rows of each block that has any."""
        self.triggers, self.pending, self.keeps_events = triggers.view(np.uint8), pending, True


cdef inline void write_state(
    Recorder recorder, Py_ssize_t path, Py_ssize_t moment, const double* state, Py_ssize_t stride
) noexcept nogil:
    cdef Py_ssize_t row, species = recorder.counts.shape[2]
    for row in range(species):
        recorder.counts[path, moment, row] = <int64_t>state[row * stride]
    for row in range(recorder.variables.shape[2]):
        recorder.variables[path, moment, row] = state[(species + row) * stride]


cdef inline Py_ssize_t write_states_before(
    Block block, Py_ssize_t path, double time, const double* state, Py_ssize_t stride
) noexcept nogil:
    """Write `state` for the path's unwritten output times before `time`. Returns the next one."""
    cdef Py_ssize_t moment = block.moments[path]
    while block.recorder.times[moment] < time:
        write_state(block.recorder, path, moment, state, stride)
        moment += 1
    block.moments[path] = moment
    return moment


cdef inline void write_row(Block block, double* target, const vec* row) noexcept nogil:
    """Lanes may have been swapped, so each goes to the place of its own path."""
    cdef const double* paths = &block.path_numbers[0, 0]
    cdef Py_ssize_t lane
    if not block.main.exact:
        memcpy(target + <Py_ssize_t>paths[0], row, block.count * sizeof(double))
        return
    for lane in range(block.count):
        target[<Py_ssize_t>paths[lane]] = (<const double*>row)[lane]


cdef void observe(Block block, Paths paths, int moment) noexcept nogil:
    cdef Py_ssize_t lane, column, side = paths is not block.main
    cdef int columns = block.recorder.columns
    if not block.recorder.sampling:
        for lane in range(block.count):
            write_state(
                block.recorder, path_of(block, lane), moment, &paths.rows[0, lane],
                block.stride * WIDTH,
            )
        return
    count_cut_off(block, paths, moment)
    evaluate(block, block.recorder.quantities, paths.state, row_of(block.outputs, 0), block.vectors)
    for column in range(columns):
        write_row(
            block, &block.recorder.samples[side, moment, column, 0], row_of(block.outputs, column)
        )
    if not paths.controlled:
        return
    run_updates(
        paths.control, paths.control.update_start[moment], paths.control.update_start[moment + 1],
        0, paths.noise, block.stride, block.vectors,
    )
    for column in range(paths.control.reported.shape[1]):
        write_row(
            block, &block.recorder.samples[side, moment, columns + column, 0],
            paths.noise + paths.control.reported[moment, column] * block.stride,
        )
