# Stiff rate rules on exact paths: a step of RODAS in place of the explicit one, where that pays.

cdef enum:
    MOST_STIFF_RULES = 64  # Their Jacobian is dense, and takes 4 MB at this size.
    EPOCH = 512  # passes, over which the two methods' progress is compared

cdef double DIFFERENCE_SHARE = 1.5e-8  # the square root of round-off, for one-sided differences
cdef double DIFFERENCE_FLOOR = 100.0  # times the least resolved value, for a variable near zero
cdef double SHORTEST_STIFF_STEP = 1e-100  # A shorter one might have no reciprocal.
cdef double IDLE_SHARE = 0.25  # Where more of the passes find a candidate, steps are not the limit.


@cython.final
cdef class StiffFlows:
    cdef double[:, ::1] storage
    cdef vec* matrix  # 1/(γ·h) less the Jacobian, and then its factors
    cdef vec* in_time
    cdef vec* stages
    cdef vec* length
    cdef bint in_use, on_trial
    cdef int64_t passes, epochs_left, patience, first_event, first_lane_step
    cdef double gained, rival, cost

    def __init__(self, Block block):
        cdef Py_ssize_t count = block.network.flows.outputs
        self.storage = aligned_rows(count * (count + 1 + STAGES) + 1, block.stride * WIDTH)
        self.matrix, self.in_time = row_of(self.storage, 0), row_of(self.storage, count * count)
        self.stages = self.in_time + count * block.stride
        self.length = self.stages + STAGES * count * block.stride
        # Of a pass, relative to an explicit one: more stages, the differences and the factors.
        self.cost, self.patience = 1.5 + count / 5.0 + count * count / 100.0, 1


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
        stiff.patience = 2 * stiff.patience if pace < stiff.rival else 1
        stiff.in_use ^= pace < stiff.rival
        stiff.on_trial, stiff.epochs_left = False, 4 * stiff.patience
    elif stiff.epochs_left:
        stiff.epochs_left -= 1
    elif idle or stiff.in_use:
        stiff.in_use, stiff.on_trial, stiff.rival = not stiff.in_use, True, pace


cdef inline void add_product(
    vec* target, double sign, const vec* x, const vec* y, Py_ssize_t vectors
) noexcept nogil:
    cdef Py_ssize_t v
    for v in range(vectors):
        target[v] = mul_add(x[v] * sign, y[v], target[v])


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
    cdef Py_ssize_t count = block.network.flows.outputs, stride = block.stride, row, column, v
    cdef vec* saved = flows.error
    cdef vec* moved
    cdef vec* target
    cdef vec step, shift
    for column in range(count + 1):
        row = block.network.flow_row[column] if column < count else block.network.time_row
        moved = block.main.state + row * stride
        copy(saved, moved, vectors)
        for v in range(vectors):
            if column < count:
                step = magnitude(moved[v]) + DIFFERENCE_FLOOR * least_resolved(block, column)
                moved[v] += step * DIFFERENCE_SHARE
            else:
                step = (moved[v] + flows.length[v]) * DIFFERENCE_SHARE
                moved[v] = smaller(moved[v] + step, moved[stride + v])
        evaluate(block, block.network.flows, block.main.state, flows.slopes, vectors)
        for v in range(vectors):
            step, moved[v] = moved[v] - saved[v], saved[v]
            saved[v] = keep(less(splat(0.0), step), splat(-1.0 if column < count else 1.0) / step)
        for row in range(count):
            target = stiff.matrix + (row * count + column) * stride
            target = target if column < count else stiff.in_time + row * stride
            for v in range(vectors):
                step = (flows.slopes[row * stride + v] - flows.linear[row * stride + v]) * saved[v]
                shift = splat(row == column) / (stiff.length[v] * RODAS_GAMMA)
                target[v] = keep(less(magnitude(step), splat(INFINITY)), step) + shift


cdef void factorise_flows(
    vec* matrix, Py_ssize_t count, Py_ssize_t stride, Py_ssize_t vectors
) noexcept nogil:
    """Without pivoting: a poor pivot only gets the step rejected. The diagonal is inverted."""
    cdef Py_ssize_t pivot, row, column, v
    cdef vec* own
    cdef vec* factor
    for pivot in range(count):
        own = matrix + pivot * count * stride
        for v in range(vectors):
            own[pivot * stride + v] = splat(1.0) / own[pivot * stride + v]
        for row in range(pivot + 1, count):
            factor = matrix + (row * count + pivot) * stride
            for v in range(vectors):
                factor[v] = factor[v] * own[pivot * stride + v]
            for column in range(1, count - pivot):
                add_product(
                    factor + column * stride, -1.0, factor, own + (pivot + column) * stride, vectors
                )


cdef void solve_flows(
    const vec* matrix, vec* x, Py_ssize_t count, Py_ssize_t stride, Py_ssize_t vectors
) noexcept nogil:
    cdef Py_ssize_t row, column, v
    cdef const vec* own
    for row in range(count):
        own = matrix + row * count * stride
        for column in range(row):
            add_product(x + row * stride, -1.0, own + column * stride, x + column * stride, vectors)
    for row in range(count - 1, -1, -1):
        own = matrix + row * count * stride
        for column in range(row + 1, count):
            add_product(x + row * stride, -1.0, own + column * stride, x + column * stride, vectors)
        for v in range(vectors):
            x[row * stride + v] = x[row * stride + v] * own[row * stride + v]


cdef void stiff_step(Block block, Flows flows, StiffFlows stiff, Py_ssize_t vectors) noexcept nogil:
    """It leaves the same rows as `explicit_step`. Stages are kept divided by the step's length."""
    cdef Py_ssize_t count = block.network.flows.outputs, stride = block.stride
    cdef Py_ssize_t size = count * stride, stage, earlier, flow, at, v, weight = 0
    cdef vec* own
    cdef vec* mean = flows.cube
    for v in range(vectors):
        stiff.length[v] = larger(flows.length[v], splat(SHORTEST_STIFF_STEP))
    differentiate_flows(block, flows, stiff, vectors)
    factorise_flows(stiff.matrix, count, stride, vectors)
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
            add_product(own + at, TIME_WEIGHTS[stage], stiff.length, stiff.in_time + at, vectors)
            for v in range(vectors):
                own[at + v] = own[at + v] / stiff.length[v]
        solve_flows(stiff.matrix, own, count, stride, vectors)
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
    begin_flow_step(block, flows, limit, vectors)
    if stiff is not None and stiff.in_use:
        stiff_step(block, flows, stiff, vectors)
        block.work.stiff_steps += <int64_t>(vectors * WIDTH * (stiff.cost - 1.0))
    else:
        explicit_step(block, flows, vectors)
    end_flow_step(block, flows, vectors)
