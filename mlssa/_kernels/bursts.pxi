# Paths with amplified noise, which show rare events often.
# estimation/rare_event_bounds/amplified.py uses them.
#
# Each channel fires `block.burst` times at once, and that much less often. The drift stays the
# same and the variance grows by that factor. A burst ends early where it uses up a species.


cdef inline double burst_size(
    Block block, Py_ssize_t channel, const double* state, Py_ssize_t stride
) noexcept nogil:
    """The firings in a burst of one exact path, whose counts lie `stride` apart."""
    cdef double size = block.burst, change
    cdef Py_ssize_t entry
    for entry in range(
        block.network.channel_start[channel], block.network.channel_start[channel + 1]
    ):
        change = block.network.channel_change[entry]
        if change < 0.0:
            size = min(size, floor(state[block.network.channel_species[entry] * stride] / -change))
    return size


cdef void undo_overdrafts(Block block, const vec* firings) noexcept nogil:
    """Take back a leap's firings that had nothing to consume. Clamping would create molecules."""
    cdef const vec* state = block.main.state
    cdef vec* change = block.main.change
    cdef Py_ssize_t channel, entry, first, last, v, at
    cdef double amount
    cdef vec undone, left
    for channel in range(block.network.channels):
        first, last = block.network.channel_start[channel], block.network.channel_start[channel + 1]
        for v in range(block.vectors):
            undone = splat(0.0)
            for entry in range(first, last):
                at = block.network.channel_species[entry] * block.stride + v
                amount = block.network.channel_change[entry]
                if amount < 0.0:
                    left = (state[at] + change[at]) / splat(-amount)
                    undone = smaller(undone, round_down(left))
            undone = larger(undone, -firings[channel * block.vectors + v])
            for entry in range(first, last):
                at = block.network.channel_species[entry] * block.stride + v
                change[at] += undone * block.network.channel_change[entry]
