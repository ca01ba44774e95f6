# Solve with a chain's generator by eliminating its states, in dense fronts (Duff and Reid, 1983).
#
# Each pivot is the sum of the rates that are left, as in Grassmann, Taksar and Heyman (1985).
# Nothing is subtracted, so every entry of a solution keeps its digits, however small it is.

cdef enum:
    PANEL = 32  # pivots that update the rest of a front together, from the fastest cache
    POLLED_ENTRIES = 1 << 23  # Updating this many vectors takes some milliseconds.


cdef inline Py_ssize_t whole_vectors(Py_ssize_t count) noexcept nogil:
    return (count + WIDTH - 1) // WIDTH


cdef inline Py_ssize_t front_stride(Py_ssize_t size) noexcept nogil:
    """A row has the leak as its last entry, and then zeros that vectors may run into."""
    return (whole_vectors(size + 1) + 2) * WIDTH


cdef inline Py_ssize_t first_vector(Py_ssize_t pivot, Py_ssize_t size) noexcept nogil:
    """The factors keep a pivot's row and column from this vector on."""
    return (pivot + 1) // WIDTH if pivot + 1 < size else whole_vectors(size)


cdef inline void add_multiple(
    double* row, double factor, const double* other, Py_ssize_t vectors
) noexcept nogil:
    cdef Py_ssize_t v
    for v in range(vectors):
        (<vec*>row)[v] = mul_add(splat(factor), (<vec*>other)[v], (<vec*>row)[v])


cdef inline void update_four_rows(
    double* rows, const double* factors, const double* pivots, Py_ssize_t count, Py_ssize_t stride,
    Py_ssize_t columns,
) noexcept nogil:
    """Add `factors` (4 × PANEL) times `count` rows of `pivots`, with the sums in registers."""
    cdef vec sums[8]
    cdef vec left, right
    cdef Py_ssize_t column = 0, pivot, row
    while column < columns:
        for row in range(4):
            sums[2 * row] = (<vec*>(rows + row * stride + column))[0]
            sums[2 * row + 1] = (<vec*>(rows + row * stride + column))[1]
        for pivot in range(count):
            left = (<vec*>(pivots + pivot * stride + column))[0]
            right = (<vec*>(pivots + pivot * stride + column))[1]
            for row in range(4):
                sums[2 * row] = mul_add(splat(factors[row * PANEL + pivot]), left, sums[2 * row])
                sums[2 * row + 1] = mul_add(
                    splat(factors[row * PANEL + pivot]), right, sums[2 * row + 1]
                )
        for row in range(4):
            (<vec*>(rows + row * stride + column))[0] = sums[2 * row]
            (<vec*>(rows + row * stride + column))[1] = sums[2 * row + 1]
        column += 2 * WIDTH


@cython.final
cdef class Elimination:
    """Making one finds the pattern of the factors, and so their `entries` and their `products`.

    A front holds its pivots, and then the later states that they touch. States are numbered here
    by their place in the `order`. An edge between components is a leak of its source's.
    """

    cdef const int[::1] start, target, order, begin, component
    cdef Py_ssize_t size, fronts, largest, unpolled
    cdef bint has_memory
    cdef readonly Py_ssize_t entries
    cdef readonly double products
    cdef int[::1] position, members, first_child, sibling, first_edge, edge_order, local
    cdef Py_ssize_t[::1] first_member, first_entry
    cdef int[::1] source
    cdef double[::1] rows, columns, inverse, work
    cdef const double[::1] rate

    def __init__(self, start, target, component, order, begin):
        self.start, self.target, self.component = start, target, component
        self.order, self.begin, self.size, self.fronts = order, begin, len(order), len(begin) - 1
        position = np.empty(self.size, np.int32)
        position[order] = np.arange(self.size)
        self.position, self.local = position, np.full(self.size, -1, np.int32)
        front_of = np.repeat(np.arange(self.fronts, dtype=np.int32), np.diff(begin))
        self.group_edges(front_of)
        self.find_members(front_of)

    cdef inline bint is_inside(self, Py_ssize_t state, Py_ssize_t edge) noexcept nogil:
        return self.target[edge] >= 0 and self.component[self.target[edge]] == self.component[state]

    cdef int group_edges(self, const int[::1] front_of) except -1:
        """Each edge belongs to the front of whichever of its ends comes first."""
        cdef int[::1] place = np.zeros(self.fronts + 1, np.int32)
        cdef Py_ssize_t state, edge, front, filling
        self.edge_order = np.empty(self.target.shape[0] + 1, np.int32)
        self.source = np.empty(self.target.shape[0] + 1, np.int32)
        for filling in range(2):
            for state in range(self.size):
                for edge in range(self.start[state], self.start[state + 1]):
                    if not self.is_inside(state, edge):
                        continue
                    front = front_of[min(self.position[state], self.position[self.target[edge]])]
                    if filling:
                        self.edge_order[place[front]] = edge
                        self.source[place[front]] = self.position[state]
                    place[front + 1 - filling] += 1
            if not filling:
                self.first_edge = np.cumsum(place, dtype=np.int32)
                place = np.array(self.first_edge)
        return 0

    cdef inline Py_ssize_t admit(self, int state, int front, Py_ssize_t count) noexcept nogil:
        if self.local[state] != front:
            self.local[state], self.members[count] = front, state
            count += 1
        return count

    cdef int find_members(self, const int[::1] front_of) except -1:
        cdef Py_ssize_t front, at, child, size, pivot, soonest, count = 0
        self.members = np.empty(4 * self.size, np.int32)
        self.first_member = np.zeros(self.fronts + 1, np.intp)
        self.first_entry = np.zeros(self.fronts + 1, np.intp)
        self.first_child = np.full(self.fronts, -1, np.int32)
        self.sibling = np.empty(self.fronts, np.int32)
        for front in range(self.fronts):
            if count + self.size > self.members.shape[0]:
                self.members = np.resize(self.members, 2 * count + self.size)
            for at in range(self.begin[front], self.begin[front + 1]):
                count = self.admit(at, front, count)
            for at in range(self.first_edge[front], self.first_edge[front + 1]):
                count = self.admit(self.source[at], front, count)
                count = self.admit(self.position[self.target[self.edge_order[at]]], front, count)
            child = self.first_child[front]
            while child >= 0:
                for at in range(self.first_passed_on(child), self.first_member[child + 1]):
                    count = self.admit(self.members[at], front, count)
                child = self.sibling[child]
            self.first_member[front + 1], soonest = count, self.size
            for at in range(self.first_passed_on(front), count):
                soonest = min(soonest, self.members[at])
            if soonest < self.size:
                self.sibling[front] = self.first_child[front_of[soonest]]
                self.first_child[front_of[soonest]] = front
            size = count - self.first_member[front]
            for pivot in range(self.begin[front + 1] - self.begin[front]):
                self.entries += (whole_vectors(size) - first_vector(pivot, size)) * WIDTH
                self.products += <double>(size - pivot) * (size - pivot)
            self.first_entry[front + 1], self.largest = self.entries, max(self.largest, size)
        return 0

    cdef inline Py_ssize_t first_passed_on(self, Py_ssize_t front) noexcept nogil:
        return self.first_member[front] + self.begin[front + 1] - self.begin[front]

    @property
    def memory(self):
        """In bytes: the factors, and the largest front with what its children pass on."""
        return 8 * (2 * self.entries + 2 * self.largest ** 2)

    def factorise(self, const double[::1] rate, const double[::1] killing, poll):
        """For these rates of the edges, and these more at which the states are left."""
        if not self.has_memory:
            self.rows = aligned_zeros(self.entries + 1)
            self.columns = aligned_zeros(self.entries + 1)
            self.inverse, self.work = np.empty(self.size), aligned_zeros(self.largest + WIDTH)
        self.rate, self.has_memory = rate, True
        cdef double[::1] matrix = aligned_zeros((self.largest + 4) * front_stride(self.largest))
        cdef size_t[::1] passed = np.zeros(self.fronts, np.uintp)
        cdef Py_ssize_t front
        try:
            with nogil:
                for front in range(self.fronts):
                    self.assemble(front, &matrix[0], killing, <double**>&passed[0])
                    self.eliminate(front, &matrix[0], poll)
                    self.keep(front, &matrix[0], <double**>&passed[0])
        finally:
            for front in range(self.fronts):
                free(<void*>passed[front])

    cdef void assemble(
        self, Py_ssize_t front, double* matrix, const double[::1] killing, double** passed
    ) noexcept nogil:
        cdef const int* members = &self.members[self.first_member[front]]
        cdef Py_ssize_t size = self.first_member[front + 1] - self.first_member[front]
        cdef Py_ssize_t stride = front_stride(size), at, edge, state, child, count, other
        cdef int* places = <int*>&self.work[0]
        cdef double* row
        cdef const double* given
        memset(matrix, 0, (size + 4) * stride * sizeof(double))
        for at in range(size):
            self.local[members[at]] = at
        for at in range(self.begin[front + 1] - self.begin[front]):
            state = self.order[members[at]]
            matrix[at * stride + size] = killing[state]
            for edge in range(self.start[state], self.start[state + 1]):
                if not self.is_inside(state, edge):
                    matrix[at * stride + size] += self.rate[edge]
        for at in range(self.first_edge[front], self.first_edge[front + 1]):
            edge, row = self.edge_order[at], matrix + self.local[self.source[at]] * stride
            row[self.local[self.position[self.target[edge]]]] += self.rate[edge]
        child = self.first_child[front]
        while child >= 0:
            count = self.first_member[child + 1] - self.first_passed_on(child)
            for at in range(count):
                places[at] = self.local[self.members[self.first_passed_on(child) + at]]
            places[count] = size
            for at in range(count):
                row, given = matrix + places[at] * stride, passed[child] + at * (count + 1)
                for other in range(count + 1):
                    row[places[other]] += given[other]
            free(passed[child])
            passed[child], child = NULL, self.sibling[child]

    cdef int eliminate(self, Py_ssize_t front, double* matrix, object poll) except -1 nogil:
        """Entries on the diagonal are returns to the same state, and are never read."""
        cdef Py_ssize_t size = self.first_member[front + 1] - self.first_member[front]
        cdef Py_ssize_t pivots = self.begin[front + 1] - self.begin[front]
        cdef Py_ssize_t stride = front_stride(size), low = 0, high, pivot, row, other, v
        cdef double* inverse = &self.inverse[self.begin[front]]
        cdef double factors[4 * PANEL]
        cdef double* own
        cdef double factor
        cdef vec total
        while low < pivots:
            high = min(low + PANEL, pivots)
            for pivot in range(low, high):
                own, total = matrix + pivot * stride + pivot + 1, splat(0.0)
                for v in range(whole_vectors(size - pivot)):
                    total += (<vec*>own)[v]
                inverse[pivot] = 1.0 / sum_lanes(total)
                for row in range(pivot + 1, high):
                    factor = matrix[row * stride + pivot] * inverse[pivot]
                    if factor:
                        add_multiple(
                            matrix + row * stride + pivot + 1, factor, own,
                            whole_vectors(size - pivot),
                        )
            row = high
            while row < size:
                own = matrix + row * stride
                for pivot in range(low, high):
                    for v in range(4):
                        factors[v * PANEL + pivot - low] = own[v * stride + pivot] * inverse[pivot]
                    for other in range(pivot + 1, high):
                        factor = matrix[pivot * stride + other]
                        for v in range(4):
                            own[v * stride + other] += factors[v * PANEL + pivot - low] * factor
                update_four_rows(
                    own + high, factors, matrix + low * stride + high, high - low, stride,
                    size + 1 - high,
                )
                row += 4
            self.unpolled += (high - low) * (size - low) * whole_vectors(size - low) + PANEL
            if self.unpolled > POLLED_ENTRIES:
                self.unpolled = 0
                with gil:
                    poll()
            low = high
        return 0

    cdef int keep(self, Py_ssize_t front, const double* matrix, double** passed) except -1 nogil:
        """The pivots' rows and columns go to the factors, and the rest waits for the parent."""
        cdef Py_ssize_t size = self.first_member[front + 1] - self.first_member[front]
        cdef Py_ssize_t pivots = self.begin[front + 1] - self.begin[front], rest = size - pivots
        cdef Py_ssize_t stride = front_stride(size), entry = self.first_entry[front], pivot, other
        for pivot in range(pivots):
            entry -= first_vector(pivot, size) * WIDTH
            for other in range(pivot + 1, size):
                self.rows[entry + other] = matrix[pivot * stride + other]
                self.columns[entry + other] = matrix[other * stride + pivot]
            entry += whole_vectors(size) * WIDTH
        if not rest:
            return 0
        passed[front] = <double*>malloc(rest * (rest + 1) * sizeof(double))
        if not passed[front]:
            with gil:
                raise MemoryError
        for other in range(rest):
            memcpy(
                passed[front] + other * (rest + 1), matrix + (pivots + other) * stride + pivots,
                (rest + 1) * sizeof(double),
            )
        return 0

    def solve(self, given, bint backward=False, bint between_components=True):
        """The time spent in each state, if `given` is what enters them. Or if `backward`, the
        reward gathered from each state, if `given` is its rate in each.
        """
        cdef double[::1] x = np.asarray(given, float).take(self.order)
        cdef Py_ssize_t step = -1 if backward else 1, low, high, front
        cdef const double* first = &self.columns[0] if backward else &self.rows[0]
        cdef const double* second = &self.rows[0] if backward else &self.columns[0]
        cdef bint crosses = between_components and self.component[self.order[0]] > 0
        low = high = self.fronts - 1 if backward else 0
        with nogil:
            while 0 <= low < self.fronts:
                while self.same_component(low - 1, low):
                    low -= 1
                while self.same_component(high, high + 1):
                    high += 1
                if backward and crosses:
                    self.cross(low, high, &x[0], True)
                for front in range(low, high + 1):
                    self.sweep_down(front, &x[0], first)
                for front in range(high, low - 1, -1):
                    self.sweep_up(front, &x[0], second)
                if crosses and not backward:
                    self.cross(low, high, &x[0], False)
                low = high = (low if backward else high) + step
        return np.asarray(x).take(self.position)

    cdef inline bint same_component(self, Py_ssize_t front, Py_ssize_t later) noexcept nogil:
        return 0 <= front and later < self.fronts and (
            self.component[self.order[self.begin[front]]]
            == self.component[self.order[self.begin[later]]]
        )

    cdef inline void cross(
        self, Py_ssize_t low, Py_ssize_t high, double* x, bint backward
    ) noexcept nogil:
        """Along the edges from one component, which has these fronts, to the later ones."""
        cdef Py_ssize_t at, edge, state
        for at in range(self.begin[low], self.begin[high + 1]):
            state = self.order[at]
            for edge in range(self.start[state], self.start[state + 1]):
                if self.target[edge] < 0 or self.is_inside(state, edge):
                    continue
                if backward:
                    x[at] += self.rate[edge] * x[self.position[self.target[edge]]]
                else:
                    x[self.position[self.target[edge]]] += self.rate[edge] * x[at]

    cdef inline Py_ssize_t gather(self, Py_ssize_t front, const double* x) noexcept nogil:
        cdef Py_ssize_t at, size = self.first_member[front + 1] - self.first_member[front]
        (<vec*>&self.work[0])[(size - 1) // WIDTH] = splat(0.0)
        for at in range(size):
            self.work[at] = x[self.members[self.first_member[front] + at]]
        return size

    cdef inline void sweep_down(
        self, Py_ssize_t front, double* x, const double* factor
    ) noexcept nogil:
        cdef Py_ssize_t size = self.gather(front, x), pivot, skipped, at
        cdef double* work = &self.work[0]
        factor += self.first_entry[front]
        for pivot in range(self.begin[front + 1] - self.begin[front]):
            skipped = first_vector(pivot, size)
            add_multiple(
                work + skipped * WIDTH, work[pivot] * self.inverse[self.begin[front] + pivot],
                factor, whole_vectors(size) - skipped,
            )
            factor += (whole_vectors(size) - skipped) * WIDTH
        for at in range(size):
            x[self.members[self.first_member[front] + at]] = work[at]

    cdef inline void sweep_up(
        self, Py_ssize_t front, double* x, const double* factor
    ) noexcept nogil:
        cdef Py_ssize_t size = self.gather(front, x), pivot, skipped, v, at
        cdef double* work = &self.work[0]
        cdef vec total
        factor += self.first_entry[front + 1]
        for pivot in range(self.begin[front + 1] - self.begin[front] - 1, -1, -1):
            skipped, total, at = first_vector(pivot, size), splat(0.0), self.begin[front] + pivot
            factor -= (whole_vectors(size) - skipped) * WIDTH
            for v in range(whole_vectors(size) - skipped):
                total = mul_add((<vec*>factor)[v], (<vec*>work)[skipped + v], total)
            x[at] = work[pivot] = (work[pivot] + sum_lanes(total)) * self.inverse[at]
