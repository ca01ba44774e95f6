# Tau-leaping (§2.5), coupled leaps (§3.3.1), and the mean-field map that both follow.


@cython.final
cdef class Draws:
    """The means and results of one step's Poisson draws, packed without gaps."""

    cdef double[:, ::1] storage, queue_storage
    cdef vec* means
    cdef vec* counts
    cdef Queue queue

    def __init__(self, Block block):
        size = (1 + block.paired) * block.network.channels * block.lanes
        self.storage = aligned_rows(1, size + FOLD * 8)
        self.means, self.counts = row_of(self.storage, 0), row_of(self.storage, 1)
        self.queue_storage = make_queue(&self.queue, size)


cdef inline void fire(Block block, Paths paths, const vec* firings) noexcept nogil:
    add_changes(
        block.network, paths.change, block.stride, paths.change, firings, block.vectors, 1.0,
        block.vectors,
    )


cdef int leap(Block block, Draws draws, Py_ssize_t step) except -1 nogil:
    """One step. Without noise, each channel fires its expected number of times."""
    cdef double length = block.grid.times[step + 1] - block.grid.times[step]
    cdef Py_ssize_t channel, v, vectors = block.vectors, channels = block.network.channels
    cdef const vec* rates
    cdef vec* means
    cdef double per_rate = length / block.burst
    check_stop(block)
    begin_leap(block, block.main, length)
    for channel in range(channels):
        rates, means = block.main.rates + channel * block.stride, draws.means + channel * vectors
        for v in range(vectors):
            means[v] = rates[v] * per_rate
    if not block.noiseless:
        draw_poisson(
            &block.generator, draws.means, draws.counts, channels * vectors, &draws.queue,
            &block.work,
        )
    if block.bursting:
        for v in range(channels * vectors):
            draws.counts[v] = draws.counts[v] * block.burst
    fire(block, block.main, draws.means if block.noiseless else draws.counts)
    if block.bursting:
        undo_overdrafts(block, draws.counts)
    return end_leap(block, block.main, step, step + 1)


cdef int coupled_leap(Block block, Draws draws, Py_ssize_t step) except -1 nogil:
    """One fine step of a pair, with eq. 19's three virtual channels in two draws.

    Both paths take the first draw, at the smaller rate. The faster path also takes the second.
    """
    cdef double length = block.grid.times[step + 1] - block.grid.times[step]
    cdef Py_ssize_t channel, v, at, vectors = block.vectors, channels = block.network.channels
    cdef Py_ssize_t second = channels * vectors
    cdef const vec* fine
    cdef const vec* coarse
    cdef vec* means = draws.means
    cdef vec* counts = draws.counts
    cdef vec fine_extra, shared
    check_stop(block)
    begin_leap(block, block.main, length)
    for channel in range(channels):
        fine = block.main.rates + channel * block.stride
        coarse = block.partner.rates + channel * block.stride
        for v in range(vectors):
            at = channel * vectors + v
            means[at] = smaller(fine[v], coarse[v]) * length
            means[second + at] = magnitude(fine[v] - coarse[v]) * length
    draw_poisson(&block.generator, means, counts, 2 * second, &draws.queue, &block.work)
    for channel in range(channels):
        fine = block.main.rates + channel * block.stride
        coarse = block.partner.rates + channel * block.stride
        for v in range(vectors):
            at = channel * vectors + v
            shared, fine_extra = counts[at], keep(less(coarse[v], fine[v]), counts[second + at])
            counts[at] = shared + fine_extra
            counts[second + at] = shared + (counts[second + at] - fine_extra)
    fire(block, block.main, counts)
    fire(block, block.partner, counts + second)
    return end_leap(block, block.main, step, step + 1)


def tau_leap(Network network, Grid grid, Recorder recorder, run):
    """Paths that leap from each grid point to the next. Returns the counted work."""
    cdef Block block = Block(network, grid, recorder, run, exact=False, paired=False)
    cdef Draws draws = Draws(block)
    cdef Py_ssize_t step
    with nogil:
        while start_next_block(block):
            for step in range(grid.steps):
                leap(block, draws, step)
            end_block(block)
    return block.counted()


def coupled_leaps(Network network, Grid grid, Recorder recorder, run, Py_ssize_t refinement):
    """Pairs of a path on the grid and a partner that takes `refinement` of its steps as one."""
    cdef Block block = Block(network, grid, recorder, run, exact=False, paired=True)
    cdef Draws draws = Draws(block)
    cdef Py_ssize_t coarse_step, step, start, end
    with nogil:
        while start_next_block(block):
            for coarse_step in range(grid.steps // refinement):
                start, end = coarse_step * refinement, (coarse_step + 1) * refinement
                begin_leap(block, block.partner, grid.times[end] - grid.times[start])
                for step in range(start, end):
                    coupled_leap(block, draws, step)
                end_leap(block, block.partner, coarse_step, end)
            end_block(block)
    return block.counted()


def mean_field(Network network, Grid grid, run, double[:, ::1] states, Py_ssize_t every):
    """Euler's map for the rate equations, with events. Keeps the state at `every`-th point."""
    cdef Recorder nowhere = Recorder.of_states(np.zeros((1, 0, 0), np.int64), np.zeros((1, 0, 0)))
    cdef Block block = Block(network, grid, nowhere, run, exact=False, paired=False)
    cdef Draws draws = Draws(block)
    cdef Py_ssize_t step, row
    block.noiseless = True
    with nogil:
        start_next_block(block)
        for step in range(grid.steps + 1):
            if step % every == 0:
                for row in range(network.rows):
                    states[step // every, row] = block.main.rows[row, 0]
            if step < grid.steps:
                leap(block, draws, step)
    return block.counted()
