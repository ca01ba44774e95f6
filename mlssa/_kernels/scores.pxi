# The scores of exact paths: how the logarithm of a path's likelihood moves with each parameter.
#
# A nudge that adds d to a rate a adds d/a when its channel fires, less d for each unit of time.
# The sums are rows of `Lanes.carried`, after the others.


cdef inline void add_to_scores(Block block, Lanes lanes, Py_ssize_t vectors) noexcept nogil:
    """A score turns NaN at a rate that is near zero beside its change. The firings that would
    show that change are too rare to be sampled.
    """
    cdef const bits* chosen = <bits*>&lanes.chosen[0]
    cdef vec* nudged = row_of(block.outputs, 0)
    cdef const vec* rates
    cdef vec* score
    cdef vec added, fired, channel, term, most = splat(block.recorder.most_change)
    cdef Py_ssize_t law, v
    evaluate(block, block.recorder.nudged_laws, block.main.state, nudged, vectors)
    for law in range(block.recorder.nudged_laws.outputs):
        channel = splat(block.recorder.nudged_channel[law])
        rates = block.main.rates + block.recorder.nudged_channel[law] * block.stride
        score = row_of(lanes.carried, CARRIED + block.recorder.nudged_parameter[law])
        for v in range(vectors):
            added, fired = nudged[v] - rates[v], f.as_number(equal(to_double(chosen[v]), channel))
            term = keep(f.truth(added), added * (fired / rates[v] - lanes.elapsed[v]))
            score[v] += pick(at_most(magnitude(added), most * rates[v]), term, splat(NAN))
        nudged += block.stride


cdef void write_scores(Block block, Lanes lanes, int moment) noexcept nogil:
    cdef Py_ssize_t score
    for score in range(block.recorder.scores if moment >= 0 else 0):
        write_row(
            block, &block.recorder.samples[0, moment, block.recorder.columns + score, 0],
            row_of(lanes.carried, CARRIED + score),
        )
