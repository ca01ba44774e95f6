# The order in which states are eliminated: by strong components, and within each by nested
# dissection (George, 1973).

cdef enum:
    LARGEST_LEAF = 12  # states. Smaller fronts would save less than each costs to set up.


def strong_components(const int[::1] start, const int[::1] target):
    """Each state's component, by Tarjan's algorithm. Edges lead only to lower numbers."""
    cdef Py_ssize_t size = start.shape[0] - 1
    cdef int[::1] component = np.full(size, -1, np.int32), index = np.zeros(size, np.int32)
    cdef int[::1] low = np.empty(size, np.int32), following = np.array(start)
    cdef int[::1] path = np.empty(size, np.int32), waiting = np.empty(size, np.int32)
    cdef int root, state, other, depth, seen = 0, held = 0, found = 0
    with nogil:
        for root in range(size):
            path[0], depth = root, -1 if index[root] else 0
            while depth >= 0:
                state = path[depth]
                if not index[state]:
                    seen += 1
                    index[state] = low[state] = seen
                    waiting[held] = state
                    held += 1
                if following[state] < start[state + 1]:
                    other = target[following[state]]
                    if other >= 0 and not index[other]:
                        depth += 1
                        path[depth] = other
                        continue
                    following[state] += 1
                    if other >= 0 and component[other] < 0:
                        low[state] = min(low[state], low[other])
                    continue
                depth -= 1
                if low[state] == index[state]:
                    while component[state] < 0:
                        held -= 1
                        component[waiting[held]] = found
                    found += 1
    return np.asarray(component)


def most_downstream(
    const int[::1] start, const int[::1] target, const int[::1] component, const double[::1] values
):
    """For each component, the largest of the `values` of the others that it leads to, or 0."""
    cdef double[::1] most = np.zeros(values.shape[0])
    cdef Py_ssize_t[::1] order = np.argsort(component)
    cdef Py_ssize_t at, edge, own, other
    with nogil:
        for at in range(order.shape[0]):
            own = component[order[at]]
            for edge in range(start[order[at]], start[order[at] + 1]):
                if target[edge] >= 0 and (other := component[target[edge]]) != own:
                    most[own] = max(most[own], most[other], values[other])
    return np.asarray(most)


def dissect(
    const double[:, ::1] states, const double[::1] longest_jumps, const int[::1] start,
    const int[::1] target, component, poll,
):
    """The states in their order, and where each front begins among them and the last ends.

    A part is cut across the column in which it spans the most jumps. The states beside the cut, on
    the side that has fewer, make a front that comes after both halves.
    """
    cdef Py_ssize_t size = states.shape[0], width = states.shape[1]
    cdef int[::1] order = np.argsort(-component, kind="stable").astype(np.int32)
    begins = np.diff(component[order], prepend=-1, append=-1) != 0
    edges = np.flatnonzero(begins)
    parts = np.column_stack([edges[:len(edges) - 1], edges[1:]])
    cdef list pending = parts[np.diff(edges) > LARGEST_LEAF].tolist()
    cdef unsigned char[::1] begins_front = begins.view(np.uint8)
    cdef unsigned char[::1] side = np.zeros(size + 1, np.uint8)  # The last is that of target -1.
    cdef int[::1] spare = np.empty(size, np.int32)
    cdef double[:, ::1] ends = np.empty((3, width))
    cdef Py_ssize_t low, high, at, column, best, edge, state, other, kind, separator
    cdef Py_ssize_t counts[5]
    cdef Py_ssize_t places[3]
    cdef double value, span, widest
    while pending:
        low, high = pending.pop()
        if high - low > POLLED_STATES:
            poll()
        ends[0, :], ends[1, :], ends[2, :] = INFINITY, -INFINITY, 0.0
        for at in range(low, high):
            for column in range(width):
                value = states[order[at], column]
                ends[0, column] = min(ends[0, column], value)
                ends[1, column] = max(ends[1, column], value)
                ends[2, column] += value
        best, widest = -1, 0.0
        for column in range(width):
            span = (ends[1, column] - ends[0, column]) / longest_jumps[column]
            if widest < span < INFINITY and ends[2, column] == ends[2, column]:
                best, widest = column, span
        if best < 0:
            continue
        value = ends[2, best] / (high - low)
        value = value if ends[0, best] <= value < ends[1, best] else ends[0, best]
        # The sides are 1 and 2, and become 3 and 4 beside the cut. Other parts have 0.
        for at in range(low, high):
            side[order[at]] = 1 + (states[order[at], best] > value)
        for at in range(low, high):
            state = order[at]
            for edge in range(start[state], start[state + 1]):
                other = target[edge] if target[edge] >= 0 else size
                if side[other] and (side[other] ^ side[state]) & 1:
                    side[state], side[other] = 4 - (side[state] & 1), 4 - (side[other] & 1)
        memset(counts, 0, sizeof(counts))
        for at in range(low, high):
            counts[side[order[at]]] += 1
        separator = 3 + (counts[4] + (counts[2] < counts[1]) <= counts[3])
        places[0], places[2] = low, high - counts[separator]
        places[1] = low + counts[1] + (counts[3] if separator == 4 else 0)
        for kind in range(2):
            begins_front[places[kind + 1]] = True
            if places[kind + 1] - places[kind] > LARGEST_LEAF:
                pending.append((places[kind], places[kind + 1]))
        for at in range(low, high):
            state = order[at]
            kind = 2 if side[state] == separator else 1 - (side[state] & 1)
            spare[places[kind]], side[state] = state, 0
            places[kind] += 1
        memcpy(&order[low], &spare[low], (high - low) * sizeof(int))
    return np.asarray(order), np.flatnonzero(begins).astype(np.int32)
