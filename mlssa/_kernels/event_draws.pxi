# The random draws of events and initial assignments, on one vector of lanes.
#
# A draw's uniform number depends only on the path's number, the draw, and how often the path has
# made it. So the two paths of a pair share their draws, whenever each gets there.


cdef inline bint has_draws(Network network, Py_ssize_t group) noexcept nogil:
    return network.draws and network.draw_start[group] < network.draw_start[group + 1]


cdef void make_draws(
    Block block, Paths paths, Py_ssize_t group, Py_ssize_t v, mask chosen
) noexcept nogil:
    """Put them in their rows of the state. codegen/events.py explains the groups."""
    cdef Py_ssize_t draw, lane, first = block.network.draw_start[group]
    cdef Py_ssize_t length = block.stride * WIDTH
    cdef vec* arguments = row_of(block.draw_arguments, 0)
    cdef const double* own
    cdef double* count
    cdef double value, uniform
    cdef Distribution d
    cdef unsigned int lanes
    for draw in range(first, block.network.draw_start[group + 1]):
        if draw == first or block.network.nested[draw]:
            evaluate(block, block.network.draw_arguments, paths.state + v, arguments + v, 1)
        lanes = lane_bits(chosen)
        while lanes:
            lane = v * WIDTH + pop_lane(&lanes)
            own = <double*>arguments + 4 * draw * length + lane
            count = <double*>paths.draws_made + draw * length + lane
            d = distribution_of(
                block.network.distribution[draw], own[0], own[length], &block.network.special
            )
            if block.noiseless:
                value = min(max(mean_of(d), own[2 * length]), own[3 * length])
            else:
                uniform = event_uniform(
                    block.event_key, path_of(block, lane),
                    block.network.first_priority - block.network.passage_entries + draw,
                    <uint64_t>count[0],
                )
                value = drawn_value(d, own[2 * length], own[3 * length], uniform, block.burst)
            count[0] += 1.0
            paths.rows[block.network.draw_row + draw, lane] = value
    block.work.event_draws += count_lanes(chosen) * (block.network.draw_start[group + 1] - first)


cdef void draw_on_triggers(
    Block block, Paths paths, const vec* now, Py_ssize_t vectors
) noexcept nogil:
    cdef Py_ssize_t event, v
    cdef mask rising
    for event in range(block.network.events):
        for v in range(vectors if has_draws(block.network, 2 * event) else 0):
            rising = less(paths.were_true[event * block.stride + v], now[event * block.stride + v])
            if any_lane(rising):
                make_draws(block, paths, 2 * event, v, rising)
