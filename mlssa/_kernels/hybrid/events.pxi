# Events on hybrid paths.


cdef int settle_hybrid(Workspace space, HybridPaths own) except -1 nogil:
    """Events read and set whole counts."""
    cdef mask due[FOLD]
    cdef mask reads[FOLD]
    cdef Py_ssize_t _round
    for _round in range(LONGEST_CASCADE):
        space.block.work.trigger_passes += 1
        if not find_due(space, own.paths, due, reads):
            return 0
        if any_of(reads) and not own.paths.exact:
            restore_fluctuation(space, own, reads, reads)
        if own.keeps_means:
            make_whole(space, own, due)
        round_fractions(space, own, due)
        settle_events(space.block, own.paths, FOLD)
        copy_lanes(own.whole, own.paths.state, space.species, due)
        partition(space, own)
        if own.keeps_means:
            doubt_draws_for_events(space, own)
    return fail(space.block, own.paths, "cascade", 0, 0.0, 0)


cdef bint find_due(Workspace space, Paths paths, mask* due, mask* reads) noexcept nogil:
    """Mark the lanes in which a trigger has changed or a delay has run out, and those of them in
    which the event reads a count. Returns whether there are any.
    """
    cdef const vec* now = row_of(space.block.outputs, 0)
    cdef const vec* clock = paths.state + space.network.time_row * ROW
    cdef Py_ssize_t entry, event, k
    if not (triggers_changed(space.block, paths, FOLD) or any_falls_due(space.block, paths, FOLD)):
        return False
    for k in range(FOLD):
        due[k], reads[k] = has_come(soonest_of_all(space.block, paths, k), clock[k]), no_lanes()
        for event in range(space.network.events):
            due[k] |= differ(now[event * ROW + k], paths.were_true[event * ROW + k])
        for entry in range(space.tables.reading.shape[0]):
            event = space.tables.reading[entry]
            reads[k] |= less(paths.were_true[event * ROW + k], now[event * ROW + k])
            if space.network.queue[event] >= 0:
                reads[k] |= has_come(next_due(space.block, paths, event)[k], clock[k])
    return True


cdef inline int settle_if_due(Workspace space, HybridPaths own) except -1 nogil:
    """Between the points at which a switch changes."""
    if space.network.triggers_follow_state or space.network.queues:
        settle_hybrid(space, own)
    return 0
