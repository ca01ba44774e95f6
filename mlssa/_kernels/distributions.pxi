# The distributions of random draws in events and initial assignments; see model/draws.py.
#
# Each is drawn by inverting its distribution function at one uniform number. So two paths that
# share that number draw alike even where their arguments differ, and truncation is exact.
# A chance is of the `upper` tail or the lower, whichever keeps its digits.

cdef enum:
    UNIFORM, NORMAL, LOGNORMAL, EXPONENTIAL, GAMMA_VARIATE, CHISQUARE, RAYLEIGH, LAPLACE, CAUCHY
    BERNOULLI, BINOMIAL, POISSON

# Up to this mean, summing the chances from zero is quicker than a search by special functions.
cdef double MOST_SUMMED_MEAN = 100.0
cdef double LEAST_SUMMED_TAIL = 1e-9  # well above the round-off of such a sum
cdef double FAR_TAIL = 1e-200  # Rarer tails would soon underflow, so they use logarithms.
cdef double WHOLE_TRIALS = 1e-12  # the share by which round-off may move a number of trials

# Cython gives each of SciPy's functions a last argument, which is of no use to them.
ctypedef double (*OneArgument)(double, int) noexcept nogil
ctypedef double (*TwoArguments)(double, double, int) noexcept nogil
ctypedef double (*ThreeArguments)(double, double, double, int) noexcept nogil

ctypedef struct SpecialFunctions:
    OneArgument normal_quantile
    TwoArguments gamma_below, gamma_above, gamma_quantile_below, gamma_quantile_above
    ThreeArguments beta_below

ctypedef struct Distribution:
    int kind
    double a, b
    const SpecialFunctions* special


cdef Distribution distribution_of(
    int kind, double a, double b, const SpecialFunctions* special
) noexcept nogil:
    """Special cases become their general one."""
    if kind == CHISQUARE:
        return Distribution(GAMMA_VARIATE, a / 2, 2.0, special)
    if kind == BERNOULLI:
        return Distribution(BINOMIAL, 1.0, a, special)
    if kind == BINOMIAL and fabs(a - floor(a + 0.5)) <= WHOLE_TRIALS * max(a, 1.0):
        a = floor(a + 0.5)
    return Distribution(kind, a, b, special)


cdef double mean_of(Distribution d) noexcept nogil:
    """NaN if the arguments are invalid. For Cauchy's it is the median."""
    if d.kind == UNIFORM:
        return (d.a + d.b) / 2 if d.a <= d.b else NAN
    if not (d.b >= 0.0 and fabs(d.a) + d.b < INFINITY):
        return NAN
    if d.kind == NORMAL or d.kind == LAPLACE or d.kind == CAUCHY:
        return d.a
    if d.kind == LOGNORMAL:
        return exp(d.a + d.b * d.b / 2)
    if d.a < 0.0 or (d.kind == BINOMIAL and d.b > 1.0) or (d.kind == EXPONENTIAL and d.a == 0.0):
        return NAN
    if d.kind == EXPONENTIAL:
        return 1.0 / d.a
    if d.kind == RAYLEIGH:
        return d.a * sqrt(M_PI / 2)
    return d.a if d.kind == POISSON else d.a * d.b


cdef inline bint is_degenerate(Distribution d) noexcept nogil:
    if d.kind == UNIFORM or d.kind == EXPONENTIAL:
        return False
    if d.kind == GAMMA_VARIATE or d.kind == BINOMIAL:
        return d.a == 0.0 or d.b == 0.0 or (d.kind == BINOMIAL and d.b == 1.0)
    return d.a == 0.0 if d.kind == RAYLEIGH or d.kind == POISSON else d.b == 0.0


cdef double chance_beyond(Distribution d, double x, bint upper) noexcept nogil:
    """The chance of a value above x if `upper`, and otherwise of one that is at most x."""
    cdef double z, hazard
    if x == INFINITY or (d.kind == BINOMIAL and x >= d.a):
        return not upper
    if d.kind == NORMAL or d.kind == LAPLACE or d.kind == CAUCHY or d.kind == LOGNORMAL:
        z = ((log(max(x, 0.0)) if d.kind == LOGNORMAL else x) - d.a) / (-d.b if upper else d.b)
        if d.kind == LAPLACE:
            return exp(z) / 2 if z < 0.0 else 1.0 - exp(-z) / 2
        return atan2(1.0, -z) / M_PI if d.kind == CAUCHY else erfc(-z * M_SQRT1_2) / 2
    if x < 0.0:
        return upper
    if d.kind == GAMMA_VARIATE:
        return (d.special.gamma_above if upper else d.special.gamma_below)(d.a, x / d.b, 0)
    if d.kind == POISSON:
        return (d.special.gamma_below if upper else d.special.gamma_above)(floor(x) + 1, d.a, 0)
    if d.kind == BINOMIAL:
        if upper:
            return d.special.beta_below(floor(x) + 1, d.a - floor(x), d.b, 0)
        return d.special.beta_below(d.a - floor(x), floor(x) + 1, 1.0 - d.b, 0)
    hazard = d.a * x if d.kind == EXPONENTIAL else x * x / (2 * d.a * d.a)
    return exp(-hazard) if upper else -expm1(-hazard)


cdef double quantile(Distribution d, double chance, bint upper) noexcept nogil:
    cdef double z, hazard
    if d.kind == UNIFORM:
        return d.b - (d.b - d.a) * chance if upper else d.a + (d.b - d.a) * chance
    if d.kind == GAMMA_VARIATE:
        if upper:
            return d.b * d.special.gamma_quantile_above(d.a, chance, 0)
        return d.b * d.special.gamma_quantile_below(d.a, chance, 0)
    if d.kind == EXPONENTIAL or d.kind == RAYLEIGH:
        hazard = -log(chance) if upper else -log1p(-chance)
        return hazard / d.a if d.kind == EXPONENTIAL else d.a * sqrt(2 * hazard)
    if d.kind == BINOMIAL or d.kind == POISSON:
        return count_quantile(d, chance, upper)
    if d.kind == LAPLACE:
        z = log(2 * chance) if chance < 0.5 else -log(2 * (1.0 - chance))
    else:
        z = -1.0 / tan(M_PI * chance) if d.kind == CAUCHY else d.special.normal_quantile(chance, 0)
    z = d.a + (-d.b if upper else d.b) * z
    return exp(z) if d.kind == LOGNORMAL else z


cdef inline bint reaches(Distribution d, double count, double chance, bint upper) noexcept nogil:
    cdef double beyond = chance_beyond(d, count, upper)
    return not (beyond > chance if upper else beyond < chance)


cdef double count_quantile(Distribution d, double chance, bint upper) noexcept nogil:
    """The least count that `reaches` the chance."""
    cdef double mean = mean_of(d), success = d.b if d.kind == BINOMIAL else 0.0
    cdef double low, high, middle, step = 1.0, z
    if mean <= MOST_SUMMED_MEAN and success <= 0.5 and chance > LEAST_SUMMED_TAIL:
        return summed_quantile(d, 1.0 - chance if upper else chance)
    # The guess is Cornish and Fisher's, and is mostly right.
    z = d.special.normal_quantile(chance, 0) * (-1.0 if upper else 1.0)
    high = mean + z * sqrt(mean * (1.0 - success)) + (z * z - 1.0) * (1.0 - 2 * success) / 6
    low = high = max(floor(high + 0.5), 0.0)
    if not high < MAX_COUNT / 2:  # Counts are too dense to tell apart.
        return high
    if reaches(d, high, chance, upper):
        while low >= 0.0 and (low == high or reaches(d, low, chance, upper)):
            high, low, step = low, max(low - step, -1.0), 2 * step
    else:
        while low == high or not reaches(d, high, chance, upper):
            low, high, step = high, high + step, 2 * step
    while high - low > 1.0:
        middle = floor((low + high) / 2)
        if reaches(d, middle, chance, upper):
            high = middle
        else:
            low = middle
    return high


cdef double summed_quantile(Distribution d, double chance) noexcept nogil:
    cdef bint binomial = d.kind == BINOMIAL
    cdef double term = exp(d.a * log1p(-d.b) if binomial else -d.a), total = term, count = 0.0
    cdef double odds = d.b / (1.0 - d.b)
    while total < chance and term > 0.0:
        term *= ((d.a - count) * odds if binomial else d.a) / (count + 1.0)
        total += term
        count += 1.0
    return min(count, d.a) if binomial else count


cdef double log_far_tail(Distribution d, double x, bint upper) noexcept nogil:
    """The logarithm of the chance of x or beyond, but for a constant. So far out, that chance is
    the density over the rate at which it falls.
    """
    cdef double z, ratio
    if fabs(x) == INFINITY or (d.kind == BINOMIAL and x > d.a):
        return -INFINITY
    if d.kind == NORMAL or d.kind == LAPLACE or d.kind == CAUCHY or d.kind == LOGNORMAL:
        z = fabs((log(max(x, 0.0)) if d.kind == LOGNORMAL else x) - d.a) / d.b
        return -z if d.kind == LAPLACE else -log(z) - (0.0 if d.kind == CAUCHY else z * z / 2)
    if x < 0.0:
        return -INFINITY
    if d.kind == GAMMA_VARIATE:
        return d.a * log(x) - x / d.b - log(fabs(x / d.b - d.a))
    if d.kind == POISSON:
        return x * log(d.a) - lgamma(x + 1.0) - log1p(-d.a / (x + 1.0) if upper else -x / d.a)
    if d.kind == BINOMIAL:
        z = d.b / (1.0 - d.b)
        ratio = z * (d.a - x) / (x + 1.0) if upper else x / (z * (d.a - x + 1.0))
        return x * log(z) - lgamma(x + 1.0) - lgamma(d.a - x + 1.0) - log1p(-ratio)
    if d.kind == EXPONENTIAL:
        return -d.a * x if upper else log(x)
    return -x * x / (2 * d.a * d.a) if upper else 2 * log(x)


cdef double far_quantile(
    Distribution d, double least, double most, double share, bint upper
) noexcept nogil:
    """The value beyond which this share of the range's chance lies, by bisection."""
    cdef bint discrete = d.kind == BINOMIAL or d.kind == POISSON
    cdef double step = 1.0 if upper else -1.0, near = least if upper else most, middle
    cdef double far = (most if upper else least) + step * discrete
    cdef double whole = log_far_tail(d, near, upper)
    cdef double cut_off = exp(log_far_tail(d, far, upper) - whole)
    cdef double wanted = whole + log(share + (1.0 - share) * cut_off)
    if not whole > -INFINITY:
        return NAN
    if fabs(far) == INFINITY:
        while log_far_tail(d, near + step, upper) > wanted:
            step *= 2
        far = near + step
    while True:
        middle = floor((near + far) / 2) if discrete else (near + far) / 2
        if not min(near, far) < middle < max(near, far):
            return near
        if log_far_tail(d, middle, upper) >= wanted:
            near = middle
        else:
            far = middle


cdef double drawn_value(
    Distribution d, double least, double most, double uniform, double amplification
) noexcept nogil:
    """NaN if the arguments are invalid. Paths with amplified noise reach further into the tails."""
    cdef double mean = mean_of(d), first, last
    cdef bint upper = uniform >= 0.5, nearer, discrete = d.kind == BINOMIAL or d.kind == POISSON
    cdef double chance = 1.0 - uniform - 0.5 / MAX_COUNT if upper else uniform + 0.5 / MAX_COUNT
    if mean != mean or not least <= most or (d.kind == BINOMIAL and d.a != floor(d.a)):
        return NAN
    if is_degenerate(d):
        return mean if least <= mean <= most else NAN
    if least == most:
        return least
    if amplification != 1.0:
        chance = erfc(-d.special.normal_quantile(chance, 0) * sqrt(amplification / 2)) / 2
    if least == -INFINITY and most == INFINITY:
        return quantile(d, chance, upper)
    if discrete:
        least, most = -floor(-least), floor(most)
    nearer = chance_beyond(d, least - discrete, False) > 0.5
    first, last = chance_beyond(d, least - discrete, nearer), chance_beyond(d, most, nearer)
    if max(first, last) < FAR_TAIL:
        chance = chance if upper == nearer else 1.0 - chance
        return far_quantile(d, least, most, chance, nearer) if least <= most else NAN
    if first == last:
        return NAN
    if upper:
        first, last = last, first
    chance = min(first * (1.0 - chance) + last * chance, BELOW_ONE)
    return min(max(quantile(d, chance, nearer), least), most)
