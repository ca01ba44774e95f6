# Stiff rate rules on exact paths: a step of RODAS in place of the explicit one, where that pays.

cdef enum:
    EPOCH = 512  # passes, over which the two methods' progress is compared

cdef double DIFFERENCE_SHARE = 1.5e-8  # the square root of round-off, for one-sided differences
cdef double DIFFERENCE_FLOOR = 100.0  # times the least resolved value, for a variable near zero
cdef double IDLE_SHARE = 0.25  # If more of the passes find a candidate, longer steps cannot help.


@cython.final
cdef class StiffFlows:
    cdef LaneJacobian tables
    cdef vec* matrix  # the Jacobian, and then its factors
    cdef vec* in_time  # the rules' slopes by the time, which follow the matrix
    cdef vec* stages
    cdef vec* slopes
    cdef vec* start  # of each variable, and then of the time
    cdef vec* steps  # of their differences
    cdef bint in_use, on_trial
    cdef int64_t passes, epochs_left, back_off, first_event, first_lane_step
    cdef double gained, other_pace
    cdef double cost  # of a pass, relative to an explicit one

    def __init__(self, Block block):
        cdef Py_ssize_t count = block.network.flows.outputs
        self.tables = LaneJacobian(block.network.flow_jacobian)
        cdef Py_ssize_t entries = len(self.tables.columns), slopes = len(self.tables.slope_column)
        self.matrix = block.take(entries + count)
        self.in_time = self.matrix + entries * block.stride
        self.stages, self.slopes = block.take(STAGES * count), block.take(slopes)
        self.start, self.steps = block.take(count + 1), block.take(count + 1)
        # It has more stages, an evaluation for each group of differences, and the factorisation.
        products = block.network.flow_jacobian.products
        self.cost, self.back_off = 1.5 + self.tables.groups / 5.0 + products / (33.0 * count), 1


cdef void choose_method(Block block, StiffFlows stiff, vec gained) noexcept nogil:
    """Now and then the other method gets an epoch, and stays if it gains more time for its work."""
    stiff.gained += sum_lanes(gained)
    stiff.passes += 1
    if stiff.passes % EPOCH:
        return
    cdef double lane_steps = block.work.lane_steps - stiff.first_lane_step
    cdef double pace = stiff.gained / lane_steps / (stiff.cost if stiff.in_use else 1.0)
    cdef bint idle = block.work.events - stiff.first_event < IDLE_SHARE * lane_steps
    stiff.gained, stiff.first_event = 0.0, block.work.events
    stiff.first_lane_step = block.work.lane_steps
    if stiff.on_trial:
        stiff.back_off = 2 * stiff.back_off if pace < stiff.other_pace else 1
        stiff.in_use ^= pace < stiff.other_pace
        stiff.on_trial, stiff.epochs_left = False, 4 * stiff.back_off
    elif stiff.epochs_left:
        stiff.epochs_left -= 1
    elif idle or stiff.in_use:
        stiff.in_use, stiff.on_trial, stiff.other_pace = not stiff.in_use, True, pace


cdef inline void add_scaled(
    vec* target, double weight, const vec* x, Py_ssize_t vectors
) noexcept nogil:
    cdef Py_ssize_t v
    for v in range(vectors):
        target[v] = mul_add(splat(weight), x[v], target[v])


cdef void differentiate_flows(
    Block block, Flows flows, StiffFlows stiff, Py_ssize_t vectors
) noexcept nogil:
    """By differences from the rules' values in `linear`. The last column is the time's."""
    cdef Py_ssize_t count = block.network.flows.outputs, stride = block.stride, column, entry, v
    cdef const vec* value
    cdef vec moved
    for column in range(count + 1):
        value = block.main.state + stiff.tables.rows[column] * stride
        copy(stiff.start + column * stride, value, vectors)
        for v in range(vectors):
            if column < count:
                moved = magnitude(value[v]) + DIFFERENCE_FLOOR * least_resolved(block, column)
                moved = value[v] + moved * DIFFERENCE_SHARE
            else:
                moved = value[v] + (value[v] + flows.length[v]) * DIFFERENCE_SHARE
                moved = smaller(moved, window_ends(block)[v])
            stiff.steps[column * stride + v] = moved - value[v]
    cdef Differences by = Differences(
        state=block.main.state, start=stiff.start, steps=stiff.steps, before=flows.linear,
        after=flows.slopes, least=-INFINITY, weights=NULL, keeps_smaller=False,
    )
    find_slopes(block, block.network.flows, stiff.tables, by, stiff.slopes, stride, vectors)
    for entry in range(stiff.tables.columns.shape[0] + count):
        fill(stiff.matrix + entry * stride, 0.0, vectors)
    add_terms(stiff.tables, stiff.slopes, stiff.matrix, stride, vectors)


cdef void factorise_flows(
    StiffFlows stiff, const vec* lengths, Py_ssize_t stride, Py_ssize_t vectors
) noexcept nogil:
    """FOLD vectors at a time and then the rest singly, so that the C compiler unrolls both."""
    cdef vec* matrix = stiff.matrix
    cdef Py_ssize_t v = 0
    while v + FOLD <= vectors:
        factorise_lanes(
            stiff.tables, matrix + v, lengths + v, RODAS_GAMMA, matrix + v, stride, FOLD
        )
        v += FOLD
    for v in range(vectors - vectors % FOLD, vectors):
        factorise_lanes(stiff.tables, matrix + v, lengths + v, RODAS_GAMMA, matrix + v, stride, 1)


cdef void solve_flows(
    StiffFlows stiff, vec* x, Py_ssize_t stride, Py_ssize_t vectors
) noexcept nogil:
    cdef Py_ssize_t v = 0
    while v + FOLD <= vectors:
        solve_lanes(stiff.tables, stiff.matrix + v, x + v, stride, FOLD)
        v += FOLD
    for v in range(vectors - vectors % FOLD, vectors):
        solve_lanes(stiff.tables, stiff.matrix + v, x + v, stride, 1)


cdef void stiff_step(Block block, Flows flows, StiffFlows stiff, Py_ssize_t vectors) noexcept nogil:
    """It leaves the same rows as `explicit_step`. Stages are kept divided by the step's length."""
    cdef Py_ssize_t count = block.network.flows.outputs, stride = block.stride
    cdef Py_ssize_t size = count * stride, stage, earlier, flow, at, v, weight = 0
    cdef vec ahead
    cdef vec* own
    cdef vec* mean = flows.cube
    differentiate_flows(block, flows, stiff, vectors)
    factorise_flows(stiff, flows.length, stride, vectors)
    for stage in range(STAGES):
        own = stiff.stages + stage * size
        for flow in range(count):
            at = flow * stride
            fill(mean + at, 0.0, vectors)
            for earlier in range(stage):
                add_scaled(
                    mean + at, STATE_WEIGHTS[weight + earlier], stiff.stages + earlier * size + at,
                    vectors,
                )
        take_stage(block, flows, mean, 1.0, NODES[stage], own, vectors)
        for flow in range(count):
            at = flow * stride
            for earlier in range(stage):
                add_scaled(
                    own + at, STAGE_WEIGHTS[weight + earlier], stiff.stages + earlier * size + at,
                    vectors,
                )
            for v in range(vectors):
                ahead = flows.length[v] * TIME_WEIGHTS[stage]
                own[at + v] = mul_add(ahead, stiff.in_time[at + v], own[at + v]) * RODAS_GAMMA
        solve_flows(stiff, own, stride, vectors)
        weight += stage
    for flow in range(count):
        for at in range(flow * stride, flow * stride + vectors):
            read_stages(flows, stiff.stages + at, size, at)


cdef inline void read_stages(
    Flows flows, const vec* stages, Py_ssize_t size, Py_ssize_t at
) noexcept nogil:
    cdef vec quadratic = splat(0.0), cubic = splat(0.0), last = stages[(STAGES - 1) * size]
    cdef Py_ssize_t stage
    for stage in range(STAGES - 1):
        quadratic = mul_add(splat(QUADRATIC_WEIGHTS[stage]), stages[stage * size], quadratic)
        cubic = mul_add(splat(CUBIC_WEIGHTS[stage]), stages[stage * size], cubic)
    flows.cube[at] += last
    flows.linear[at] = flows.cube[at] + quadratic
    flows.slopes[at] = flows.cube[at] - quadratic - cubic
    # As in rosenbrock.pxi, limiting the cubic term keeps the values within the step right too.
    flows.square[at] = magnitude(last) + magnitude(cubic) * sqrt(FLOW_TOLERANCE)


cdef void step_flows(
    Block block, Flows flows, StiffFlows stiff, const vec* limit, Py_ssize_t vectors
) noexcept nogil:
    """Set the cubics, their ranges and their error. The window's end is in the state."""
    cdef Py_ssize_t flow
    begin_flow_step(block, flows, limit, vectors)
    if stiff is not None and stiff.in_use:
        stiff_step(block, flows, stiff, vectors)
        block.work.stiff_steps += <int64_t>(vectors * WIDTH * (stiff.cost - 1.0))
    else:
        explicit_step(block, flows, vectors)
    copy(block.main.state + block.network.time_row * block.stride, flows.began, vectors)
    fill(flows.error, 0.0, vectors)
    for flow in range(block.network.flows.outputs):
        fit_cubic(block, flows, flow, vectors)
