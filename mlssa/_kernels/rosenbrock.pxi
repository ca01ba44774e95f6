# Steps of the rate equations, by the method of rodas.pxi.

cdef enum:
    LOOKS = 4  # at the watched conditions within a step, since one may hold only briefly

cdef double MOST_FACTOR = 6.0  # the usual limit on the growth of a step
# A count is resolved down to the tolerance times the sum of these two.
cdef double LEAST_COUNT = 0.01  # molecules
cdef double PEAK_SHARE = 1e-7  # of its peak: well above the round-off of sums that held the peak
# A step in which a condition may have changed unseen is cut, down to this share of the longest.
cdef double FINEST_LOOK = 1e-6
# That share grows tenfold after this many steps in a row at it, as where two sides stay tied.
cdef double MOST_FINEST_LOOKS = 100
cdef double BEFORE_CROSSING = 0.999  # of the way to a change that was seen
cdef double TRACE_TOLERANCES = 1e3  # so that no step can jump across a trace
# Under rate rules, the state runs this share of a step past a threshold, or an event's round-off
# could undo the crossing and so repeat it. Without them, model/roundoff.py sees to that.
cdef double OVERSHOOT = 1e-11
LARGEST_COUNT = 1e100  # whose cube is still a float
SHORTEST_STEP = 1e-100  # The step from 0 to the next float would have no reciprocal.
cdef double LARGEST = LARGEST_COUNT
cdef double SHORTEST = SHORTEST_STEP


@cython.final
cdef class Stepper:
    """Advances `state`, and writes a row of `steps` for each step.

    A row has the time, the length, and for each unknown y, Δ, p and q, where the value at the
    share s of the step is y + s·(Δ + (1 − s)·(p + s·q)). It stops where one of the first
    `watching` conditions changes. The variables with rate rules are resolved down to `depth` times
    their `scales`. `doubts` say whether a trigger, and whether a threshold, may change while those
    variables are within their ranges.
    """

    cdef Equations eq
    cdef Formulas watched, doubts
    cdef double[::1] state, peak, least, drift, trial, seen, truths, rates
    cdef double[:, ::1] stages
    cdef double tolerance, depth, finest, finest_looks
    cdef public double length
    cdef public Py_ssize_t watching
    cdef Py_ssize_t moving  # the species, and the variables that have rate rules
    cdef readonly bint stuck
    cdef readonly double[::1] firings
    cdef readonly Py_ssize_t attempts, crossed, worst

    def __init__(
        self, Equations eq, Formulas watched, Formulas doubts, state, scales, double tolerance,
        double depth,
    ):
        self.doubts, self.depth, self.finest = doubts, depth, FINEST_LOOK
        self.eq, self.watched, self.state = eq, watched, state
        self.tolerance, self.watching = tolerance, watched.outputs
        self.least = np.append(np.full(eq.species, LEAST_COUNT), depth * scales)
        self.moving = len(self.least)
        self.peak, self.drift, self.trial = np.zeros((3, eq.size + 1))
        self.seen, self.truths = np.array(state), np.zeros(watched.outputs + 1)
        self.firings, self.rates = np.zeros((2, eq.channels + 1))
        self.stages = np.zeros((STAGES, eq.size + 1))
        note_peaks(self)

    def as_watched(self):
        """The state as the conditions see it, in which a count under its trace is 0."""
        self.seen[:] = self.state
        hide_traces(self)
        return np.array(self.seen)

    def advance(self, double end, double longest, double[:, ::1] steps):
        """Until `end`, a watched condition changes, or `steps` is full.

        Returns the rows written. `crossed` is the condition that changed, or -1. If no step
        succeeds it is `stuck`, on the unknown `worst`.
        """
        cdef Py_ssize_t taken = 0, condition
        cdef double* state = &self.state[0]
        self.crossed = -1
        self.seen[:] = self.state
        with nogil:
            note_peaks(self)
            hide_traces(self)
            for condition in range(self.watching):
                self.truths[condition] = value_of(self.watched, condition, &self.seen[0])
            linearise_at(self.eq, state)
            while taken < steps.shape[0] and state[self.eq.time_row] < end and self.crossed < 0:
                if not take_step(self, end, longest, &steps[taken, 0]):
                    self.stuck = True
                    break
                taken += 1
        return taken


cdef inline double least_resolved(Stepper self, Py_ssize_t row) noexcept nogil:
    cdef double share = PEAK_SHARE if row < self.eq.species else min(PEAK_SHARE, self.depth)
    return self.least[row] + share * self.peak[row]


cdef void note_peaks(Stepper self) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(self.moving):
        self.peak[row] = max(self.peak[row], fabs(self.state[row]))
        self.eq.trace[row] = TRACE_TOLERANCES * self.tolerance * least_resolved(self, row)


cdef void hide_traces(Stepper self) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(self.eq.species):
        if self.seen[row] < self.eq.trace[row]:
            self.seen[row] = 0.0


cdef bint take_step(Stepper self, double end, double longest, double* step) noexcept nogil:
    """The equations are linearised at the state, both before and after."""
    cdef double* state = &self.state[0]
    cdef double time = state[self.eq.time_row], length, error, factor, share = 1.0
    cdef Py_ssize_t rejections = 0, row, channel
    cdef bint last
    sum_drift(self.eq, &self.drift[0])
    self.rates[:] = self.eq.rates
    while True:
        length = min(self.length, longest)
        last = length >= end - time
        if last:
            length = max(end - time, SHORTEST)
        error = attempt(self, time, length, step)
        factor = min(max(SAFETY / sqrt(sqrt(error)), LEAST_FACTOR), MOST_FACTOR)
        if error <= 1.0:
            share = first_crossing(self, step) if self.watching else 1.0
            if not may_hide_change(self, step, share, longest):
                break
            factor, self.crossed = share / LOOKS, -1
            factor = max(factor, self.finest * longest / length / 2)
        self.length = length * factor
        rejections += 1
        if rejections == MOST_REJECTIONS:
            return False
    if rejections:
        self.length = length * min(factor, 1.0)
    elif not last or length * factor > self.length:
        self.length = length * factor
    if self.crossed >= 0 and self.eq.flows.outputs:
        interpolate(self, step, share * (1.0 + OVERSHOOT), state)
        state[self.eq.time_row] = step[0] + share * step[1]
    else:
        interpolate(self, step, share, state)
    if last and share == 1.0:
        state[self.eq.time_row] = end
    for row in range(self.moving):
        if fabs(state[row]) > LARGEST:
            self.worst = row
            return False
    note_peaks(self)
    linearise_at(self.eq, state)
    length *= share / 2
    for channel in range(self.eq.channels):
        self.firings[channel] += length * (self.rates[channel] + self.eq.rates[channel])
    return True


cdef double attempt(Stepper self, double time, double length, double* step) noexcept nogil:
    """Fills `step`, and returns its largest error as a share of what is allowed."""
    cdef Py_ssize_t size = self.eq.size, stage, earlier, row, weight = 0
    cdef double* y = &self.state[0]
    cdef double* trial = &self.trial[0]
    cdef double* own
    cdef double* in_time = &self.eq.jacobian[self.eq.lu.columns.shape[0]]
    cdef double error, worst = 0.0, allowed, quadratic, cubic, new
    # A fast species that follows a slow one has no error at a step's end, however long the step.
    # Limiting the cubic term keeps its values within the step right too.
    cdef double cubic_share = sqrt(self.tolerance)
    self.attempts += 1
    factorise(self.eq.lu, &self.eq.jacobian[0], 1.0 / (RODAS_GAMMA * length))
    for stage in range(STAGES):
        own = &self.stages[stage, 0]
        if stage:
            memcpy(trial, y, size * sizeof(double))
            for earlier in range(stage):
                add_multiple(trial, STATE_WEIGHTS[weight + earlier], &self.stages[earlier, 0], size)
            drift_at(self.eq, trial, time + NODES[stage] * length, own)
        else:
            memcpy(own, &self.drift[0], size * sizeof(double))
        for earlier in range(stage):
            add_multiple(
                own, STAGE_WEIGHTS[weight + earlier] / length, &self.stages[earlier, 0], size
            )
        add_multiple(own, TIME_WEIGHTS[stage] * length, in_time, size)
        solve(self.eq.lu, own)
        weight += stage
    step[0], step[1] = time, length
    for row in range(size):
        quadratic = cubic = 0.0
        for stage in range(STAGES - 1):
            quadratic += QUADRATIC_WEIGHTS[stage] * self.stages[stage, row]
            cubic += CUBIC_WEIGHTS[stage] * self.stages[stage, row]
        new = trial[row] + own[row]
        step[2 + row], step[2 + size + row] = y[row], new - y[row]
        step[2 + 2 * size + row], step[2 + 3 * size + row] = quadratic, cubic
        if row < self.moving:
            allowed = self.tolerance * (max(fabs(y[row]), fabs(new)) + least_resolved(self, row))
            error = max(fabs(own[row]), fabs(cubic) * cubic_share)
            error = (max(error, -new) if row < self.eq.species else error) / allowed
            if not isfinite(new + cubic):
                error = INFINITY
            if error > worst:
                worst, self.worst = error, row
    return worst


cdef void interpolate(Stepper self, const double* step, double share, double* state) noexcept nogil:
    """A variable is put back to zero if only the solver's error has taken it below."""
    cdef Py_ssize_t row, size = self.eq.size
    cdef const double* y = step + 2
    cdef double bend, tolerance
    for row in range(self.moving):
        bend = (1.0 - share) * (y[2 * size + row] + share * y[3 * size + row])
        state[row] = y[row] + share * (y[size + row] + bend)
        if state[row] < 0.0:
            tolerance = self.tolerance * least_resolved(self, row)
            if row < self.eq.species or undershoots(y[row], self.drift[row], state[row], tolerance):
                state[row] = 0.0
    state[self.eq.time_row] = step[0] + share * step[1]


cdef Py_ssize_t changed_condition(Stepper self, const double* step, double share) noexcept nogil:
    cdef Py_ssize_t condition
    interpolate(self, step, share, &self.seen[0])
    hide_traces(self)
    for condition in range(self.watching):
        if value_of(self.watched, condition, &self.seen[0]) != self.truths[condition]:
            return condition
    return -1


cdef double first_crossing(Stepper self, const double* step) noexcept nogil:
    """The share of the step just after which a condition has changed, or 1."""
    cdef double low = 0.0, high = 1.0, middle
    cdef Py_ssize_t look, changed
    for look in range(1, LOOKS + 1):
        high = look / <double>LOOKS
        self.crossed = changed_condition(self, step, high)
        if self.crossed >= 0:
            break
        low = high
    middle = (low + high) / 2
    while low < middle < high:
        changed = changed_condition(self, step, middle)
        if changed >= 0:
            high, self.crossed = middle, changed
        else:
            low = middle
        middle = (low + high) / 2
    return high


cdef bint may_hide_change(
    Stepper self, const double* step, double share, double longest
) noexcept nogil:
    """Whether a condition may have changed and changed back between the looks at it.

    The solution of a rate rule may be so simple that accuracy alone would allow any step.
    """
    if not self.doubts.outputs:
        return False
    if step[1] <= self.finest * longest:
        self.finest_looks += 1
        if self.finest_looks > MOST_FINEST_LOOKS:
            self.finest, self.finest_looks = 10 * self.finest, 0
        return False
    cdef Py_ssize_t row, end, size = self.eq.size
    cdef const double* y
    cdef double* seen = &self.seen[0]
    cdef double linear, square, cube
    cdef vec limits[2]
    self.finest_looks = 0
    share *= BEFORE_CROSSING if self.crossed >= 0 else 1.0
    interpolate(self, step, 0.0, seen)
    seen[self.eq.window_row] = step[0] + share * step[1]
    for row in range(self.eq.species, self.moving):
        y = step + 2 + row
        linear, square = (y[size] + y[2 * size]) * share, (y[3 * size] - y[2 * size]) * share**2
        cube = -y[3 * size] * share**3
        bound_cubic(linear, linear + 2 * square + 3 * cube, linear + square + cube, limits)
        for end in range(2):
            seen[self.eq.range_rows[row - self.eq.species, end]] = y[0] + limits[end]
    if value_of(self.doubts, 0, seen):
        return True
    return self.watching == self.watched.outputs and value_of(self.doubts, 1, seen) != 0.0
