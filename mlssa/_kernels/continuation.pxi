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
    cdef Py_ssize_t count = block.network.assignment_count[event]
    if not push_record(paths.pending, heap, record[PENDING_DUE], record + PENDING_VALUES, count, 1):
        return fail(block, paths, "pending", event, paths.pending.sizes[heap], lane)
    (<double*>next_due(block, paths, event))[lane] = soonest_due(paths.pending, heap)
    return 0


cdef int record_events(Block block) except -1 nogil:
    cdef Py_ssize_t lane, event
    for lane in range(block.count):
        for event in range(block.network.events):
            block.recorder.triggers[path_of(block, lane), event] = (
                block.main.rows[block.network.rows + event, lane] != 0.0
            )
    return record_pending(block) if block.network.queues else 0


cdef int record_pending(Block block) except -1 with gil:
    """It empties the heaps, and so gives each one's records in their turn."""
    cdef Pending pending = block.main.pending
    cdef Py_ssize_t length = block.stride * WIDTH, values = pending.heaps.shape[2] - FIRST_VALUE
    cdef Py_ssize_t path, event, heap, row = 0
    total = np.reshape(pending.sizes, (-1, length))[:, :block.count].sum()
    if not total:
        return 0
    table = np.empty((total, PENDING_VALUES + values))
    cdef double[:, ::1] rows = table
    for path in range(block.count):
        for event in range(block.network.events):
            heap = block.network.queue[event] * length + path
            while block.network.queue[event] >= 0 and pending.sizes[heap]:
                rows[row, PENDING_PATH], rows[row, PENDING_EVENT] = block.first_path + path, event
                rows[row, PENDING_DUE] = soonest_due(pending, heap)
                pop_record(pending, heap, &rows[row, 0] + PENDING_VALUES, values, 1)
                row += 1
    block.recorder.pending.append(table)
    return 0
