# Centred moments of a chunk of samples, in two passes.


cdef inline vec load_part(const double* values, Py_ssize_t left, double filler) noexcept nogil:
    """The next vector of a row that has `left` values left, made up with `filler`."""
    if WIDTH == 1 or left >= WIDTH:
        return (<const vec*>values)[0]
    cdef vec part = splat(filler)
    memcpy(&part, values, left * sizeof(double))
    return part


cdef inline double row_mean(const double* values, Py_ssize_t count) noexcept nogil:
    cdef vec total = splat(0.0)
    cdef Py_ssize_t at = 0
    while at < count:
        total += load_part(values + at, count - at, values[0]) - values[0]
        at += WIDTH
    return values[0] + sum_lanes(total) / count


def centred_moments(const double[:, ::1] samples):
    """For each row: the mean, and the sums of its deviations to the powers 2, 3 and 4."""
    result = np.empty((4, samples.shape[0]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t row, at, count = samples.shape[1]
    cdef const double* values
    cdef double mean
    cdef vec x, square, second, third, fourth
    with nogil:
        for row in range(samples.shape[0]):
            values = &samples[row, 0]
            mean, at = row_mean(values, count), 0
            second = third = fourth = splat(0.0)
            while at < count:
                x = load_part(values + at, count - at, mean) - mean
                square = x * x
                second += square
                third, fourth = mul_add(square, x, third), mul_add(square, square, fourth)
                at += WIDTH
            out[0, row], out[1, row] = mean, sum_lanes(second)
            out[2, row], out[3, row] = sum_lanes(third), sum_lanes(fourth)
    return result


def co_moments(const double[:, :, ::1] samples):
    """For each group of rows: their means, and the sums of products of their deviations."""
    cdef Py_ssize_t rows = samples.shape[1], count = samples.shape[2], group, a, b, at
    mean_array = np.empty((samples.shape[0], rows))
    product_array = np.empty((samples.shape[0], rows, rows))
    cdef double[:, ::1] means = mean_array
    cdef double[:, :, ::1] products = product_array
    cdef const double* x
    cdef const double* y
    cdef double x_mean, y_mean
    cdef vec total
    with nogil:
        for group in range(samples.shape[0]):
            for a in range(rows):
                x = &samples[group, a, 0]
                means[group, a] = x_mean = row_mean(x, count)
                for b in range(a + 1):
                    y, y_mean, total, at = &samples[group, b, 0], means[group, b], splat(0.0), 0
                    while at < count:
                        total += (load_part(x + at, count - at, x_mean) - x_mean) * (
                            load_part(y + at, count - at, y_mean) - y_mean
                        )
                        at += WIDTH
                    products[group, a, b] = products[group, b, a] = sum_lanes(total)
    return mean_array, product_array
