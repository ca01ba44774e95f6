/* The operations of expression trees: v_* on vectors, and s_* on single numbers.
 * Generated kernels and the interpreter share them, so both mean the same by a formula.
 * Truth values are 1.0 and 0.0, and NaN passes through every arithmetic operation.
 */
#ifndef MLSSA_FORMULA_H
#define MLSSA_FORMULA_H

#include "simd.h"

/* Kept out of line: they are slow anyway, and inlining them would slow compilation. */
#if WIDTH > 1
#define OUTLINE static __attribute__((noinline, unused))
#else
#define OUTLINE static
#endif

#define BY_LANE(name, formula)                                                   \
    INLINE double s_##name(double x) { return formula; }                         \
    OUTLINE vec v_##name(vec x) {                                                \
        for (int i = 0; i < WIDTH; i++) ((double *)&x)[i] = s_##name(lane_of(x, i)); \
        return x;                                                                \
    }
#define BY_LANE_2(name, formula)                                                 \
    INLINE double s_##name(double x, double y) { return formula; }               \
    OUTLINE vec v_##name(vec x, vec y) {                                         \
        for (int i = 0; i < WIDTH; i++)                                          \
            ((double *)&x)[i] = s_##name(lane_of(x, i), lane_of(y, i));          \
        return x;                                                                \
    }

BY_LANE(libm_exp, exp(x)) BY_LANE(ln, log(x)) BY_LANE(log10, log10(x))
BY_LANE(factorial, x > -1.0 ? tgamma(x + 1.0) : NAN)
BY_LANE(sin, sin(x)) BY_LANE(cos, cos(x)) BY_LANE(tan, tan(x))
BY_LANE(asin, asin(x)) BY_LANE(acos, acos(x)) BY_LANE(atan, atan(x))
BY_LANE(sinh, sinh(x)) BY_LANE(cosh, cosh(x)) BY_LANE(tanh, tanh(x))
BY_LANE(asinh, asinh(x)) BY_LANE(acosh, acosh(x)) BY_LANE(atanh, atanh(x))
BY_LANE_2(pow, pow(x, y)) BY_LANE_2(rem, fmod(x, y))

INLINE double s_abs(double x) { return fabs(x); }
INLINE double s_sqrt(double x) { return sqrt(x); }
INLINE double s_exp(double x) { return exp(x); }
INLINE double s_floor(double x) { return floor(x); }
INLINE double s_ceil(double x) { return ceil(x); }
INLINE double s_min(double x, double y) { return x < y || x != x ? x : y; }
INLINE double s_max(double x, double y) { return x > y || x != x ? x : y; }
INLINE double s_lt(double x, double y) { return x < y; }
INLINE double s_le(double x, double y) { return x <= y; }
INLINE double s_eq(double x, double y) { return x == y; }
INLINE double s_and(double x, double y) { return x != 0.0 && y != 0.0; }
INLINE double s_or(double x, double y) { return x != 0.0 || y != 0.0; }
INLINE double s_not(double x) { return x == 0.0; }
INLINE double s_if(double test, double yes, double no) { return test != 0.0 ? yes : no; }
INLINE double s_guard(double count, double floor, double law) { return count > floor ? law : 0.0; }
INLINE double s_snap(double x, double target, double tolerance) {
    return fabs(x - target) < tolerance ? target : x;
}

/* Returns x^n by squaring, if n is a small whole number, as in a Hill law. */
#define RETURN_WHOLE_POWER(type, one)                                            \
    if (fabs(n) <= 64.0 && n == (int)n) {                                        \
        type result = one;                                                       \
        for (int left = (int)fabs(n); left; left >>= 1, x *= x)                  \
            if (left & 1) result *= x;                                           \
        if (n < 0.0) return 1.0 / result;                                        \
        return result;                                                           \
    }

OUTLINE double one_power(double x, double n) {
    RETURN_WHOLE_POWER(double, 1.0)
    return pow(x, n);
}
INLINE double s_power(double x, double n) { return n == 2.0 ? x * x : one_power(x, n); }

INLINE mask truth(vec x) { return differ(x, splat(0.0)); }
INLINE vec as_number(mask m) { return keep(m, splat(1.0)); }

INLINE vec v_abs(vec x) { return magnitude(x); }
INLINE vec v_sqrt(vec x) { return root(x); }
INLINE vec v_floor(vec x) { return round_down(x); }
INLINE vec v_ceil(vec x) { return -round_down(-x); }
INLINE vec v_min(vec x, vec y) { return pick(differ(x, x), x, smaller(x, y)); }
INLINE vec v_max(vec x, vec y) { return pick(differ(x, x), x, larger(x, y)); }
INLINE vec v_lt(vec x, vec y) { return as_number(less(x, y)); }
INLINE vec v_le(vec x, vec y) { return as_number(at_most(x, y)); }
INLINE vec v_eq(vec x, vec y) { return as_number(equal(x, y)); }
INLINE vec v_and(vec x, vec y) { return as_number(truth(x) & truth(y)); }
INLINE vec v_or(vec x, vec y) { return as_number(truth(x) | truth(y)); }
INLINE vec v_not(vec x) { return as_number(equal(x, splat(0.0))); }
INLINE vec v_if(vec test, vec yes, vec no) { return pick(truth(test), yes, no); }
INLINE vec v_guard(vec count, vec floor, vec law) { return keep(less(floor, count), law); }
INLINE vec v_snap(vec x, vec target, vec tolerance) {
    return pick(less(magnitude(x - target), tolerance), target, x);
}

OUTLINE vec v_exp(vec x) {
    return every_lane(less(magnitude(x), splat(700.0))) ? exp_moderate(x) : v_libm_exp(x);
}

/* x^n for an n that is the same in every lane. */
OUTLINE vec any_power(vec x, double n) {
    if (n == 0.5) return root(x);
    RETURN_WHOLE_POWER(vec, splat(1.0))
    mask ordinary = less(splat(1e-300), x) & less(x, splat(1e300));
    vec exponent = n * log_positive(pick(ordinary, x, splat(1.0)));
    if (n > 0.0 && every_lane((ordinary | equal(x, splat(0.0)))
                              & less(magnitude(exponent), splat(700.0))))
        return keep(ordinary, exp_moderate(exponent));
    return v_pow(x, splat(n));
}

INLINE vec v_power(vec x, vec n) {
    if (lane_of(n, 0) == 2.0) return x * x;
    return any_power(x, lane_of(n, 0));
}

#endif
