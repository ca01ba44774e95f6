# Exact paths: the direct method (§2.3), and the same coupled to a leap on the grid (§3.3.2).
#
# Paths pause at each grid point and draw afresh, which the exponential's lack of memory allows.


cdef inline void add_rows(Block block, vec* target, const vec* source, double sign) noexcept nogil:
    cdef Py_ssize_t species, at, stride = block.stride, vectors = block.vectors
    for species in range(block.network.species):
        for at in range(species * stride, species * stride + vectors):
            target[at] = mul_add(splat(sign), source[at], target[at])


cdef int exact_step(Block block, Lanes lanes, SparsePath sparse, Py_ssize_t step) except -1 nogil:
    cdef double start = block.grid.times[step], end = block.grid.times[step + 1]
    check_stop(block)
    if block.paired:
        begin_leap(block, block.partner, end - start)
    if block.main.controlled:
        fill_rows(block, block.main.integrated_propensity, block.network.channels, 0.0)
    # An exact path's change is its state at the end of the step, less that at the start.
    fill_rows(block, block.main.change, block.network.species, 0.0)
    add_rows(block, block.main.change, block.main.state, -1.0)
    if sparse is None:
        advance_lanes(block, lanes, end)
    else:
        advance_sparse(block, sparse, start, end)
    add_rows(block, block.main.change, block.main.state, 1.0)
    fold_noise(block, block.main, step)
    if block.paired:
        add_rows(block, block.partner.change, block.main.change, 1.0)
        end_leap(block, block.partner, step, step + 1)
    return arrive(block, block.main, step + 1)


cdef void record_last_times(Block block, Lanes lanes, SparsePath sparse) noexcept nogil:
    cdef Py_ssize_t lane, moment
    for lane in range(block.count):
        if sparse is None:
            moment = <Py_ssize_t>lanes.carried[MOMENT, lane]
        else:
            moment = sparse.moments[lane]
        write_states_before(
            block.recorder, INFINITY, <Py_ssize_t>block.path_numbers[0, lane], moment,
            <double*>block.main.state + lane, block.stride * WIDTH,
        )


def exact_paths(Network network, Grid grid, Recorder recorder, run, Graph graph, bint paired):
    """Exact paths, each with a leap partner if `paired`. A `graph` selects the sparse engine."""
    cdef Block block = Block(network, grid, recorder, run, exact=True, paired=paired)
    cdef Lanes lanes = Lanes(block) if graph is None else None
    cdef SparsePath sparse = None if graph is None else SparsePath(block, graph)
    cdef Py_ssize_t first = 0, step
    with nogil:
        while first < recorder.paths:
            start_block(block, first)
            if sparse is None:
                start_lanes(block, lanes)
            else:
                sparse.moments[:] = 0
                sparse.steps_taken[:] = 0
            for step in range(grid.steps):
                exact_step(block, lanes, sparse, step)
                write_scores(block, lanes, grid.observing[step + 1])
            if recorder.in_passing:
                record_last_times(block, lanes, sparse)
            end_block(block)
            first += block.count
    return block.counted()
