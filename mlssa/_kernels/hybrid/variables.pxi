# Rate rules on hybrid paths. Their variables are unknowns of the same L-stable step as the counts.
#
# A variable has no noise of its own. A single firing that changes a scarce count which a rule reads
# ends the step.

# Nothing gives a variable back the fluctuation that steps damp, so where that may matter it must be
# under this share of the variable.
cdef double MOST_DAMPED_SHARE = 1e-4


cdef inline Py_ssize_t variable_row(Workspace space, Py_ssize_t flow) noexcept nogil:
    return space.network.flow_row[flow] * ROW


cdef inline vec variable_size(Workspace space, Py_ssize_t row, vec value) noexcept nogil:
    """What errors are relative to. A variable that starts very large may yet matter near 1."""
    cdef double scale = min(space.network.flow_scale[row - space.species], 1.0)
    return magnitude(value) + RESOLVED_SHARE * scale


cdef void flows_at(Workspace space, const vec* state, vec* flows) noexcept nogil:
    """One that is NaN counts as zero."""
    cdef Py_ssize_t flow, at
    evaluate(space.block, space.network.flows, state, flows, FOLD)
    space.block.work.flow_passes += 1
    for flow in range(space.flows):
        for at in range(flow * ROW, flow * ROW + FOLD):
            flows[at] = keep(equal(flows[at], flows[at]), flows[at])


cdef void linearise_flows(Workspace space, HybridPaths own, const vec* state) noexcept nogil:
    """Add the rules to the Jacobian, and to the drift."""
    cdef Py_ssize_t side, flow, k
    flows_at(space, state, own.origin_flows)
    for side in range(1 + space.tables.jumps):
        begin_differences(space, own, state, 1.0 - 2.0 * side)
        find_slopes(
            space.block, space.network.flows, space.tables.flow_jacobian,
            Differences(
                state=space.state, start=state, steps=space.drive, before=own.origin_flows,
                after=space.other_flows, least=-INFINITY, weights=NULL, keeps_smaller=side,
            ),
            own.flow_slopes, ROW, FOLD,
        )
        space.block.work.flow_passes += space.tables.flow_jacobian.groups
    add_terms(space.tables.flow_jacobian, own.flow_slopes, own.jacobian, ROW, FOLD)
    for flow in range(space.flows):
        copy_rows(space.drift + variable_row(space, flow), own.origin_flows + flow * ROW, 1)
        for k in range(FOLD):
            own.fastest[k] = larger(
                own.fastest[k], decay_rate(space, own, space.network.flow_row[flow], k)
            )


cdef void bend_flows(Workspace space, HybridPaths own, const vec* lengths) noexcept nogil:
    """What the rules' slopes miss at the `state`, which lies `bend` from the step's start. It takes
    the place of the variables' `bend`.
    """
    cdef vec back[FOLD]
    cdef Py_ssize_t flow, at, k
    flows_at(space, space.state, space.other_flows)
    fill(back, -1.0, FOLD)
    add_products(space.tables.flow_jacobian, own.flow_slopes, space.other_flows, space.bend, back)
    clear_rows(space.bend + space.species * ROW, space.moving - space.species)
    for flow in range(space.flows):
        for k in range(FOLD):
            at = flow * ROW + k
            space.bend[variable_row(space, flow) + k] = (
                space.other_flows[at] - own.origin_flows[at]
            ) * lengths[k]


cdef void judge_variables(
    Workspace space, HybridPaths own, const vec* local, vec* error
) noexcept nogil:
    """Raise the `error` of a trial, whose end is the `state`."""
    cdef Py_ssize_t row, at, k
    cdef vec size
    for row in range(space.species, space.moving):
        for k in range(FOLD):
            at = row * ROW + k
            size = larger(magnitude(own.paths.state[at]), magnitude(space.state[at]))
            size = variable_size(space, row, size) * TOLERANCE
            error[k] = worse(error[k], keep(f.truth(local[at]), magnitude(local[at]) / size))
            error[k] = worse(error[k], squared(growth_error(space, own, row, k)))


cdef void plan_flows(
    Workspace space, HybridPaths own, const mask* starting, bint fluctuates
) noexcept nogil:
    """Each rule's rate at the start, with what the counts' residuals and fluctuations add."""
    cdef vec* planned = space.flow_sums
    cdef vec reach[FOLD]
    cdef vec weight
    cdef Py_ssize_t side, flow, row, at, k
    copy_rows(planned, own.origin_flows, space.flows)
    fill(reach, 1.0, FOLD)
    add_products(space.tables.flow_jacobian, own.flow_slopes, planned, own.residual, reach)
    for side in range(3 * fluctuates):
        for k in range(FOLD):
            reach[k] = own.asymmetry[k] if side == 0 else splat(side - 2.0) / own.asymmetry[k]
        copy_rows(space.state, own.middle, space.network.rows)
        if side < 2:
            add_deviation(space, own, own.middle, own.deviation, reach)
        flows_at(space, space.state, space.other_flows)
        for k in range(FOLD):
            weight = splat(1.0) / (squared(reach[k]) + 1.0) if side < 2 else splat(-1.0)
            for flow in range(space.flows):
                planned[flow * ROW + k] += weight * space.other_flows[flow * ROW + k]
    copy_lanes(own.planned_flows, planned, space.flows, starting)


cdef void look_for_fast_variables(Workspace space, HybridPaths own) noexcept nogil:
    """Count those whose damped fluctuation, in `drive`, is too large to leave out."""
    cdef Py_ssize_t entry, row, k
    cdef vec most
    cdef mask fast
    for entry in range(space.tables.fragile.shape[0]):
        row = space.tables.fragile[entry]
        for k in range(FOLD):
            most = variable_size(space, row, own.middle[row * ROW + k]) * MOST_DAMPED_SHARE
            fast = is_unresolved(space, own, row, k)
            fast &= less(most * sqrt(space.block.burst), magnitude(space.drive[row * ROW + k]))
            space.block.work.fast_variables += count_lanes(fast & used_lanes(space.block, k))


cdef int move_variables(Workspace space, HybridPaths own, const mask* ending) except -1 nogil:
    """By the changes that `find_extents` has left in `flow_sums`."""
    cdef Py_ssize_t flow, k
    cdef vec* value
    cdef mask wild
    for flow in range(space.flows):
        value = own.paths.state + variable_row(space, flow)
        for k in range(FOLD):
            value[k] += keep(ending[k], space.flow_sums[flow * ROW + k])
            wild = ending[k] & ~at_most(magnitude(value[k]), splat(LARGEST_VARIABLE))
            fail_if(space.block, own.paths, wild, k, "leap_flow", flow, splat(INFINITY))
    return 0
