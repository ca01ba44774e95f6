# The read-only inputs of a run, shared by all threads. Python builds the arrays.

cdef enum:
    MOST_STIFF_RULES = 64  # If their Jacobian is dense, it takes 9 MB at this size.


@cython.final
cdef class Network:
    """A model as tables; see codegen/system.py, and codegen/layout.py for the state's rows.

    A path that starts `afresh` draws the random initial values. One that `stops` ends once it
    has made the passages that matter.
    """

    cdef int species, variables, switches, rows, channels
    cdef int switch_row, time_row, window_row, draw_row
    cdef const int[:, ::1] range_rows
    cdef const double[::1] initial
    cdef Program laws, bounds, flows, triggers, event_values, draw_arguments
    cdef int rate_rules
    cdef const int[::1] flow_row
    cdef const double[::1] flow_scale
    cdef object flow_jacobian  # or None, if the rate rules take only explicit steps
    cdef bint thinned, triggers_follow_state, has_timers
    # Net changes by channel, by species, and padded to one width with a last, idle channel.
    cdef const int[::1] channel_start, channel_species, species_start, species_channel
    cdef const double[::1] channel_change, species_change
    cdef const int[:, ::1] padded_species
    cdef const double[:, ::1] padded_change
    cdef int events
    cdef const int[::1] assignment_start, assignment_count, assignment_row
    cdef const unsigned char[::1] assigns_amount
    cdef const unsigned char[::1] initially_true, persistent, uses_trigger_values, has_priority
    # See codegen/events.py.
    cdef int queues, draws, random_values, first_priority, first_delay
    cdef const int[::1] queue, size_formula, draw_start, distribution
    cdef const unsigned char[::1] nested
    cdef SpecialFunctions special
    # See accumulators.pxi. The flows are either `flowing` or all `integrals`.
    cdef Program peaks
    cdef const int[::1] peak_row
    cdef const int[:, ::1] peak_places, flow_places
    cdef int passages, integrals
    cdef int passage_entries  # Their assignments, which must not change the numbers of any draws.
    cdef bint accumulates, afresh, driven, flowing, race, stops

    def __init__(
        self, system, initial, initially_true, programs, flow_scale, bint afresh, bint stops
    ):
        self.species, self.variables = system.species, system.variables
        self.switches, self.rows = len(system.switches), len(initial)
        layout = system.layout
        self.switch_row, self.draw_row = layout.switch_row, layout.draw_row
        self.time_row, self.window_row = layout.time_row, layout.window_row
        self.range_rows = layout.range_rows
        self.laws, self.bounds, self.flows = programs[:3]
        self.triggers, self.event_values, self.draw_arguments, self.peaks = programs[3:]
        self.initial, self.flow_row, self.flow_scale = initial, system.flow_rows, flow_scale
        self.rate_rules = len(flow_scale)
        self.channels = self.laws.outputs
        self.thinned, self.triggers_follow_state = system.thinned, system.triggers_follow_state
        self.has_timers = system.has_timers
        changes, events = system.changes, system.events
        self.channel_start, self.channel_species, self.channel_change = changes.by_channel
        self.species_start, self.species_channel, self.species_change = changes.by_species
        self.padded_species, self.padded_change = changes.padded
        self.events = self.triggers.outputs
        self.assignment_start, self.assignment_row = events.assignment_start, events.assignment_row
        self.assignment_count = np.diff(events.assignment_start)
        self.initially_true, self.persistent = initially_true, events.persistent
        self.uses_trigger_values = events.uses_trigger_values
        self.has_priority, self.assigns_amount = events.has_priority, events.assigns_amount
        self.queues, self.queue = events.queues, events.queue
        self.size_formula = events.size_formula
        self.draws, self.random_values = len(events.draws), events.random_values * afresh
        self.first_priority = len(events.assigned)
        self.first_delay = self.first_priority + self.events
        self.draw_start, self.distribution = events.draw_start, events.distribution
        self.nested = events.nested
        cdef void** special = <void**>&self.special
        for place, capsule in enumerate(events.special_functions):
            special[<int>place] = PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
        self.afresh, self.flowing, self.stops = afresh, system.flowing, stops
        self.accumulates, self.driven = bool(system.network.accumulators), system.driven
        self.peak_row, self.peak_places = system.peak_rows, system.peaks.places
        self.integrals = 0 if self.flowing else self.flows.outputs
        self.flow_places = system.flows.places
        if self.flowing and self.flows.outputs <= MOST_STIFF_RULES:
            self.flow_jacobian = system.flow_jacobian
        self.passages = len(system.network.accumulators.passages)
        self.race = system.network.accumulators.race
        self.passage_entries = len(system.network.accumulators.passage_ids)


@cython.final
cdef class Grid:
    """The times at which all paths pause.

    At point n they take row `switching[n]` of `switch_values`, and make observation
    `observing[n]`; -1 stands for none.
    """

    cdef const double[::1] times
    cdef const int[::1] switching, observing
    cdef const double[:, ::1] switch_values
    cdef Py_ssize_t steps

    def __init__(self, times, switching, observing, switch_values):
        self.times, self.switching, self.observing = times, switching, observing
        self.switch_values = switch_values
        self.steps = len(times) - 1
