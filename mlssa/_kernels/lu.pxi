# Sparse LU factors of shift·I − J, in a pivot order that is fixed by the Jacobian's pattern.


def eliminate(unsigned char[:, ::1] pattern, double most_products, tick):
    """Markowitz's order of diagonal pivots, and the products in one factorisation.

    `pattern` gains the entries that fill in. It gives up once there are over `most_products`.
    """
    cdef Py_ssize_t size = pattern.shape[0], turn, pivot, row, at, width
    cdef double products = 0.0
    cdef double[::1] in_row = np.asarray(pattern).sum(axis=1) - 1.0
    cdef double[::1] in_column = np.asarray(pattern).sum(axis=0) - 1.0
    cdef unsigned char[::1] left = np.ones(size, np.uint8)
    cdef int[::1] order = np.zeros(size, np.int32), columns = np.zeros(size, np.int32)
    for turn in range(size):
        tick()
        pivot = -1
        for row in range(size):
            if left[row] and (
                pivot < 0 or in_row[row] * in_column[row] < in_row[pivot] * in_column[pivot]
            ):
                pivot = row
        order[turn], left[pivot], width = pivot, False, 0
        products += in_row[pivot] * in_column[pivot]
        if products > most_products:
            break
        for at in range(size):
            if left[at] and pattern[pivot, at]:
                columns[width] = at
                in_column[at] -= 1
                width += 1
        for row in range(size):
            if left[row] and pattern[row, pivot]:
                in_row[row] -= 1
                for at in range(width):
                    if not pattern[row, columns[at]]:
                        pattern[row, columns[at]] = True
                        in_row[row] += 1
                        in_column[columns[at]] += 1
    return np.asarray(order), products


@cython.final
cdef class Factors:
    """Row i has the entries from `start[i]`, with their `columns` in the pivots' `order`.

    The diagonal holds the pivots' reciprocals.
    """

    cdef const int[::1] order, start, diagonal, columns
    cdef double[::1] entries, row
    cdef Py_ssize_t size

    def __init__(self, order, start, diagonal, columns):
        self.order, self.start, self.diagonal, self.columns = order, start, diagonal, columns
        self.size = len(order)
        self.entries, self.row = np.zeros(len(columns) + 1), np.zeros(len(order) + 1)


cdef void factorise(Factors lu, const double* jacobian, double shift) noexcept nogil:
    cdef const int* columns = &lu.columns[0]
    cdef double* entries = &lu.entries[0]
    cdef double* row = &lu.row[0]
    cdef int turn, own, earlier, at, other
    cdef double multiple
    for turn in range(lu.size):
        own = lu.order[turn]
        for at in range(lu.start[own], lu.start[own + 1]):
            row[columns[at]] = -jacobian[at]
        row[own] += shift
        for at in range(lu.start[own], lu.diagonal[own]):
            earlier = columns[at]
            multiple = row[earlier] * entries[lu.diagonal[earlier]]
            entries[at] = multiple
            if multiple != 0.0:
                for other in range(lu.diagonal[earlier] + 1, lu.start[earlier + 1]):
                    row[columns[other]] -= multiple * entries[other]
        entries[lu.diagonal[own]] = 1.0 / row[own]
        for at in range(lu.diagonal[own] + 1, lu.start[own + 1]):
            entries[at] = row[columns[at]]


cdef void solve(Factors lu, double* x) noexcept nogil:
    cdef const int* columns = &lu.columns[0]
    cdef const double* entries = &lu.entries[0]
    cdef int turn, own, at
    cdef double total
    for turn in range(lu.size):
        own = lu.order[turn]
        total = x[own]
        for at in range(lu.start[own], lu.diagonal[own]):
            total -= entries[at] * x[columns[at]]
        x[own] = total
    for turn in range(lu.size - 1, -1, -1):
        own = lu.order[turn]
        total = x[own]
        for at in range(lu.diagonal[own] + 1, lu.start[own + 1]):
            total -= entries[at] * x[columns[at]]
        x[own] = total * entries[lu.diagonal[own]]


cdef inline void add_multiple(
    double* target, double multiple, const double* source, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t k
    if multiple != 0.0:
        for k in range(width):
            target[k] += multiple * source[k]


cdef inline void scale(double* row, double multiple, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(width):
        row[k] *= multiple


cdef void solve_block(Factors lu, double* x, Py_ssize_t width) noexcept nogil:
    """Solve for each column of `x`, which is size × width."""
    cdef int turn, own, at
    for turn in range(lu.size):
        own = lu.order[turn]
        for at in range(lu.start[own], lu.diagonal[own]):
            add_multiple(x + own * width, -lu.entries[at], x + lu.columns[at] * width, width)
    for turn in range(lu.size - 1, -1, -1):
        own = lu.order[turn]
        for at in range(lu.diagonal[own] + 1, lu.start[own + 1]):
            add_multiple(x + own * width, -lu.entries[at], x + lu.columns[at] * width, width)
        scale(x + own * width, lu.entries[lu.diagonal[own]], width)


cdef void solve_transposed(Factors lu, double* x, Py_ssize_t width) noexcept nogil:
    cdef int turn, own, at
    for turn in range(lu.size):
        own = lu.order[turn]
        scale(x + own * width, lu.entries[lu.diagonal[own]], width)
        for at in range(lu.diagonal[own] + 1, lu.start[own + 1]):
            add_multiple(x + lu.columns[at] * width, -lu.entries[at], x + own * width, width)
    for turn in range(lu.size - 1, -1, -1):
        own = lu.order[turn]
        for at in range(lu.start[own], lu.diagonal[own]):
            add_multiple(x + lu.columns[at] * width, -lu.entries[at], x + own * width, width)
