# The tables and the working memory of hybrid paths. docs/architecture.md outlines a step.
#
# A block is always FOLD vectors wide, since all its lanes wait for the one with the most steps.

cdef enum:
    ROW = FOLD + 8 // WIDTH  # vectors from row to row: a `Block`'s stride at this width
    SPAN = ROW * WIDTH  # the same, in numbers
    MOST_LEAD = 16  # intervals by which a controlled lane may get ahead; more would fill the cache
    # In place of a species' link; see stationary.pxi.
    ROOT = -1
    UNLINKED = -2
    NOT_DRAWN = -3

cdef enum:  # the degrees of schemes/fast_species.py
    NEVER_AVERAGED = -1
    SQUARED = 2
    BENT = 3

HYBRID_LANES = FOLD * WIDTH
# Shorter intervals of the grid, such as that from 0 to the next float, are skipped.
cdef double SHORTEST_INTERVAL = 1e-280
cdef double NEGLIGIBLE_CHANCE = 1e-5  # on a whole path: under what a run of minutes could resolve
cdef mask NO_LANES[FOLD]  # C fills it with zeros.


@cython.final
cdef class HybridTables:
    """sampling/schemes/hybrid_tables.py explains them."""

    cdef Graph graph
    cdef Program comparisons
    cdef LaneJacobian jacobian, flow_jacobian
    cdef const int[::1] fragile, read_by_flows, read_by_events, only_read, slope_degree, inhibits
    cdef bint jumps
    cdef Py_ssize_t reactions  # the reversible ones
    cdef const int[::1] watched, consuming, reading, curved
    cdef const double[::1] scarcity, watched_together
    cdef const int[:, ::1] places
    cdef const int[::1] degree, squares, bends, saturates
    cdef const int[::1] catalysed_start, catalysed, partner_start, partners
    cdef const int[::1] reaction_of, reversible_start, reversible, backward
    cdef const int[::1] involved_start, involved, catalysing

    def __init__(self, tables, Graph graph, Program comparisons):
        self.graph, self.comparisons, self.places = graph, comparisons, tables.places
        self.jumps, self.curved = tables.jumps, tables.curved
        self.consuming, self.reading = tables.consuming, tables.reading
        self.watched_together = tables.watched_together
        self.scarcity, self.watched = tables.scarcity, tables.watched
        self.jacobian, fast = LaneJacobian(tables), tables.fast
        self.flow_jacobian = LaneJacobian(tables.flow_jacobian)
        self.fragile, self.read_by_flows = tables.fragile, tables.read_by_flows
        self.read_by_events = tables.read_by_events
        self.only_read, self.slope_degree = fast.only_read, fast.slope_degree
        self.bends, self.inhibits, self.saturates = fast.bends, fast.inhibits, fast.saturates
        self.degree, self.squares, self.reaction_of = fast.degree, fast.squares, fast.reaction_of
        self.catalysed_start, self.catalysed = fast.catalysed
        self.partner_start, self.partners = fast.partners
        self.reversible_start, self.reversible, self.backward = fast.reversible
        self.involved_start, self.involved, self.catalysing = fast.involved
        self.reactions = len(self.reversible_start) - 1


@cython.final
cdef class HybridPaths:
    """One path in each lane. Each has its own step, and `paths.state` is where that began.

    A lane that is within a step keeps its rows while others begin theirs. Its slopes, Jacobian and
    factors are only worked out again, to the same values.
    """

    cdef Paths paths
    cdef double split, threshold, least_threshold, fluctuation, skew
    cdef double restored_variance, searches, most_fine_trials, fine_trials_left
    # A count is its `whole` part plus each channel's change times that channel's `fraction`.
    cdef vec* whole
    cdef vec* fraction
    cdef vec* scarce  # 1 or 0 for each species
    cdef vec* leaped  # 1 or 0 for each channel
    cdef vec* thresholds  # the count under which each species is scarce
    # For fast, scarce species; see means.pxi, averaging.pxi and slowing.pxi.
    cdef bint averages_bent
    cdef bint keeps_means  # whether any lane does
    cdef vec* mean_steps  # for which a lane will still keep them
    cdef vec* mean_counts
    cdef vec* mean_rates  # at their true speed
    cdef vec* window  # the time that those means span
    cdef vec* averaged  # 1 or 0 for each species
    cdef vec* low  # 1 if it is averaged, and closed or too low to be taken for a normal variable
    cdef vec* smooth
    cdef vec* residual
    cdef vec* pool  # as the workspace's `pools`, when the step began
    cdef vec* slow  # 1 for a channel that fires singly so that a closed pool's total stays whole
    cdef vec* chosen_for  # the step for which the averaged species were chosen
    cdef vec* bursty  # about how far an averaged count's Fano factor may lie from 1
    cdef vec* most_reading  # the highest rate at which single channels may read each
    cdef vec* catalyses  # 1 for a species on which a slowed reaction depends
    cdef vec* shortest  # the step in which every averaged species still relaxes
    cdef vec* slowing  # the factor by which each channel is slowed
    cdef vec* factor  # that multiplies its law in this step
    # At the step's start.
    cdef vec* origin  # the state, which a lane keeps until its next step
    cdef vec* origin_rates
    cdef vec* slopes
    cdef vec* jacobian
    cdef vec* factors  # of I − shift·J
    cdef vec* shift
    cdef vec* fastest  # about the largest rate at which a deviation dies away
    cdef vec* excess  # of each watched species' variance over what its own channels give
    # What the last steps have damped; see restoring.pxi.
    cdef vec* damped  # the share of each channel's noise
    cdef vec* damped_rates  # that share of the rate that it had then
    cdef vec* damping_step  # the length of those steps
    cdef vec* last_single  # the channel whose firing cut the last step short, or -1
    cdef vec* restorings  # since the last grid point
    # The state that the laws see during the step, its damped fluctuation, and its limits.
    cdef vec* middle
    cdef vec* deviation
    cdef vec* asymmetry  # The deviation is multiplied by it on one side, and divided on the other.
    cdef vec* lowest
    cdef vec* highest
    cdef vec* predicted  # the change without noise
    cdef vec* recent_noise  # how far noise moved each count in the last few steps
    # For each channel, in this step.
    cdef vec* planned_rates
    cdef vec* offset  # its rate at the start, less that in the middle
    cdef vec* leeway  # firings by which it may stray from its planned rate
    cdef vec* rate_leeway  # by which its rate may change, for the sake of averaged species
    cdef vec* most_rate  # that the averaging and the slowing allow for
    cdef vec* integral
    cdef vec* undrawn  # the part of the integral whose firings are yet to be drawn
    cdef vec* firings
    cdef vec* firing_times  # summed over its single firings
    cdef vec* all_firings  # since the last grid point
    cdef vec* backlog  # those and the integrated rates, of intervals that the control lacks
    # For each rate rule, in this step.
    cdef vec* origin_flows
    cdef vec* planned_flows
    cdef vec* flow_slopes
    # For each lane.
    cdef vec* reach  # the step that the error allows, before it is split
    cdef vec* horizon  # the same, if single firings had not cut steps short
    cdef vec* stepping
    cdef vec* cut  # the length that was planned, if the step was cut short
    cdef vec* singles  # fired in this step
    cdef vec* length
    cdef vec* elapsed

    def __init__(self, Block block, HybridTables tables, Paths paths, scheme):
        cdef Network network = block.network
        cdef Py_ssize_t species = network.species, channels = network.channels
        cdef Py_ssize_t slopes = len(tables.jacobian.slope_column)
        cdef Py_ssize_t entries = len(tables.jacobian.columns)
        cdef Py_ssize_t flows = network.flows.outputs
        cdef bint curved = len(tables.curved) > 0, feels = curved or len(tables.fragile) > 0
        self.paths = paths
        self.split, self.threshold = scheme.split, scheme.threshold
        self.least_threshold, self.averages_bent = scheme.least_threshold, scheme.averages_bent
        self.fluctuation, self.skew = scheme.fluctuation * feels, scheme.skew
        self.restored_variance = scheme.fluctuation or 1.0
        self.searches = scheme.searches * curved
        self.most_fine_trials = scheme.watching * scheme.split
        self.origin, self.excess = block.take(network.rows), block.take(len(tables.watched))
        self.damped, self.damped_rates = block.take(channels), block.take(channels)
        self.damping_step, self.last_single = block.take(1), block.take(1)
        self.restorings = block.take(1)
        self.whole, self.fraction = block.take(species), block.take(channels)
        self.scarce, self.leaped = block.take(species), block.take(channels)
        self.origin_rates, self.slopes = block.take(channels), block.take(slopes)
        self.jacobian, self.factors = block.take(entries), block.take(entries)
        self.middle, self.deviation = block.take(network.rows), block.take(species)
        self.lowest, self.highest = block.take(species), block.take(species)
        self.predicted, self.recent_noise = block.take(species), block.take(species)
        self.planned_rates, self.offset = block.take(channels), block.take(channels)
        self.leeway, self.integral = block.take(channels), block.take(channels)
        self.undrawn, self.firings = block.take(channels), block.take(channels)
        self.firing_times, self.rate_leeway = block.take(channels), block.take(channels)
        self.mean_counts, self.mean_rates = block.take(species), block.take(channels)
        self.averaged, self.pool = block.take(species), block.take(species)
        self.low, self.bursty = block.take(network.rows), block.take(species)
        self.chosen_for = block.take(1)
        self.most_reading, self.catalyses = block.take(species), block.take(species)
        self.most_rate = block.take(channels)
        self.smooth, self.residual = block.take(species), block.take(network.rows)
        self.slow, self.slowing = block.take(channels), block.take(channels)
        self.factor, self.window = block.take(channels), block.take(1)
        self.shortest, self.horizon, self.mean_steps = block.take(1), block.take(1), block.take(1)
        self.all_firings, self.thresholds = block.take(channels), block.take(species)
        self.shift, self.fastest, self.reach = block.take(1), block.take(1), block.take(1)
        self.stepping, self.cut, self.singles = block.take(1), block.take(1), block.take(1)
        self.length, self.elapsed, self.asymmetry = block.take(1), block.take(1), block.take(1)
        self.backlog = block.take(2 * channels * MOST_LEAD * paths.controlled)
        self.origin_flows, self.planned_flows = block.take(flows), block.take(flows)
        self.flow_slopes = block.take(len(tables.flow_jacobian.slope_column))
        fill(self.asymmetry, 1.0, FOLD)


@cython.final
cdef class Workspace:
    """What the two paths of a pair share: the clock, and temporary rows."""

    cdef Block block
    cdef Network network
    cdef HybridTables tables
    cdef Py_ssize_t species, channels  # these, and the changes, are the network's
    cdef const int[::1] channel_start, channel_species, species_start, species_channel
    cdef const double[::1] channel_change, species_change
    cdef double observation  # the time of the next
    cdef double span  # of the whole grid
    cdef Py_ssize_t flows, moving  # the rate rules, and the rows of the species and their variables
    # For each lane.
    cdef vec* point  # of the grid: the last that it has reached
    cdef vec* interval  # from there to the next
    cdef vec* end  # the time of the next
    cdef vec* left  # its time to `end`
    cdef vec* other_flows
    cdef vec* flow_sums
    cdef vec* state
    cdef vec* rates
    cdef vec* other_rates
    cdef vec* extents
    cdef vec* compared  # the triggers' comparisons at the start of a step, and then elsewhere
    cdef vec* copy  # of the state, for escapes.pxi
    cdef vec* settled_rates
    cdef vec* adjoints  # of each watched species
    # For the choice of averaged species.
    cdef vec* wanted  # 1 or 0
    cdef vec* pools  # the molecules that share a count's changes in a step; 0 if scarce or closed
    cdef vec* speeds  # the rate of the slowest channel on its way to an abundant species
    cdef vec* used  # the rate of the leaped channels that use it up
    cdef vec* changing  # that of the single channels that change it
    cdef vec* drawn  # 1 if it needs a whole count
    cdef vec* slow  # these three as a path's
    cdef vec* bursty
    cdef vec* most_reading
    cdef vec* slowest  # the rate of the slowest channel that leaps within a closed pool
    cdef vec* balanced  # the rate of each channel's reversible reaction, both ways, less the net
    cdef vec* secants  # three of each slope
    cdef vec* covariances  # what they add to each rate
    cdef int[::1] listed, links, roots
    cdef Py_ssize_t listed_count
    cdef double[::1] targets, one_state
    # For each unknown.
    cdef vec* settled
    cdef vec* drift
    cdef vec* diffusion
    cdef vec* drive
    cdef vec* bend
    cdef vec* stage
    cdef vec* change

    def __init__(self, Block block, HybridTables tables):
        cdef Network network = block.network
        cdef Py_ssize_t size = tables.jacobian.size, channels = network.channels
        if block.stride != ROW:
            raise ValueError(f"hybrid paths run on {HYBRID_LANES} lanes")
        self.block, self.network, self.tables = block, network, tables
        self.species, self.channels = network.species, channels
        self.channel_start, self.species_start = network.channel_start, network.species_start
        self.channel_species, self.channel_change = network.channel_species, network.channel_change
        self.species_channel, self.species_change = network.species_channel, network.species_change
        self.flows = network.flows.outputs * network.flowing
        self.moving = network.species + network.rate_rules * network.flowing
        self.other_flows, self.flow_sums = block.take(self.flows), block.take(self.flows)
        self.point, self.interval, self.end = block.take(1), block.take(1), block.take(1)
        self.left, self.state = block.take(1), block.take(network.rows)
        self.rates, self.other_rates = block.take(channels), block.take(channels)
        self.compared = block.take(2 * tables.comparisons.outputs)
        self.drift, self.diffusion = block.take(size), block.take(size)
        self.drive, self.extents = block.take(size), block.take(channels)
        self.bend, self.stage, self.change = block.take(size), block.take(size), block.take(size)
        self.copy, self.settled = block.take(network.rows), block.take(size)
        self.settled_rates = block.take(channels)
        self.wanted, self.pools, self.speeds = block.take(size), block.take(size), block.take(size)
        self.secants = block.take(3 * len(tables.jacobian.slope_column))
        self.used, self.changing, self.drawn = block.take(size), block.take(size), block.take(size)
        self.covariances, self.slow = block.take(channels), block.take(channels)
        self.balanced, self.most_reading = block.take(channels), block.take(size)
        self.bursty, self.slowest = block.take(size), block.take(1)
        self.listed, self.links, self.roots = np.zeros((3, network.rows), np.int32)
        self.targets, self.one_state = np.zeros((2, network.rows))
        self.adjoints = block.take(size * len(tables.watched))
        self.span = block.grid.times[block.grid.steps] - block.grid.times[0]


cdef inline Py_ssize_t first_channel(Workspace space, Py_ssize_t reaction) noexcept nogil:
    return space.tables.reversible[space.tables.reversible_start[reaction]]


cdef inline void copy_rows(vec* target, const vec* source, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(count):
        copy(target + row * ROW, source + row * ROW, FOLD)


cdef inline void copy_lanes(
    vec* target, const vec* source, Py_ssize_t count, const mask* lanes
) noexcept nogil:
    cdef Py_ssize_t row, k
    for row in range(count):
        for k in range(FOLD):
            target[row * ROW + k] = pick(lanes[k], source[row * ROW + k], target[row * ROW + k])


cdef inline void clear_rows(vec* rows, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(count):
        fill(rows + row * ROW, 0.0, FOLD)


cdef inline void clear_lanes(vec* rows, Py_ssize_t count, const mask* lanes) noexcept nogil:
    cdef Py_ssize_t row, k
    for row in range(count):
        for k in range(FOLD):
            rows[row * ROW + k] = keep(~lanes[k], rows[row * ROW + k])


cdef inline bint any_of(const mask* lanes) noexcept nogil:
    cdef mask some = lanes[0]
    cdef Py_ssize_t k
    for k in range(1, FOLD):
        some = some | lanes[k]
    return any_lane(some)


cdef inline mask no_lanes() noexcept nogil:
    return less(splat(1.0), splat(0.0))


cdef inline vec squared(vec x) noexcept nogil:
    return x * x


cdef inline vec nearest(vec x) noexcept nogil:
    return round_down(x + 0.5)


cdef void net_changes(Network network, vec* target, const vec* firings) noexcept nogil:
    clear_rows(target, network.species)
    add_changes(network, target, ROW, target, firings, ROW, 1.0, FOLD)


cdef inline void net_drive(Workspace space, vec* target, const vec* firings) noexcept nogil:
    """For all the unknowns that move. Firings leave the variables as they are."""
    net_changes(space.network, target, firings)
    clear_rows(target + space.species * ROW, space.moving - space.species)
