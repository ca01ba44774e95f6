# What a path takes over from an earlier run, and what it leaves for a later one.
#
# The arrays are those of runtime/path_starts.py. A row of a pending event has these columns.

cdef enum:
    PENDING_PATH, PENDING_EVENT, PENDING_DUE, PENDING_VALUES


cdef int load_starts(Block block, Paths paths) except -1 nogil:
    """Spare lanes repeat the last path, so that they hold a state which the model can reach."""
    cdef Py_ssize_t lane, path, row
    for lane in range(block.vectors * WIDTH):
        path = block.first_path + min(lane, block.count - 1)
        for row in range(block.start_states.shape[1]):
            paths.rows[row, lane] = block.start_states[path, row]
        for row in range(block.network.events):
            paths.rows[block.network.rows + row, lane] = block.start_triggers[path, row]
    for row in range(
        block.first_pending[block.first_path], block.first_pending[block.first_path + block.count]
    ):
        load_pending(block, paths, &block.start_pending[row, 0])
    return 0


cdef int load_pending(Block block, Paths paths, const double* record) except -1 nogil:
    cdef Py_ssize_t lane = <Py_ssize_t>record[PENDING_PATH] - block.first_path
    cdef Py_ssize_t event = <Py_ssize_t>record[PENDING_EVENT], heap = heap_of(block, event, lane)
    cdef Py_ssize_t count = (
        block.network.assignment_start[event + 1] - block.network.assignment_start[event]
    )
    if not push_record(paths.pending, heap, record[PENDING_DUE], record + PENDING_VALUES, count, 1):
        return fail(block, paths, "pending", event, paths.pending.sizes[heap], lane)
    (<double*>next_due(block, paths, event))[lane] = soonest_due(paths.pending, heap)
    return 0


cdef int record_events(Block block) except -1 nogil:
    cdef Py_ssize_t lane, event
    for lane in range(block.count):
        for event in range(block.network.events):
            block.recorder.triggers[<Py_ssize_t>block.path_numbers[0, lane], event] = (
                block.main.rows[block.network.rows + event, lane] != 0.0
            )
    return record_pending(block) if block.network.queues else 0


cdef int record_pending(Block block) except -1 with gil:
    heaps, sizes = np.asarray(block.main.pending.heaps), np.asarray(block.main.pending.sizes)
    heap, place = np.nonzero(np.arange(heaps.shape[1]) < sizes[:, None])
    queue, lane = np.divmod(heap, block.stride * WIDTH)
    event, records = np.flatnonzero(np.asarray(block.network.queue) >= 0)[queue], heaps[heap, place]
    rows = np.column_stack(
        [block.first_path + lane, event, records[:, FALLS_DUE], records[:, FIRST_VALUE:]]
    )
    order = np.lexsort((records[:, TURN], lane))
    block.recorder.pending.append(rows[order[lane[order] < block.count]])
    return 0
