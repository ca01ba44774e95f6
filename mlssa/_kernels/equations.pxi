# The rate equations' drift and Jacobian. The unknowns are the species, then the variables.
# A rate rule is the drift of its variable.
#
# The laws' guards are ignored here, since they assume whole counts. A law that would go on
# consuming a species that has run out is instead scaled down over the species' last `trace`, as
# count/trace. Its consumers then share what flows in, as they do on exact paths.


@cython.final
cdef class Equations:
    """One thread's working memory. deterministic/jacobian.py explains the tables."""

    cdef Formulas laws, flows
    cdef const int[::1] flow_row, flow_slope, flow_entry
    cdef Factors lu
    cdef Py_ssize_t size, species, channels, time_row, window_row
    cdef const int[:, ::1] range_rows
    cdef const int[::1] species_start, species_channel, channel_start, channel_species
    cdef const double[::1] species_change, channel_change, term_change
    cdef const int[::1] term_slope, term_entry, guard_start, guard_slope
    cdef double[::1] state, rates, jacobian
    cdef double[::1] trace

    def __init__(self, system, tables, Formulas laws, Formulas flows):
        self.flows, self.flow_row = flows, system.flow_rows
        self.flow_slope, self.flow_entry = tables.flow_terms
        self.laws, self.lu = laws, Factors(*tables.pattern.factors)
        self.size, self.species, self.channels = self.lu.size, system.species, laws.outputs
        self.time_row, self.window_row = system.layout.time_row, system.layout.window_row
        self.range_rows = system.layout.range_rows
        self.species_start, self.species_channel, self.species_change = system.changes.by_species
        self.channel_start, self.channel_species, self.channel_change = system.changes.by_channel
        self.term_slope, self.term_entry, self.term_change = tables.terms
        self.guard_start, self.guard_slope = tables.guards
        self.state, self.trace = np.zeros(len(system.row_of)), np.zeros(self.size + 1)
        self.rates = np.zeros(self.channels + 1)
        # The factors' entries, and then each unknown's slope in time.
        self.jacobian = np.zeros(self.lu.columns.shape[0] + self.size + 1)

    def linearised(self, const double[::1] state):
        """The rates, the drift, and the Jacobian's entries."""
        cdef double[::1] drift = np.zeros(self.size + 1)
        linearise_at(self, &state[0])
        sum_drift(self, &drift[0])
        entries = np.array(self.jacobian[:self.lu.columns.shape[0]])
        return np.array(self.rates[:self.channels]), np.array(drift[:self.size]), entries


cdef inline bint set_state(Equations eq, const double* y, double time) noexcept nogil:
    """Returns whether a count was negative. The laws see it as zero."""
    cdef Py_ssize_t row
    cdef bint negative = False
    memcpy(&eq.state[0], y, eq.size * sizeof(double))
    for row in range(eq.species):
        if y[row] < 0.0:
            eq.state[row], negative = 0.0, True
    eq.state[eq.time_row] = time
    return negative


cdef inline double rationed(
    Equations eq, Py_ssize_t channel, double rate, bint slopes
) noexcept nogil:
    """The rate, or 0 if it is negative, scaled down for each species that is running out."""
    cdef double* state = &eq.state[0]
    cdef int at, slope, row
    cdef double count, share
    cdef bint goes_on
    if rate < 0.0:
        if slopes:
            scale_slopes(eq.laws, channel, 0.0)
        return 0.0
    for at in range(eq.guard_start[channel], eq.guard_start[channel + 1]):
        slope = eq.guard_slope[at]
        row = eq.laws.table[slope]
        count = state[row]
        if count < eq.trace[row]:
            state[row] = 0.0
            goes_on = value_of(eq.laws, channel, state) > 0.0
            state[row] = count
            if goes_on:
                share = count / eq.trace[row]
                if slopes:
                    scale_slopes(eq.laws, channel, share)
                    eq.laws.slopes[slope] += rate / eq.trace[row]
                rate *= share
    return rate


cdef inline void scale_slopes(Formulas laws, Py_ssize_t channel, double share) noexcept nogil:
    scale(&laws.slopes[0] + laws.places[channel, FIRST_ROW], share, laws.places[channel, ROWS])


cdef void linearise_at(Equations eq, const double* point) noexcept nogil:
    """Set the state to `point`, and find the rates and the Jacobian there."""
    cdef Py_ssize_t channel, term
    cdef const double* state = &eq.state[0]
    memcpy(&eq.state[0], point, eq.state.shape[0] * sizeof(double))
    set_state(eq, point, point[eq.time_row])
    for channel in range(eq.channels):
        eq.rates[channel] = rationed(eq, channel, differentiate(eq.laws, channel, state), True)
    memset(&eq.jacobian[0], 0, eq.jacobian.shape[0] * sizeof(double))
    for term in range(eq.term_slope.shape[0]):
        eq.jacobian[eq.term_entry[term]] += (
            eq.term_change[term] * eq.laws.slopes[eq.term_slope[term]]
        )
    for term in range(eq.flows.outputs):
        differentiate(eq.flows, term, state)
    for term in range(eq.flow_slope.shape[0]):
        eq.jacobian[eq.flow_entry[term]] += eq.flows.slopes[eq.flow_slope[term]]


cdef void sum_drift(Equations eq, double* drift) noexcept nogil:
    """With compensated sums: the round-off of fast, opposed rates would break conservation laws."""
    cdef Py_ssize_t row, at
    cdef double total, lost, term, new, part
    for row in range(eq.species):
        total = lost = 0.0
        for at in range(eq.species_start[row], eq.species_start[row + 1]):
            term = eq.species_change[at] * eq.rates[eq.species_channel[at]]
            new = total + term
            part = new - total
            lost += (total - (new - part)) + (term - part)
            total = new
        drift[row] = total + lost
    for row in range(eq.species, eq.size):
        drift[row] = 0.0
    for at in range(eq.flows.outputs):
        drift[eq.flow_row[at]] = value_of(eq.flows, at, &eq.state[0])


cdef void drift_at(Equations eq, const double* y, double time, double* drift) noexcept nogil:
    """Below a count of zero the last Jacobian extends the drift, so that it has no kink."""
    cdef bint negative = set_state(eq, y, time)
    cdef Py_ssize_t channel, row, at, column
    for channel in range(eq.channels):
        eq.rates[channel] = rationed(eq, channel, value_of(eq.laws, channel, &eq.state[0]), False)
    sum_drift(eq, drift)
    if negative:
        for row in range(eq.size):
            for at in range(eq.lu.start[row], eq.lu.start[row + 1]):
                column = eq.lu.columns[at]
                drift[row] += eq.jacobian[at] * (y[column] - eq.state[column])
