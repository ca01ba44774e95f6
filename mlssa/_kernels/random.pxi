# Random numbers: xoshiro256+ of Blackman and Vigna, with one state in each lane. It is their
# generator for doubles: its weak lowest bits are never used.

ctypedef struct Generator:
    bits a, b, c, d


cdef void seed_generator(Generator* generator, const uint64_t[::1] words) noexcept nogil:
    memcpy(generator, &words[0], sizeof(Generator))


cdef inline bits next_bits(Generator* g) noexcept nogil:
    cdef bits result = g.a + g.d
    cdef bits shifted = g.b << 17
    g.c = g.c ^ g.a
    g.d = g.d ^ g.b
    g.b = g.b ^ g.c
    g.a = g.a ^ g.d
    g.c = g.c ^ shifted
    g.d = (g.d << 45) | (g.d >> 19)
    return result


cdef inline vec open_uniform(Generator* g) noexcept nogil:
    """Uniform on (0, 1): the midpoints of 2^52 equal cells."""
    return from_bits((next_bits(g) >> 12) | ONE_BITS) - BELOW_ONE


cdef inline vec fine_uniform(Generator* g) noexcept nogil:
    """Uniform on [0, 1) with all 53 bits, so that enough remain after recycling."""
    cdef bits drawn = next_bits(g)
    return from_bits((drawn >> 12) | ONE_BITS) - from_bits(ONE_BITS - ((drawn >> 11) & 1))


cdef inline vec exponential(Generator* g) noexcept nogil:
    return -log_positive(open_uniform(g))


cdef inline uint64_t mixed(uint64_t key, uint64_t counter) noexcept nogil:
    """Output number `counter` of Steele, Lea and Flood's SplitMix64, started at `key`."""
    cdef uint64_t z = key + (counter + 1) * 0x9e3779b97f4a7c15ULL
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9ULL
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebULL
    return z ^ (z >> 31)


cdef inline double keyed_uniform(uint64_t key, uint64_t counter) noexcept nogil:
    return (mixed(key, counter) >> 11) / MAX_COUNT


cdef inline double event_uniform(
    uint64_t key, uint64_t path, uint64_t assignment, uint64_t firing
) noexcept nogil:
    """Uniform on [0, 1), and the same for both paths of a pair, whenever each gets there."""
    return keyed_uniform(mixed(mixed(key, path), assignment), firing)
