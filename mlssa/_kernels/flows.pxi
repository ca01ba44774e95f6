# Rate rules on exact paths, which follow them between firings.
#
# Each window of thinning.pxi takes one step of Bogacki and Shampine's method, of order 3. That
# gives each variable a cubic in time, whose range bounds the laws and the triggers. The path then
# moves along the cubic as far as its next candidate event.

# The error allowed in a step, relative to the variable plus `RESOLVED_SHARE` of its scale. About
# the same relative error gathers in one of the variable's time scales.
cdef double FLOW_TOLERANCE = 1e-7
cdef double RESOLVED_SHARE = 1e-4
cdef double DOUBLING_ERROR = 0.06  # Below it, steps double, which multiplies their error by eight.
cdef double SHRINKING_ERROR = 0.5  # Above it, steps shrink a little, so that few are rejected.
cdef double GENTLE_FACTOR = 1.15  # by which steps grow or shrink when they do not double
# A law that falls to zero with a variable may be put below it by the solver's error. It counts as
# zero if it would be worth under this many firings in the whole run.
cdef double NEGLIGIBLE_FIRINGS = 1e-3
# At a threshold, variables run ahead of the clock by this share of the run. Otherwise an event's
# round-off could undo the crossing, and so repeat it.
cdef double OVERSHOOT = 1e-12
cdef double MOST_OVERSHOOT = 1e-10  # as a share of each variable

RATE_RULE_TOLERANCE = FLOW_TOLERANCE


@cython.final
cdef class Flows:
    """A variable's value at the share s of a step is start + s·(linear + s·(square + s·cube))."""

    cdef vec* start
    cdef vec* linear
    cdef vec* square
    cdef vec* cube
    cdef vec* slopes
    cdef vec* began
    cdef vec* length
    cdef vec* error  # as a share of what is allowed

    def __init__(self, Block block):
        cdef Py_ssize_t count = block.network.flows.outputs
        self.start, self.linear = block.take(count), block.take(count)
        self.square, self.cube = block.take(count), block.take(count)
        self.slopes, self.began = block.take(count), block.take(1)
        self.length, self.error = block.take(1), block.take(1)


cdef inline double least_resolved(Block block, Py_ssize_t flow) noexcept nogil:
    cdef Py_ssize_t variable = block.network.flow_row[flow] - block.network.species
    return RESOLVED_SHARE * block.network.flow_scale[variable]


cdef inline vec* window_ends(Block block) noexcept nogil:
    return block.main.state + block.network.window_row * block.stride


cdef inline vec* carry_of(Block block, Py_ssize_t flow) noexcept nogil:
    cdef Py_ssize_t variable = block.network.flow_row[flow] - block.network.species
    return block.main.flow_change + variable * block.stride


cdef inline void take_stage(
    Block block, Flows flows, const vec* slopes, double along, double share, vec* result,
    Py_ssize_t vectors,
) noexcept nogil:
    """The rules at this `share` of the step, after moving `along` times the step at `slopes`."""
    cdef Py_ssize_t flow, v, at, stride = block.stride
    cdef vec* clock = block.main.state + block.network.time_row * stride
    cdef const vec* last = window_ends(block)
    cdef const vec* length = flows.length
    cdef const vec* began = flows.began
    cdef const vec* start = flows.start
    cdef vec* value
    for v in range(vectors):
        clock[v] = smaller(mul_add(length[v], splat(share), began[v]), last[v])
    for flow in range(block.network.flows.outputs):
        value, at = block.main.state + block.network.flow_row[flow] * stride, flow * stride
        for v in range(vectors):
            value[v] = mul_add(length[v] * along, slopes[at + v], start[at + v])
    evaluate(block, block.network.flows, block.main.state, result, vectors)


cdef inline void begin_flow_step(
    Block block, Flows flows, const vec* limit, Py_ssize_t vectors
) noexcept nogil:
    """Leaves the rules' values in `linear`."""
    cdef Py_ssize_t flow, v, stride = block.stride
    cdef vec* clock = block.main.state + block.network.time_row * stride
    cdef const vec* last = window_ends(block)
    cdef vec* began = flows.began
    cdef vec* length = flows.length
    for v in range(vectors):
        began[v], length[v] = clock[v], limit[v] - clock[v]
        clock[v] = smaller(clock[v], last[v])
    for flow in range(block.network.flows.outputs):
        copy(
            flows.start + flow * stride, block.main.state + block.network.flow_row[flow] * stride,
            vectors,
        )
    evaluate(block, block.network.flows, block.main.state, flows.linear, vectors)


cdef inline void explicit_step(Block block, Flows flows, Py_ssize_t vectors) noexcept nogil:
    """Leaves rates of change: the first in `linear`, the last in `slopes`, the mean in `cube`, and
    the mean's error in `square`.
    """
    cdef Py_ssize_t flow, at, stride = block.stride, count = block.network.flows.outputs
    cdef const vec* first = flows.linear
    cdef const vec* last = flows.slopes
    cdef vec* second = flows.square
    cdef vec* third = flows.cube
    cdef vec early, late
    take_stage(block, flows, first, 0.5, 0.5, second, vectors)
    take_stage(block, flows, second, 0.75, 0.75, third, vectors)
    for flow in range(count):
        for at in range(flow * stride, flow * stride + vectors):
            # In differences, so that a constant rate is followed to the last digit.
            early, late = second[at] - first[at], third[at] - first[at]
            second[at] = mul_add(early, splat(1.0 / 12), late * (1.0 / 9))
            third[at] = mul_add(early, splat(1.0 / 3), late * (4.0 / 9)) + first[at]
    take_stage(block, flows, third, 1.0, 1.0, flows.slopes, vectors)
    for flow in range(count):
        for at in range(flow * stride, flow * stride + vectors):
            second[at] = mul_add(first[at] - last[at], splat(0.125), second[at])


cdef inline void fit_cubic(
    Block block, Flows flows, Py_ssize_t flow, Py_ssize_t vectors
) noexcept nogil:
    """Hermite's cubic for one variable, with its range and its error."""
    cdef Py_ssize_t v, stride = block.stride, at = flow * stride, row = block.network.flow_row[flow]
    cdef const int* range_rows = &block.network.range_rows[row - block.network.species, 0]
    cdef vec* lowest = block.main.state + range_rows[0] * stride
    cdef vec* highest = block.main.state + range_rows[1] * stride
    cdef vec* value = block.main.state + row * stride
    cdef const vec* carry = carry_of(block, flow)
    cdef vec* linear = flows.linear + at
    cdef vec* square = flows.square + at
    cdef vec* cube = flows.cube + at
    cdef const vec* slopes = flows.slopes + at
    cdef const vec* start = flows.start + at
    cdef const vec* lengths = flows.length
    cdef vec* errors = flows.error
    cdef vec length, rise, leaving, arriving, error
    cdef vec limits[2]
    cdef vec resolved = splat(least_resolved(block, flow))
    for v in range(vectors):
        length = lengths[v]
        rise, leaving, arriving = length * cube[v], length * linear[v], length * slopes[v]
        error = magnitude(length * square[v])
        error /= (larger(magnitude(start[v]), magnitude(value[v])) + resolved) * FLOW_TOLERANCE
        error = pick(less(error + magnitude(value[v]), splat(INFINITY)), error, splat(INFINITY))
        errors[v] = larger(errors[v], error)
        bound_cubic(leaving, arriving, rise, limits)
        lowest[v], highest[v] = start[v] + (carry[v] + limits[0]), start[v] + (carry[v] + limits[1])
        linear[v], cube[v] = leaving, (leaving - rise) + (arriving - rise)
        square[v], value[v] = (rise - leaving) - cube[v], start[v]


cdef inline vec next_flow_step(Flows flows, Py_ssize_t v) noexcept nogil:
    """Its length, as a multiple of the step that was just accepted."""
    cdef vec gentle = splat(GENTLE_FACTOR), error = flows.error[v]
    gentle = pick(less(error, splat(SHRINKING_ERROR)), gentle, splat(1.0 / GENTLE_FACTOR))
    return pick(less(error, splat(DOUBLING_ERROR)), splat(2.0), gentle)


cdef void overshoot(Block block, Flows flows, Py_ssize_t v, mask lanes) noexcept nogil:
    cdef vec ahead = splat(OVERSHOOT * block.grid.times[block.grid.steps]), size
    cdef Py_ssize_t flow, at
    for flow in range(block.network.flows.outputs):
        at = flow * block.stride + v
        size = magnitude(flows.start[at]) + least_resolved(block, flow) / RESOLVED_SHARE
        ahead = smaller(size * MOST_OVERSHOOT / magnitude(flows.slopes[at]), ahead)
    for flow in range(block.network.flows.outputs):
        carry_of(block, flow)[v] += keep(lanes, flows.slopes[flow * block.stride + v] * ahead)


cdef inline vec flow_rise(Flows flows, Py_ssize_t at, vec share) noexcept nogil:
    cdef vec bend = mul_add(flows.cube[at], share, flows.square[at])
    return keep(less(splat(0.0), share), mul_add(bend, share, flows.linear[at]) * share)


cdef vec follow_flows(Block block, Flows flows, Py_ssize_t vectors) noexcept nogil:
    """Move the variables on to each lane's clock, and return the time gained.

    What a sum loses to round-off is carried over. Otherwise a variable would stand still in the
    very short windows that find a trigger's moment.
    """
    cdef Py_ssize_t flow, v, at, stride = block.stride
    cdef const vec* clock = block.main.state + block.network.time_row * stride
    cdef vec* shares = flows.error
    cdef vec* value
    cdef vec* carry
    cdef vec rise, new, gained = splat(0.0)
    cdef mask zeroed
    cdef double tolerance
    for v in range(vectors):
        gained += clock[v] - flows.began[v]
        shares[v] = (clock[v] - flows.began[v]) / flows.length[v]
    for flow in range(block.network.flows.outputs):
        value = block.main.state + block.network.flow_row[flow] * stride
        carry, tolerance = carry_of(block, flow), FLOW_TOLERANCE * least_resolved(block, flow)
        for v in range(vectors):
            at = flow * stride + v
            rise = carry[v] + flow_rise(flows, at, shares[v])
            new = flows.start[at] + rise
            zeroed = undershoots(flows.start[at], flows.linear[at], new, tolerance)
            value[v] = pick(zeroed, splat(0.0), new)
            carry[v] = pick(zeroed, splat(0.0), rise - (new - flows.start[at]))
    return gained


cdef void write_flows(
    Block block, Flows flows, Py_ssize_t lane, Py_ssize_t first, Py_ssize_t end
) noexcept nogil:
    """Record the variables at the output times that a lane has just passed."""
    cdef Py_ssize_t v = lane // WIDTH, path = path_of(block, lane)
    cdef Py_ssize_t moment, flow, at, variable
    cdef vec share, value
    cdef double tolerance
    cdef mask zeroed
    for moment in range(first, end):
        share = (splat(block.recorder.times[moment]) - flows.began[v]) / flows.length[v]
        for flow in range(block.network.flows.outputs):
            at = flow * block.stride + v
            value = flows.start[at] + flow_rise(flows, at, share)
            tolerance = FLOW_TOLERANCE * least_resolved(block, flow)
            zeroed = undershoots(flows.start[at], flows.linear[at], value, tolerance)
            value = pick(zeroed, splat(0.0), value)
            variable = block.network.flow_row[flow] - block.network.species
            block.recorder.variables[path, moment, variable] = lane_of(value, lane % WIDTH)


cdef inline void zero_slightly_negative_rates(Block block, Py_ssize_t vectors) noexcept nogil:
    cdef vec least = splat(-NEGLIGIBLE_FIRINGS / block.grid.times[block.grid.steps])
    cdef vec* rates = block.main.rates
    cdef Py_ssize_t channel, at
    for channel in range(block.network.channels):
        for at in range(channel * block.stride, channel * block.stride + vectors):
            rates[at] = pick(less(least, rates[at]), larger(rates[at], splat(0.0)), rates[at])
