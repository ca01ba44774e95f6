# Small deviations from a solution. Each step has a length, and is linearised at its middle state.
#
# Variances take the implicit midpoint rule, which gives a mode of any speed its exact stationary
# variance. Adjoints alone take an L-stable rule, which forgets fast modes at once.


cdef void adjoint_step(
    Equations eq, const double* middle, double length, double* adjoint, double* stage,
    Py_ssize_t width,
) noexcept nogil:
    cdef Py_ssize_t numbers = eq.size * width
    cdef double gamma = 1.0 - M_SQRT1_2, shift = 1.0 / (gamma * length)
    linearise_at(eq, middle)
    factorise(eq.lu, &eq.jacobian[0], shift)
    memcpy(stage, adjoint, numbers * sizeof(double))
    solve_transposed(eq.lu, stage, width)
    scale(adjoint, shift * (2.0 - 1.0 / gamma), numbers)
    add_multiple(adjoint, shift * shift * (1.0 / gamma - 1.0), stage, numbers)
    solve_transposed(eq.lu, adjoint, width)


def adjoint_steps(
    Equations eq, const double[:, ::1] middles, const double[::1] lengths, double[:, ::1] adjoints,
    double[:, :, ::1] kept,
):
    """Carry each column of `adjoints` back over the steps. `kept` gets them at each one's start."""
    cdef Py_ssize_t step, width = adjoints.shape[1]
    cdef double[:, ::1] stage = np.empty_like(adjoints)
    with nogil:
        for step in range(lengths.shape[0] - 1, -1, -1):
            adjoint_step(eq, &middles[step, 0], lengths[step], &adjoints[0, 0], &stage[0, 0], width)
            memcpy(&kept[step, 0, 0], &adjoints[0, 0], eq.size * width * sizeof(double))


def adjoint_pieces(
    Equations eq, const double[:, ::1] middles, const double[::1] lengths,
    const Py_ssize_t[::1] first, double[:, :, ::1] adjoints,
):
    """Carry `adjoints[k]` back over the steps from `first[k]` to `first[k + 1]`, for each k."""
    cdef Py_ssize_t k, step, width = adjoints.shape[2]
    cdef double[:, ::1] stage = np.empty((eq.size, width))
    with nogil:
        for k in range(adjoints.shape[0]):
            for step in range(first[k + 1] - 1, first[k] - 1, -1):
                adjoint_step(
                    eq, &middles[step, 0], lengths[step], &adjoints[k, 0, 0], &stage[0, 0], width
                )


def variance_steps(
    Equations eq, const double[:, ::1] middles, const double[::1] lengths, double[:, ::1] adjoints,
    double[::1] variances,
):
    """Carry each column of `adjoints` back, and add the variance that it gathers on the way."""
    cdef Py_ssize_t step, channel, at, k, width = adjoints.shape[1], numbers = eq.size * width
    cdef double[:, ::1] middle = np.empty_like(adjoints)
    cdef double[::1] jump = np.empty(width)
    cdef double firings
    with nogil:
        for step in range(lengths.shape[0] - 1, -1, -1):
            linearise_at(eq, &middles[step, 0])
            factorise(eq.lu, &eq.jacobian[0], 2.0 / lengths[step])
            memcpy(&middle[0, 0], &adjoints[0, 0], numbers * sizeof(double))
            solve_transposed(eq.lu, &middle[0, 0], width)
            scale(&middle[0, 0], 2.0 / lengths[step], numbers)
            scale(&adjoints[0, 0], -1.0, numbers)
            add_multiple(&adjoints[0, 0], 2.0, &middle[0, 0], numbers)
            for channel in range(eq.channels):
                firings = eq.rates[channel] * lengths[step]
                memset(&jump[0], 0, width * sizeof(double))
                for at in range(eq.channel_start[channel], eq.channel_start[channel + 1]):
                    add_multiple(
                        &jump[0], eq.channel_change[at], &middle[eq.channel_species[at], 0], width
                    )
                for k in range(width):
                    variances[k] += firings * jump[k] * jump[k]


def covariance_steps(
    Equations eq, const double[:, ::1] middles, const double[::1] lengths, double[:, ::1] covariance
):
    """Carry it forward. A step h adds (4/h)·A⁻¹·(J·C + C·Jᵀ + noise)·A⁻ᵀ, where A = 2/h − J."""
    cdef Py_ssize_t size = eq.size, step, channel, row, column, at, other
    cdef double[:, ::1] rise = np.empty_like(covariance)
    with nogil:
        for step in range(lengths.shape[0]):
            linearise_at(eq, &middles[step, 0])
            factorise(eq.lu, &eq.jacobian[0], 2.0 / lengths[step])
            memset(&rise[0, 0], 0, size * size * sizeof(double))
            for row in range(size):
                for at in range(eq.lu.start[row], eq.lu.start[row + 1]):
                    add_multiple(
                        &rise[row, 0], eq.jacobian[at], &covariance[eq.lu.columns[at], 0], size
                    )
            # Half of the noise, since the transpose is added at the end.
            for channel in range(eq.channels):
                for at in range(eq.channel_start[channel], eq.channel_start[channel + 1]):
                    for other in range(eq.channel_start[channel], eq.channel_start[channel + 1]):
                        rise[eq.channel_species[at], eq.channel_species[other]] += (
                            eq.rates[channel] * eq.channel_change[at] * eq.channel_change[other] / 2
                        )
            solve_block(eq.lu, &rise[0, 0], size)
            for row in range(size):
                for column in range(row):
                    rise[row, column], rise[column, row] = rise[column, row], rise[row, column]
            solve_block(eq.lu, &rise[0, 0], size)
            for row in range(size):
                for column in range(size):
                    covariance[row, column] += (
                        (rise[row, column] + rise[column, row]) * 4.0 / lengths[step]
                    )
