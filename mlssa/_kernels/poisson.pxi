# Exact Poisson draws for a batch of means.
#
# Small means are drawn by inversion. Large ones use Hörmann's transformed rejection (PTRS,
# 1993): most pass a quick test in place, and the rest queue for the full test in dense vectors.

cdef double INVERSION_LIMIT = 16.0
cdef enum:
    LONGEST_INVERSION = 96  # a mean of 16 exceeds this with probability 1e-42
    TERMS_A_ROUND = 4
    STIRLING_FROM = 8

cdef extern from *:
    # Vectors that are drawn together, so that their long chains of operations overlap.
    enum: TOGETHER "(WIDTH == 1 ? 1 : 2)"

cdef double RECIPROCALS[LONGEST_INVERSION + TERMS_A_ROUND]
cdef double STIRLING_ERRORS[STIRLING_FROM]


cdef void fill_poisson_tables() noexcept:
    cdef int n
    for n in range(1, LONGEST_INVERSION + TERMS_A_ROUND):
        RECIPROCALS[n] = 1.0 / n
    for n in range(1, STIRLING_FROM):
        STIRLING_ERRORS[n] = lgamma(n) - (n - 0.5) * log(n) + n - 0.5 * log(2.0 * M_PI)


fill_poisson_tables()


ctypedef struct Queue:
    # Candidates that await the full test: their mean, place in the batch and two uniforms.
    double* mean
    double* place
    double* u
    double* v


cdef inline Py_ssize_t enqueue(
    Queue* queue, Py_ssize_t size, mask chosen, vec mean, vec place, vec u, vec v
) noexcept nogil:
    (<vec*>(queue.mean + size))[0] = compress(chosen, mean)
    (<vec*>(queue.place + size))[0] = compress(chosen, place)
    (<vec*>(queue.u + size))[0] = compress(chosen, u)
    (<vec*>(queue.v + size))[0] = compress(chosen, v)
    return size + count_lanes(chosen)


cdef inline void invert(
    const vec* means, const vec* uniforms, vec* counts, Work* work
) noexcept nogil:
    cdef vec term[TOGETHER]
    cdef vec left[TOGETHER]
    cdef bits count[TOGETHER]
    cdef vec zero = splat(0.0), most = zero
    cdef int n = 1, k, more
    for k in range(TOGETHER):
        most = larger(most, uniforms[k] + means[k])
        counts[k] = zero
    # e^-m > 1 - m, so most tiny means need no exponential.
    if every_lane(less(most, splat(1.0))):
        return
    for k in range(TOGETHER):
        term[k], count[k] = exp_moderate(-means[k]), no_bits()
        # The factor keeps the uniform below the rounded sum of all terms.
        left[k] = mul_add(uniforms[k], splat(0.999999999999996), -term[k])
    while True:
        most = splat(-1.0)
        for k in range(TOGETHER):
            for more in range(TERMS_A_ROUND):
                count[k] = tally(count[k], less(zero, left[k]))
                term[k] = term[k] * (means[k] * RECIPROCALS[n + more])
                left[k] = left[k] - term[k]
            most = larger(most, left[k])
        n += TERMS_A_ROUND
        if not any_lane(less(zero, most)) or n >= LONGEST_INVERSION:
            break
    for k in range(TOGETHER):
        counts[k] = to_double(count[k])
    work.inversions += TOGETHER


cdef inline vec hat_spread(vec mean) noexcept nogil:
    return mul_add(root(mean), splat(2.53), splat(0.931))


cdef inline vec hat_shape(vec spread) noexcept nogil:
    return mul_add(spread, splat(0.02483), splat(-0.059))


cdef inline vec candidate(vec mean, vec spread, vec u, vec edge) noexcept nogil:
    cdef vec shape = hat_shape(spread)
    return round_down(mul_add((shape + shape) / edge + spread, u, mean + 0.43))


cdef inline vec stirling_error(vec n, vec inverse) noexcept nogil:
    """ln Γ(n) less Stirling's formula."""
    cdef vec square = inverse * inverse
    cdef vec error = mul_add(square, splat(1.0 / 1188), splat(-1.0 / 1680))
    error = mul_add(square, error, splat(1.0 / 1260))
    error = mul_add(square, error, splat(-1.0 / 360))
    error = mul_add(square, error, splat(1.0 / 12)) * inverse
    cdef int small
    if any_lane(less(n, splat(STIRLING_FROM))):
        for small in range(1, STIRLING_FROM):
            error = pick(equal(n, splat(small)), splat(STIRLING_ERRORS[small]), error)
    return error


cdef inline vec hat_height(vec spread, vec edge, vec v) noexcept nogil:
    cdef vec square = edge * edge, shifted = spread - 3.4
    return (v * square * mul_add(shifted, splat(1.1239), splat(1.1328))) / (
        shifted * mul_add(spread, square, hat_shape(spread))
    )


cdef inline vec scaled_log_mass(vec mean, vec k) noexcept nogil:
    """ln(P(k)·√(2π(k + 1))), arranged so that no large terms cancel even at a mean of 1e15."""
    cdef vec n = larger(k, splat(0.0)) + 1.0
    cdef vec inverse = splat(1.0) / (n * mean)
    cdef vec excess = (n - mean) * (inverse * n)
    cdef vec ratio = excess + 1.0
    cdef vec log_ratio = log_positive(larger(ratio, splat(1e-30))) + (excess - (ratio - 1.0))
    cdef vec log_mass = (n - mean) - (n - 1.0) * log_ratio - stirling_error(n, inverse * mean)
    return pick(less(k, splat(0.0)), splat(-INFINITY), log_mass)


cdef void draw_poisson(
    Generator* generator, const vec* means, vec* counts, Py_ssize_t vectors, Queue* queue,
    Work* work,
) noexcept nogil:
    """One draw for each of `means`, which must be finite and not negative."""
    cdef Generator g = generator[0]
    cdef Queue waiting = queue[0]
    cdef Work counted = work[0]
    cdef Py_ssize_t first = 0, size = 0, k
    cdef vec small_means[TOGETHER]
    cdef vec u[TOGETHER]
    cdef vec v[TOGETHER]
    cdef vec count[TOGETHER]
    cdef mask doubtful[TOGETHER]
    cdef vec mean, least, most, edge, spread, limit = splat(INVERSION_LIMIT)
    cdef mask large, quick
    while first < vectors:
        least = most = means[first]
        for k in range(TOGETHER):
            mean, u[k] = means[first + k], open_uniform(&g)
            least, most = smaller(least, mean), larger(most, mean)
            count[k] = small_means[k] = keep(less(mean, limit), mean)
        if any_lane(less(least, limit)):
            invert(small_means, u, count, &counted)
        if any_lane(at_most(limit, most)):
            for k in range(TOGETHER):
                large, mean = at_most(limit, means[first + k]), larger(means[first + k], limit)
                u[k], v[k] = u[k] - 0.5, open_uniform(&g)
                edge, spread = 0.5 - magnitude(u[k]), hat_spread(mean)
                count[k] = pick(large, candidate(mean, spread, u[k], edge), count[k])
                quick = at_most(splat(3.6224), (0.9277 - v[k]) * (spread - 2.0))
                doubtful[k] = large & ~(quick & at_most(splat(0.07), edge))
            for k in range(TOGETHER):
                size = enqueue(
                    &waiting, size, doubtful[k], means[first + k],
                    lane_numbers() + <double>((first + k) * WIDTH), u[k], v[k],
                )
            counted.quick_tests += TOGETHER
        for k in range(TOGETHER):
            counts[first + k] = count[k]
        first += TOGETHER
    counted.draws += vectors
    while size:
        size = test_queue(&g, &waiting, size, <double*>counts, &counted)
    generator[0], work[0] = g, counted


cdef inline Py_ssize_t test_queue(
    Generator* g, Queue* queue, Py_ssize_t size, double* counts, Work* work
) noexcept nogil:
    """Decide each queued candidate. Those that fail queue again with fresh uniforms.

    Several passes keep the chains of dependent operations short enough to overlap.
    """
    cdef Py_ssize_t at, kept = 0, vectors = (size + WIDTH - 1) // WIDTH
    cdef vec* mean = <vec*>queue.mean
    cdef vec* place = <vec*>queue.place
    cdef vec* u = <vec*>queue.u
    cdef vec* v = <vec*>queue.v
    cdef vec edge, spread
    cdef mask failed
    # Make up the last vector with harmless values.
    edge = splat(0.0)
    enqueue(queue, size, equal(edge, edge), splat(100.0), splat(-1.0), edge, splat(0.5))
    for at in range(vectors):
        edge, spread = 0.5 - magnitude(u[at]), hat_spread(mean[at])
        u[at], v[at] = candidate(mean[at], spread, u[at], edge), hat_height(spread, edge, v[at])
    for at in range(size):
        counts[<Py_ssize_t>queue.place[at]] = queue.u[at]
    for at in range(vectors):
        v[at] = log_positive(v[at] * v[at] * (larger(u[at], splat(0.0)) + 1.0) * (2.0 * M_PI))
    for at in range(vectors):
        u[at] = scaled_log_mass(mean[at], u[at])
    for at in range(vectors):
        failed = at_most(splat(0.0), place[at]) & ~at_most(0.5 * v[at], u[at])
        edge = open_uniform(g) - 0.5
        kept = enqueue(queue, kept, failed, mean[at], place[at], edge, open_uniform(g))
    work.full_tests += vectors
    work.test_rounds += 1
    return kept


cdef double[:, ::1] make_queue(Queue* queue, Py_ssize_t draws):
    """Room for `draws` candidates. The caller keeps the returned storage alive."""
    cdef double[:, ::1] storage = np.zeros((4, draws + 2 * WIDTH))
    queue.mean, queue.place = &storage[0, 0], &storage[1, 0]
    queue.u, queue.v = &storage[2, 0], &storage[3, 0]
    return storage
