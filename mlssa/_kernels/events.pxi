# SBML events, for all lanes at once: triggers, priorities and cascades.

cpdef enum:
    LONGEST_CASCADE = 10000


cdef inline bint triggers_changed(Block block, Paths paths, Py_ssize_t vectors) noexcept nogil:
    """Leaves each trigger's value in the block's first output rows."""
    evaluate(block, block.network.triggers, paths.state, row_of(block.outputs, 0), vectors)
    return differ_from_last(block, paths, vectors)


cdef bint lane_triggers_changed(
    Block block, const vec* state, const double* were_true, Py_ssize_t lane
) noexcept nogil:
    """The same for one lane. `state` is the whole block's, and `were_true` begins at the lane."""
    cdef Py_ssize_t event, v = lane // WIDTH
    evaluate(block, block.network.triggers, state + v, row_of(block.outputs, 0) + v, 1)
    for event in range(block.network.events):
        if block.outputs[event, lane] != were_true[event * block.stride * WIDTH]:
            return True
    return False


cdef inline bint differ_from_last(Block block, Paths paths, Py_ssize_t vectors) noexcept nogil:
    cdef const vec* now = row_of(block.outputs, 0)
    cdef Py_ssize_t event, at
    cdef mask changed = less(splat(1.0), splat(0.0))
    for event in range(block.network.events):
        for at in range(event * block.stride, event * block.stride + vectors):
            changed = changed | differ(now[at], paths.were_true[at])
    return any_lane(changed)


cdef inline bint look_at_triggers(Block block, Paths paths, Py_ssize_t vectors) noexcept nogil:
    """Records any passages, which need no cascade. Returns whether other triggers changed."""
    if not triggers_changed(block, paths, vectors):
        return False
    record_passages(block, paths, vectors)
    return not block.network.passages or differ_from_last(block, paths, vectors)


cdef int settle_events(Block block, Paths paths, Py_ssize_t vectors) except -1 nogil:
    """Fire events, one at a time in each lane, until none is due."""
    if not (look_at_triggers(block, paths, vectors) or any_falls_due(block, paths, vectors)):
        return 0
    cdef Py_ssize_t events = block.network.events, stride = block.stride, event, v
    cdef vec* now = row_of(block.outputs, 0)
    cdef vec* due = now + events * stride
    # The values of the events' formulas, and those that they had at trigger time.
    cdef vec* values = due + events * stride
    cdef vec* captured = values + block.network.event_values.outputs * stride
    cdef int _round
    cdef bint fired
    cdef vec chosen
    cdef mask firing
    for event in range(events):
        fill(due + event * stride, 0.0, vectors)
    for _round in range(LONGEST_CASCADE):
        if block.network.draws:
            draw_on_triggers(block, paths, now, vectors)
        evaluate(block, block.network.event_values, paths.state, values, vectors)
        fired = False
        for v in range(vectors):
            note_triggers(block, paths, v, now, due, values, captured)
            if block.main.exact:
                silence_spare_lanes(block, due, events, v, v + 1)
            chosen = most_urgent(block, due + v, values + v)
            if every_lane(less(chosen, splat(0.0))):
                continue
            fired = True
            for event in range(events):
                firing = equal(chosen, splat(event))
                if not any_lane(firing):
                    continue
                due[event * stride + v] -= f.as_number(firing)
                if block.network.queue[event] >= 0:
                    take_from_queue(block, paths, event, v, firing, captured)
                if block.network.uses_trigger_values[event]:
                    assign(block, paths, event, v, firing, captured, values)
                else:
                    if has_draws(block.network, 2 * event + 1):
                        make_draws(block, paths, 2 * event + 1, v, firing)
                        evaluate(block, block.network.event_values, paths.state + v, values + v, 1)
                    assign(block, paths, event, v, firing, values, values)
                count_firing(block, paths, event, v, firing)
                if block.repeats is not None:
                    firing = firing & f.truth(due[event * stride + v])
                    take_from_queue(block, paths, event, v, firing, captured)
        if not fired:
            return 0
        if block.network.accumulates:
            raise_peaks(block, paths, vectors)
        look_at_triggers(block, paths, vectors)
    return fail(block, paths, "cascade", 0, 0.0, 0)


cdef inline int note_triggers(
    Block block, Paths paths, Py_ssize_t v, const vec* now, vec* due, const vec* values,
    vec* captured,
) except -1 nogil:
    cdef Py_ssize_t event, at, entry
    cdef vec clock = paths.state[block.network.time_row * block.stride + v]
    cdef mask rising, cancelled, again
    for event in range(block.network.events):
        at = event * block.stride + v
        rising = less(paths.were_true[at], now[at])
        paths.were_true[at] = now[at]
        if block.network.queue[event] >= 0:
            cancelled = equal(now[at] + <double>block.network.persistent[event], splat(0.0))
            update_queue(block, paths, event, v, rising, cancelled, values)
            due[at] = f.as_number(has_come(next_due(block, paths, event)[v], clock))
            continue
        again = rising & f.truth(due[at])
        due[at] += f.as_number(rising)
        if any_lane(again):
            keep_repeats(block, event, v, again, values)
        if not block.network.persistent[event]:
            due[at] *= now[at]
        for entry in range(
            block.network.assignment_start[event], block.network.assignment_start[event + 1]
        ):
            at = entry * block.stride + v
            captured[at] = pick(rising & ~again, values[at], captured[at])
    return 0


cdef int keep_repeats(
    Block block, Py_ssize_t event, Py_ssize_t v, mask again, const vec* values
) except -1 nogil:
    """An event without a delay may be triggered again before its turn. Those values wait here."""
    cdef Py_ssize_t first = block.network.assignment_start[event], lane
    cdef Py_ssize_t count = block.network.assignment_count[event], length = block.stride * WIDTH
    cdef unsigned int lanes = lane_bits(again)
    if block.repeats is None:
        with gil:
            block.repeats = Pending(block.network, block.network.events * length)
    while lanes:
        lane = v * WIDTH + pop_lane(&lanes)
        if not push_record(
            block.repeats, event * length + lane, 0.0, <double*>values + first * length + lane,
            count, length,
        ):
            return fail(block, block.main, "cascade", 0, 0.0, lane)
    return 0


cdef inline vec most_urgent(Block block, const vec* due, const vec* values) noexcept nogil:
    """Each lane's next event, or -1. Ties are broken at random; with no priority, by order."""
    cdef Py_ssize_t event, priorities = block.network.first_priority
    cdef vec chosen = splat(-1.0), best = splat(-INFINITY), best_lot = splat(-1.0), priority, lot
    cdef mask wins
    for event in range(block.network.events):
        priority = larger(values[(priorities + event) * block.stride], splat(-INFINITY))
        lot = open_uniform(&block.generator) if block.network.has_priority[event] else splat(0.0)
        wins = less(best, priority) | (equal(best, priority) & less(best_lot, lot))
        wins = wins & f.truth(due[event * block.stride])
        chosen, best = pick(wins, splat(event), chosen), pick(wins, priority, best)
        best_lot = pick(wins, lot, best_lot)
    return chosen


cdef int draw_initial_values(Block block, Paths paths) except -1 nogil:
    cdef vec* values = row_of(block.outputs, 0)
    cdef mask every = equal(splat(0.0), splat(0.0))
    cdef Py_ssize_t event, v
    for event in range(block.network.events, block.network.events + block.network.random_values):
        for v in range(block.vectors):
            make_draws(block, paths, 2 * event + 1, v, every)
        evaluate(block, block.network.event_values, paths.state, values, block.vectors)
        for v in range(block.vectors):
            assign(block, paths, event, v, every, values, values)
    return 0


cdef int assign(
    Block block, Paths paths, Py_ssize_t event, Py_ssize_t v, mask lanes, const vec* values,
    const vec* present,
) except -1 nogil:
    """`present` has the formulas' values now, which give the sizes of compartments."""
    cdef Py_ssize_t entry, row, at, variable, skipped = 0
    cdef vec value, fired = splat(0.0)
    cdef mask wrong
    cdef double least, most
    if event < block.network.events:
        fired = paths.fired[event * block.stride + v]
    else:
        skipped = block.network.passage_entries
    for entry in range(
        block.network.assignment_start[event], block.network.assignment_start[event + 1]
    ):
        row, value = block.network.assignment_row[entry], values[entry * block.stride + v]
        at = row * block.stride + v
        if block.network.size_formula[entry] >= 0:
            value *= present[block.network.size_formula[entry] * block.stride + v]
        if block.network.assigns_amount[entry] or block.network.draws:
            least = -1e-9 if block.network.assigns_amount[entry] else -INFINITY
            most = MAX_COUNT if row < block.network.species else INFINITY
            wrong = lanes & ~(at_most(splat(least), value) & at_most(value, splat(most)))
            if is_strict(block, paths):
                fail_if(block, paths, wrong, v, "assignment", entry, value)
            block.work.clipped |= any_lane(wrong)
        if block.network.assigns_amount[entry]:
            value = larger(value, splat(0.0))
        variable = row - block.network.species
        if 0 <= variable < block.network.rate_rules:
            paths.flow_change[variable * block.stride + v] *= 1.0 - f.as_number(lanes)
        if row < block.network.species and not block.noiseless:
            value = rounded_at_random(block, value, fired, entry - skipped, v)
            if paths.exact:
                paths.change[at] -= keep(lanes, value - paths.state[at])
        paths.state[at] = pick(lanes, value, paths.state[at])
    return 0


cdef inline vec rounded_at_random(
    Block block, vec value, vec fired, Py_ssize_t entry, Py_ssize_t v
) noexcept nogil:
    """Up with the probability of the fraction, which keeps the mean. Where noise is amplified, a
    chance p near 0 becomes about its `burst`-th root.
    """
    cdef vec whole = round_down(value), uniform = splat(0.0), tail
    cdef int lane
    if every_lane(equal(whole, value)):
        return value
    for lane in range(WIDTH):
        (<double*>&uniform)[lane] = event_uniform(
            block.event_key, path_of(block, v * WIDTH + lane), entry, <uint64_t>lane_of(fired, lane)
        )
    if block.burst != 1.0:
        tail = f.v_pow(smaller(uniform, 1.0 - uniform) * 2.0, splat(block.burst)) * 0.5
        uniform = pick(less(uniform, splat(0.5)), tail, smaller(1.0 - tail, splat(BELOW_ONE)))
    return whole + f.as_number(less(uniform, value - whole))


cdef inline void count_firing(
    Block block, Paths paths, Py_ssize_t event, Py_ssize_t v, mask lanes
) noexcept nogil:
    cdef vec time = paths.state[block.network.time_row * block.stride + v]
    cdef unsigned int late = lane_bits(lanes & less(splat(block.last_firings[event]), time))
    paths.fired[event * block.stride + v] += f.as_number(lanes)
    while late and paths is block.main:
        block.last_firings[event] = max(block.last_firings[event], lane_of(time, pop_lane(&late)))
