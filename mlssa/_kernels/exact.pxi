# Exact paths: the direct method (§2.3), and the same coupled to a leap on the grid (§3.3.2).
#
# Paths pause at each grid point and draw afresh, which the exponential's lack of memory allows.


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


def exact_paths(Network network, Grid grid, Recorder recorder, run, Graph graph, bint paired):
    """Exact paths, each with a leap partner if `paired`. A `graph` selects the sparse engine."""
    cdef Block block = Block(network, grid, recorder, run, exact=True, paired=paired)
    cdef Lanes lanes = Lanes(block) if graph is None else None
    cdef SparsePath sparse = None if graph is None else SparsePath(block, graph)
    cdef Py_ssize_t step, lane
    with nogil:
        while start_next_block(block):
            if sparse is None:
                fill_rows(block, row_of(lanes.carried, 0), CARRIED + recorder.scores, 0.0)
                fill(row_of(lanes.carried, WINDOW), lanes.longest_window, block.vectors)
            else:
                sparse.steps_taken[:] = 0
            for step in range(grid.steps):
                exact_step(block, lanes, sparse, step)
                write_scores(block, lanes, grid.observing[step + 1])
            for lane in range(block.count if recorder.in_passing else 0):
                write_states_before(
                    block, path_of(block, lane), INFINITY, &block.main.rows[0, lane],
                    block.stride * WIDTH,
                )
            end_block(block)
    return block.counted()
