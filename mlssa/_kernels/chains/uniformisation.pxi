# Jensen's uniformisation: a chain that jumps at the ticks of one Poisson clock.

cdef enum:
    TERMS_A_CHECK = 4  # It is even, so that the sums are then up to date.


def sum_by_state(const int[::1] start, const int[::1] target, const double[::1] rate):
    """Each state's total rate, and that of its edges which leave the projection."""
    cdef Py_ssize_t state, edge, size = start.shape[0] - 1
    cdef double[::1] total = np.empty(size), leak = np.empty(size)
    cdef double every, leaving
    with nogil:
        for state in range(size):
            every = leaving = 0.0
            for edge in range(start[state], start[state + 1]):
                every += rate[edge]
                leaving += rate[edge] if target[edge] < 0 else 0.0
            total[state], leak[state] = every, leaving
    return np.asarray(total), np.asarray(leak)


cdef object aligned_zeros(Py_ssize_t count):
    memory = np.zeros(count + WIDTH)
    return memory[-(memory.__array_interface__["data"][0] // 8) % WIDTH:][:count]


@cython.final
cdef class Diagonals:
    """The jump matrix, cut into slices of one vector's rows, each held by its diagonals.

    Neighbours in sorted states have neighbouring sources, so a product needs no gathers. It moves
    probabilities forward, or if `backward` takes expectations.
    """

    cdef const int[::1] start, target
    cdef bint backward
    cdef Py_ssize_t size
    cdef readonly Py_ssize_t slices, entries
    # Each slice's first entry; and for each entry, where it reads and which vector has its values.
    cdef int[::1] first, source, vector
    cdef double[::1] values, staying

    def __init__(self, start, target, bint backward=False):
        self.start, self.target, self.backward = start, target, backward
        self.size = len(start) - 1
        self.slices = (self.size + WIDTH - 1) // WIDTH
        cdef int[::1] head = np.full(self.slices, -1, np.int32)
        cdef int[::1] following = np.empty(len(target) + 1, np.int32)
        cdef int[::1] reads = np.empty(len(target) + 1, np.int32)
        cdef Py_ssize_t state, edge, row, place, piece, entry, count = 0
        with nogil:
            for state in range(self.size):
                for edge in range(self.start[state], self.start[state + 1]):
                    if self.target[edge] < 0:
                        continue
                    row = self.row_of(state, edge, &place)
                    entry = head[row // WIDTH]
                    while entry >= 0 and reads[entry] != place:
                        entry = following[entry]
                    if entry < 0:
                        reads[count], following[count] = place, head[row // WIDTH]
                        head[row // WIDTH] = count
                        count += 1
        self.entries, self.first = count, np.zeros(self.slices + 1, np.int32)
        self.source, count = np.empty(count + 1, np.int32), 0
        for piece in range(self.slices):
            entry = head[piece]
            while entry >= 0:
                self.source[count], entry = reads[entry], following[entry]
                count += 1
            self.first[piece + 1] = count
        self.staying = aligned_zeros(self.slices * WIDTH)

    cdef inline Py_ssize_t row_of(
        self, Py_ssize_t state, Py_ssize_t edge, Py_ssize_t* place
    ) noexcept nogil:
        """An edge's row. `place` gets where the first row of the slice reads that diagonal."""
        cdef Py_ssize_t row = state if self.backward else self.target[edge]
        place[0] = state + self.target[edge] - row - row % WIDTH
        return row

    cdef inline Py_ssize_t place_of(self, Py_ssize_t state, Py_ssize_t edge) noexcept nogil:
        cdef Py_ssize_t place, row = self.row_of(state, edge, &place)
        cdef Py_ssize_t entry = self.first[row // WIDTH]
        while self.source[entry] != place:
            entry += 1
        return entry * WIDTH + row % WIDTH

    def fill(self, const double[::1] rate, const double[::1] total, double clock):
        """`clock` is the rate of the ticks, and at least every state's `total` rate."""
        cdef Py_ssize_t state, edge
        cdef double tick = 1.0 / clock
        self.values = aligned_zeros((self.entries + 1) * WIDTH)
        self.vector = np.arange(self.entries + 1, dtype=np.int32)
        with nogil:
            for state in range(self.size):
                self.staying[state] = (clock - total[state]) * tick
                for edge in range(self.start[state], self.start[state + 1]):
                    if self.target[edge] >= 0:
                        self.values[self.place_of(state, edge)] += rate[edge] * tick

    def share_vectors(self):
        """Keep equal vectors once. A law reads few of a state's columns, so most are equal, and the
        rest may then fit in a cache.
        """
        every = np.asarray(self.values)
        count, self.vector = distinct_rows(every.reshape(-1, WIDTH))
        self.values = aligned_zeros(count * WIDTH)
        np.asarray(self.values)[:] = every[:count * WIDTH]

    def sums(
        self, vector, const double[::1] weights, const double[::1] tails, poll,
        const double[::1] rests=None, double floor=0.0,
    ):
        """Two sums over the powers of the matrix times `vector`, with these coefficients; then the
        first power that they leave out, and its number.

        With `rests`, Chebyshev's polynomials stand for the powers. The sums then end once a term
        times its rest is nowhere above the first sum plus the `floor`. The last result is each
        state's largest such product.
        """
        cdef Py_ssize_t length = (self.slices + 2) * WIDTH, power, count = 0
        memory = aligned_zeros(5 * length).reshape(5, length)
        memory[0, WIDTH:][:self.size] = vector
        cdef double[:, ::1] rows = memory
        cdef double* now = &rows[0, WIDTH]
        cdef double* then = &rows[1, WIDTH]
        cdef double* end = &rows[2, 0]
        cdef double terms[4]
        cdef bint recurs
        cdef Py_ssize_t between_polls = POLLED_ENTRIES // (self.entries + self.slices) + 1
        with nogil:
            for power in range(weights.shape[0]):
                recurs = rests is not None and power > 0
                # Adding two terms at a time halves the traffic of the sums.
                if power % 2 or power == weights.shape[0] - 1:
                    terms[0], terms[1] = weights[power], tails[power]
                    terms[2] = weights[power - 1] if power % 2 else 0.0
                    terms[3] = tails[power - 1] if power % 2 else 0.0
                    self.tick(now, then, recurs, terms, end, &rows[3, 0])
                else:
                    self.tick(now, then, recurs, NULL, NULL, NULL)
                now, then, count = then, now, power + 1
                if recurs and not count % TERMS_A_CHECK:
                    if self.is_below(now, rests[count], end, floor, &rows[4, 0]):
                        break
                if power % between_polls == between_polls - 1:
                    with gil:
                        poll()
        last, largest = memory[count % 2, WIDTH:][:self.size], memory[4, :self.size]
        return memory[2, :self.size].copy(), memory[3, :self.size].copy(), last, count, largest

    cdef inline bint is_below(
        self, const double* term, double rest, const double* total, double floor, double* largest
    ) noexcept nogil:
        cdef Py_ssize_t piece
        cdef vec own, excess = splat(0.0)
        for piece in range(self.slices):
            own = rest * magnitude((<vec*>term)[piece])
            (<vec*>largest)[piece] = larger((<vec*>largest)[piece], own)
            excess = larger(excess, own - magnitude((<vec*>total)[piece]))
        return rest < 1 and not any_lane(less(splat(floor), excess))

    cdef inline void tick(
        self, const double* now, double* then, bint recurs, const double* terms, double* end,
        double* integral,
    ) noexcept nogil:
        """`then` holds the term before `now`, and gets the next. Any `terms` are the weight in
        `end` and that in `integral`, first of `now` and then of the term before.
        """
        cdef const vec* values = <vec*>&self.values[0]
        cdef const vec* staying = <vec*>&self.staying[0]
        cdef const int* source = &self.source[0]
        cdef const int* vector = &self.vector[0]
        cdef const int* first = &self.first[0]
        cdef Py_ssize_t piece, entry, slices = self.slices
        cdef vec own, earlier, total, least = splat(LEAST_ENTRY)
        for piece in range(slices):
            own = (<vec*>now)[piece]
            total = mul_add(staying[piece], own, least)
            for entry in range(first[piece], first[piece + 1]):
                total = mul_add(values[vector[entry]], (<vec*>(now + source[entry]))[0], total)
            earlier = (<vec*>then)[piece]
            (<vec*>then)[piece] = total + total - earlier if recurs else total
            if terms:
                (<vec*>end)[piece] += own * terms[0] + earlier * terms[2]
                (<vec*>integral)[piece] += own * terms[1] + earlier * terms[3]

    def powers(self, vector, Py_ssize_t count, Py_ssize_t every):
        """`count` rows: `vector` times the powers 0, `every`, 2·`every` and so on of the matrix."""
        memory = aligned_zeros((count + 1) * (self.slices + 2) * WIDTH).reshape(count + 1, -1)
        memory[0, WIDTH:][:self.size] = vector
        cdef double[:, ::1] rows = memory
        cdef Py_ssize_t row, _power
        cdef double* spare = &rows[count, WIDTH]
        with nogil:
            for row in range(1, count):
                rows[row, :] = rows[row - 1, :]
                for _power in range(every):
                    rows[count, :] = rows[row, :]
                    self.tick(spare, &rows[row, WIDTH], False, NULL, NULL, NULL)
        return memory[:count, WIDTH:]

    def go_back(
        self, adjoint, const double[:, :] powers, const double[::1] weights,
        const double[::1] tails, final, reward, double[::1] effects,
    ):
        """Take the `adjoint` of a `backward` matrix back over some terms of `sums`, whose results
        are valued by `final` and `reward`. Each entry's effect on that value is added to `effects`,
        and then that of each entry on the diagonal.
        """
        memory = aligned_zeros(5 * (self.slices + 2) * WIDTH).reshape(5, -1)
        memory[:3, WIDTH:][:, :self.size] = adjoint, final, reward
        cdef double[:, ::1] rows = memory
        cdef double* now = &rows[0, WIDTH]
        cdef double* then = &rows[3, WIDTH]
        cdef vec* sums = <vec*>&effects[0]
        cdef Py_ssize_t power, piece, entry
        cdef vec chance, total, later
        with nogil:
            for power in range(weights.shape[0] - 1, -1, -1):
                for piece in range(self.slices):
                    chance, later = (<vec*>&powers[power, 0])[piece], (<vec*>now)[piece]
                    total = weights[power] * (<vec*>&rows[1, WIDTH])[piece]
                    total += tails[power] * (<vec*>&rows[2, WIDTH])[piece]
                    total += (<vec*>&self.staying[0])[piece] * later + LEAST_ENTRY
                    sums[self.entries + piece] += chance * later
                    for entry in range(self.first[piece], self.first[piece + 1]):
                        later = (<vec*>(now + self.source[entry]))[0]
                        total = mul_add((<vec*>&self.values[0])[entry], later, total)
                        sums[entry] = mul_add(chance, later, sums[entry])
                    (<vec*>then)[piece] = total
                now, then = then, now
        return memory[3 * (len(weights) % 2), WIDTH:][:self.size]

    def by_edge(self, const double[::1] effects):
        """From the effects of the entries to those of the edges, which also leave the diagonal."""
        cdef double[::1] found = np.empty(self.target.shape[0])
        cdef Py_ssize_t state, edge
        for state in range(self.size):
            for edge in range(self.start[state], self.start[state + 1]):
                found[edge] = -effects[self.entries * WIDTH + state]
                if self.target[edge] >= 0:
                    found[edge] += effects[self.place_of(state, edge)]
        return np.asarray(found)
