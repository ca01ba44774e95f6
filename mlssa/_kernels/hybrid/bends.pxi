# Whether a law that is neither linear nor a product is straight enough in an averaged count.

# A law's slopes down to 0, and up by more molecules than a Poisson count strays, may differ by this
# share.
cdef double MOST_BEND = 0.1
cdef double FARTHEST_STRAY = 16.0
# A path that `averages_bent` lets a law's slope fall to this share within two molecules. Beyond
# that, its derivatives at the mean no longer give its mean over whole counts.
cdef double LEAST_SLOPE = 0.4
cdef double TANGENT_STEP = 1e-4  # molecules
# The curvature may change by this share of itself, or twice that if the path `averages_bent`. The
# mean's error is then under half of that, which the ladder charges as bias.
cdef double MOST_CURVATURE_CHANGE = 0.3
cdef double NEGLIGIBLE_CURVATURE = 5e-4  # a share of a rate, under any usual target


cdef void reject_bent(Workspace space, HybridPaths own) noexcept nogil:
    """Those that are low, and in which a law is too far from linear, or from its own parabola."""
    cdef Py_ssize_t slopes = space.tables.jacobian.slope_column.shape[0], row, at, k
    cdef vec* far = space.secants + slopes * ROW
    cdef vec* tangents = far + slopes * ROW
    cdef vec near, allowed, gap, rate
    cdef mask fits
    cdef double stray = FARTHEST_STRAY
    copy_rows(space.copy, space.state, space.network.rows)
    find_secants(space, own, 0.0, space.secants)
    find_secants(space, own, TANGENT_STEP, tangents)
    while stray > 1.0:
        find_secants(space, own, stray, far)
        for row in range(slopes):
            for k in range(FOLD):
                near, gap = space.secants[row * ROW + k], far[row * ROW + k]
                rate = space.rates[space.tables.jacobian.slope_formula[row] * ROW + k]
                at, gap = space.tables.jacobian.slope_column[row] * ROW + k, gap - near
                allowed = magnitude(near) + rate * (1.0 / FARTHEST_STRAY)
                if own.averages_bent:
                    allowed *= most_bend(space.state[at], stray, less(gap * near, splat(0.0)))
                else:
                    allowed *= MOST_BEND
                fits = at_most(magnitude(gap), allowed)
                if stray == 2.0:
                    fits &= is_parabola(
                        own, space.state[at], rate, tangents[row * ROW + k] - near, gap
                    )
                space.wanted[at] = keep(fits, space.wanted[at])
        stray /= 2


cdef inline mask is_parabola(
    HybridPaths own, vec count, vec rate, vec to_tangent, vec to_far
) noexcept nogil:
    """Whether the curvatures below a count and above it would add about as much to a law's mean,
    since its curvature at the count stands for both. The slope from 0 is `to_tangent` less than
    that at the count, and `to_far` less than that over the next two molecules.
    """
    cdef vec below = keep(f.truth(count), to_tangent), above = (to_far - to_tangent) * count * 0.5
    cdef vec allowed = larger(magnitude(below), magnitude(above))
    allowed *= MOST_CURVATURE_CHANGE * (1 + own.averages_bent)
    return at_most(magnitude(above - below), mul_add(rate, splat(NEGLIGIBLE_CURVATURE), allowed))


cdef inline vec most_bend(vec count, double stray, mask flattens) noexcept nogil:
    """A law may level off slowly. From the count at which it may be a square, it may be a cube."""
    cdef vec share = splat(stray) / count
    cdef vec rising = pick(
        less(count, splat(LEAST_MULTIPLIED)), splat(1.0), (share + 3.0) * share + 2.5
    )
    return pick(flattens, splat(1.0 if stray > 2.0 else 1.0 - LEAST_SLOPE), rising)


cdef void find_secants(Workspace space, HybridPaths own, double stray, vec* secants) noexcept nogil:
    """Up by so many molecules. Without a `stray` they go down to 0, or from there up to 1."""
    cdef Py_ssize_t row, at
    cdef vec step
    clear_rows(space.drive, space.moving)
    for row in range(space.species):
        for at in range(row * ROW, row * ROW + FOLD * (space.tables.degree[row] == BENT)):
            step = pick(f.truth(space.state[at]), -space.state[at], splat(1.0))
            step = splat(stray) if stray else step
            space.drive[at] = keep(is_low(own, space.state[at]), step * space.wanted[at])
    space.block.work.law_passes += find_slopes(
        space.block, space.network.laws, space.tables.jacobian,
        Differences(
            state=space.copy, start=space.state, steps=space.drive, before=space.rates,
            after=space.other_rates, least=0.0, weights=NULL, keeps_smaller=False,
        ),
        secants, ROW, FOLD,
    )
