"""Backward sweeps along a mean-field path, which give the control variates their weights.

Step n is linear in a small deviation y: y becomes y + D_n·y, `repeats` times over. D_n has the
entries `drift[n // hold]` at (`rows`, `columns`).
"""

import numpy as np


def first_order(
    const int[::1] rows, const int[::1] columns, const double[:, ::1] drift, Py_ssize_t hold,
    Py_ssize_t repeats, const double[::1] gradient, Py_ssize_t steps,
):
    """The adjoint λ after each step: how much one more molecule then moves the result.

    Returns one row for every `hold` steps, taken at their middle.
    """
    cdef Py_ssize_t size = gradient.shape[0], step, entry, _repeat
    result = np.zeros(((steps + hold - 1) // hold, size))
    cdef double[:, ::1] out = result
    cdef double[::1] adjoint = np.array(gradient), before = np.empty(size)
    with nogil:
        for step in range(steps - 1, -1, -1):
            if step % hold == hold // 2 or step == steps - 1:
                out[step // hold, :] = adjoint
            for _repeat in range(repeats):
                before[:] = adjoint
                for entry in range(rows.shape[0]):
                    adjoint[columns[entry]] += drift[step // hold, entry] * before[rows[entry]]
    return result


def second_order(
    const int[::1] rows, const int[::1] columns, const double[:, ::1] drift,
    const int[::1] hessian_rows, const int[::1] hessian_columns, const double[:, ::1] hessian,
    const double[:, ::1] final, const int[::1] start, const int[::1] species,
    const double[::1] change,
):
    """ν_jᵀ·H·ν_j for each step and channel j, where H is the result's curvature after the step.

    H ends as `final`. Going back over a step, it becomes (1 + D)ᵀ·H·(1 + D) + G, where yᵀ·G·y/2
    is the sum of `hessian[n]` × y[`hessian_rows`] × y[`hessian_columns`].
    """
    cdef Py_ssize_t size = final.shape[0], steps = hessian.shape[0], channels = start.shape[0] - 1
    cdef Py_ssize_t step, channel, entry, other, k
    cdef int _side
    cdef double total, weight
    result = np.zeros((steps, channels))
    cdef double[:, ::1] out = result, curvature = np.array(final), product = np.array(final)
    with nogil:
        for step in range(steps - 1, -1, -1):
            for channel in range(channels):
                total = 0.0
                for entry in range(start[channel], start[channel + 1]):
                    for other in range(start[channel], start[channel + 1]):
                        weight = change[entry] * change[other]
                        total += weight * curvature[species[entry], species[other]]
                out[step, channel] = total
            for _side in range(2):
                product[:, :] = curvature
                for entry in range(rows.shape[0]):
                    weight = drift[step, entry]
                    for k in range(size):
                        product[columns[entry], k] += weight * curvature[rows[entry], k]
                for entry in range(size):
                    for k in range(size):
                        curvature[entry, k] = product[k, entry]
            for entry in range(hessian_rows.shape[0]):
                curvature[hessian_rows[entry], hessian_columns[entry]] += hessian[step, entry]
                curvature[hessian_columns[entry], hessian_rows[entry]] += hessian[step, entry]
    return result
