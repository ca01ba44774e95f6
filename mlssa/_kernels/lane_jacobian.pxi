# A sparse Jacobian in every lane: its slopes by differences, and the LU factors of I − shift·J.
#
# Stiff rate rules and hybrid paths share these. All rows lie `stride` vectors apart. Factorising
# and solving take at most FOLD vectors at a time, so that their sums stay in registers.


@cython.final
cdef class LaneJacobian:
    """It serves one thread. codegen/sparsity.py explains the tables."""

    cdef Py_ssize_t size, groups
    cdef const int[::1] rows, slope_start, slope_column, slope_formula
    cdef const int[::1] group_start, group_columns, group_slope_start, group_slopes
    cdef const int[::1] term_slope, term_entry, order, start, diagonal, columns
    cdef const double[::1] term_change
    cdef int[::1] place  # of each column in the row that is being factorised

    def __init__(self, tables):
        self.slope_start, self.slope_column, self.slope_formula = tables.slopes
        self.group_start, self.group_columns, self.group_slope_start, self.group_slopes = (
            tables.groups
        )
        self.term_slope, self.term_entry, self.term_change = tables.terms
        self.order, self.start, self.diagonal, self.columns = tables.factors
        self.rows, self.size, self.groups = tables.rows, len(self.order), len(self.group_start) - 1
        self.place = np.zeros(self.size + 1, np.int32)


ctypedef struct Differences:
    vec* state  # at which the formulas are evaluated; it is left as it was
    const vec* start  # each column's value in that state
    vec* steps  # by which to move each column; they become their reciprocals
    const vec* before  # each formula's value in that state
    vec* after  # working rows, one for each formula
    double least  # A formula that is lower, or undefined, counts as this.
    const vec* weights  # that multiply each formula's slopes, or NULL
    bint keeps_smaller  # whether a slope that was found before stays if it is the smaller


cdef inline Py_ssize_t find_slopes(
    Block block, Program program, LaneJacobian tables, Differences by, vec* slopes,
    Py_ssize_t stride, Py_ssize_t vectors,
) noexcept nogil:
    """It moves a whole group of columns at once, and returns how many groups had any step. A slope
    that is not finite counts as zero.
    """
    cdef Py_ssize_t group, entry, column, formula, at, row, k, moved = 0
    cdef vec slope
    cdef mask moves
    for group in range(tables.groups):
        moves = no_lanes()
        for entry in range(tables.group_start[group], tables.group_start[group + 1]):
            column = tables.group_columns[entry]
            at, row = column * stride, tables.rows[column] * stride
            for k in range(vectors):
                by.state[row + k] = by.start[at + k] + by.steps[at + k]
                by.steps[at + k] = keep(f.truth(by.steps[at + k]), splat(1.0) / by.steps[at + k])
                moves |= f.truth(by.steps[at + k])
        if any_lane(moves):
            evaluate(block, program, by.state, by.after, vectors)
            moved += 1
        for entry in range(tables.group_slope_start[group], tables.group_slope_start[group + 1]):
            at = tables.group_slopes[entry]
            column, formula = tables.slope_column[at] * stride, tables.slope_formula[at] * stride
            at *= stride
            for k in range(vectors):
                slope = larger(by.after[formula + k], splat(by.least)) - by.before[formula + k]
                slope = slope * by.steps[column + k]
                if by.weights:
                    slope = slope * by.weights[formula + k]
                slope = keep(less(magnitude(slope), splat(INFINITY)), slope)
                if by.keeps_smaller:
                    slope = pick(
                        less(magnitude(slope), magnitude(slopes[at + k])), slope, slopes[at + k]
                    )
                slopes[at + k] = slope
        for entry in range(tables.group_start[group], tables.group_start[group + 1]):
            column = tables.group_columns[entry]
            copy(by.state + tables.rows[column] * stride, by.start + column * stride, vectors)
    return moved


cdef inline void add_terms(
    LaneJacobian tables, const vec* slopes, vec* jacobian, Py_ssize_t stride, Py_ssize_t vectors
) noexcept nogil:
    """The `jacobian` must have been cleared."""
    cdef Py_ssize_t term, entry, at, k
    cdef vec change
    for term in range(tables.term_slope.shape[0]):
        entry, at = tables.term_entry[term] * stride, tables.term_slope[term] * stride
        change = splat(tables.term_change[term])
        for k in range(vectors):
            jacobian[entry + k] = mul_add(change, slopes[at + k], jacobian[entry + k])


cdef inline void factorise_lanes(
    LaneJacobian tables, const vec* jacobian, const vec* lengths, double gamma, vec* factors,
    Py_ssize_t stride, Py_ssize_t vectors,
) noexcept nogil:
    """Of I − gamma·lengths·J. The `factors` may take the place of the `jacobian`, and their
    diagonal holds the pivots' reciprocals. A poor pivot only gets the step rejected.
    """
    cdef const int* columns = &tables.columns[0]
    cdef const int* start = &tables.start[0]
    cdef const int* diagonal = &tables.diagonal[0]
    cdef int* place = &tables.place[0]
    cdef vec* target
    cdef vec shift[FOLD]
    cdef vec multiple[FOLD]
    cdef Py_ssize_t turn, row, earlier, at, other, k
    for k in range(vectors):
        shift[k] = lengths[k] * -gamma
    for turn in range(tables.size):
        row = tables.order[turn]
        for at in range(start[row], start[row + 1]):
            place[columns[at]] = at * stride
            for k in range(vectors):
                factors[at * stride + k] = shift[k] * jacobian[at * stride + k]
        for at in range(start[row], diagonal[row]):
            earlier = columns[at]
            for k in range(vectors):
                multiple[k] = factors[at * stride + k] * factors[diagonal[earlier] * stride + k]
                factors[at * stride + k] = multiple[k]
            for other in range(diagonal[earlier] + 1, start[earlier + 1]):
                target = factors + place[columns[other]]
                for k in range(vectors):
                    target[k] = mul_add(-multiple[k], factors[other * stride + k], target[k])
        target = factors + diagonal[row] * stride
        for k in range(vectors):
            target[k] = splat(1.0) / (target[k] + 1.0)


cdef inline void eliminate_row(
    vec* x, Py_ssize_t row, const vec* factors, const int* columns, int first, int last,
    Py_ssize_t stride, Py_ssize_t vectors,
) noexcept nogil:
    cdef vec total[FOLD]
    cdef Py_ssize_t at, k
    copy(total, x + row * stride, vectors)
    for at in range(first, last):
        for k in range(vectors):
            total[k] = mul_add(-factors[at * stride + k], x[columns[at] * stride + k], total[k])
    copy(x + row * stride, total, vectors)


cdef inline void solve_lanes(
    LaneJacobian tables, const vec* factors, vec* x, Py_ssize_t stride, Py_ssize_t vectors
) noexcept nogil:
    """Multiplies x by the inverse of the matrix that was factorised."""
    cdef const int* columns = &tables.columns[0]
    cdef const int* start = &tables.start[0]
    cdef const int* diagonal = &tables.diagonal[0]
    cdef Py_ssize_t turn, row, k
    for turn in range(tables.size):
        row = tables.order[turn]
        eliminate_row(x, row, factors, columns, start[row], diagonal[row], stride, vectors)
    for turn in range(tables.size - 1, -1, -1):
        row = tables.order[turn]
        eliminate_row(x, row, factors, columns, diagonal[row] + 1, start[row + 1], stride, vectors)
        for k in range(vectors):
            x[row * stride + k] = x[row * stride + k] * factors[diagonal[row] * stride + k]
