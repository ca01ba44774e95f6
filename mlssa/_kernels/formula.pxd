# The operations of formula.h that the kernels call by name. Generated laws declare their own.

from simd cimport mask, vec


cdef extern from "formula.h" nogil:
    mask truth(vec x) noexcept
    vec as_number(mask m) noexcept

    vec v_pow(vec x, vec y) noexcept
    vec v_min(vec x, vec y) noexcept
    vec v_max(vec x, vec y) noexcept
    vec v_lt(vec x, vec y) noexcept
    vec v_le(vec x, vec y) noexcept
    vec v_if(vec test, vec yes, vec no) noexcept
    vec v_guard(vec count, vec floor, vec law) noexcept
    vec v_snap(vec x, vec target, vec tolerance) noexcept

    double s_factorial(double x) noexcept
    double s_power(double x, double y) noexcept
