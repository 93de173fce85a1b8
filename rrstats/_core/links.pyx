"""From linear predictors to the probabilities of hidden states, with two derivatives.

=========================  ======================  ==========================================
Link                       States                  Predictors
=========================  ======================  ==========================================
logit, probit, cloglog     no, yes                 one
bivariate                  00, 01, 10, 11          logit of a, logit of b, log odds ratio
nested                     two groups, cut at      each state's log odds against the first of
                           `split`                 its group; then the second group's logit
softmax                    any                     one for each state
=========================  ======================  ==========================================
"""

from libc.math cimport M_PI, M_SQRT1_2, erfc, exp, expm1, fabs, sqrt
from libc.string cimport memcpy, memset

from rrstats._core.runtime cimport BLOCK

# Cells are kept above this, so that their reciprocals can be multiplied.
cdef double LEAST_CELL = 1e-140


# The binary links leave the density in work[0], and its logarithm's derivative in work[1].

cdef void _logit_prior(Block* b) noexcept nogil:
    b.simd.logistic(b.prior, b.prior + BLOCK, b.predictor, b.n)
    b.simd.multiply(b.work, b.prior, b.prior + BLOCK, 0, 1, b.n)
    b.simd.subtract(b.work + BLOCK, b.prior, b.prior + BLOCK, 0, 1, b.n)


cdef void _probit_prior(Block* b) noexcept nogil:
    cdef Py_ssize_t r
    cdef double u, tail
    for r in range(b.n):
        u = b.predictor[r]
        tail = 0.5 * erfc(fabs(u) * M_SQRT1_2)
        b.prior[r] = tail if u > 0 else 1 - tail
        b.prior[BLOCK + r] = 1 - tail if u > 0 else tail
        b.work[r] = exp(-0.5 * u * u) / sqrt(2 * M_PI)
        b.work[BLOCK + r] = -u


cdef void _cloglog_prior(Block* b) noexcept nogil:
    cdef Py_ssize_t r
    cdef double hazard
    for r in range(b.n):
        hazard = exp(700 if b.predictor[r] > 700 else b.predictor[r])
        b.prior[r] = exp(-hazard)
        b.prior[BLOCK + r] = -expm1(-hazard)
        b.work[r] = hazard * b.prior[r]
        b.work[BLOCK + r] = 1 - hazard


cdef void _binary_slope(Block* b) noexcept nogil:
    b.simd.subtract(b.slope, b.ratio + BLOCK, b.ratio, 0, 1, b.n)
    b.simd.multiply(b.slope, b.slope, b.work, 0, 1, b.n)


cdef bint _binary_curvature(Block* b, Py_ssize_t e, Py_ssize_t first,
                            Py_ssize_t stop) noexcept nogil:
    b.simd.subtract(b.curvature, b.work + BLOCK, b.slope, 0, 1, b.n)
    b.simd.multiply(b.curvature, b.curvature, b.slope, 0, 1, b.n)
    return True


# The bivariate link keeps 1 - a, a, 1 - b and b in work[0:4], then its six second derivatives.

cdef void _bivariate_prior(Block* b) noexcept nogil:
    cdef Py_ssize_t r, s, flip
    cdef double* log_or = b.predictor + 2 * BLOCK
    cdef double* inverse_or = b.work + 4 * BLOCK
    cdef double a0, a1, b0, b1, t, gap, root, both, neither, product, larger
    b.simd.logistic(b.work, b.work + BLOCK, b.predictor, b.n)
    b.simd.logistic(b.work + 2 * BLOCK, b.work + 3 * BLOCK, b.predictor + BLOCK, b.n)
    for r in range(b.n):
        inverse_or[r] = -fabs(log_or[r])
    b.simd.exp(inverse_or, inverse_or, 0, b.n)
    for r in range(b.n):
        # Swapping b with not-b makes the odds ratio at least 1. The roots of Plackett's quadratic
        # are then ratios of positive sums, which stay accurate as a cell vanishes.
        flip = log_or[r] < 0
        a0, a1 = b.work[r], b.work[BLOCK + r]
        b0, b1 = b.work[(2 + flip) * BLOCK + r], b.work[(3 - flip) * BLOCK + r]
        t = inverse_or[r] + LEAST_CELL
        gap = a1 * b0 - a0 * b1
        root = sqrt(t * t + (1 - t) * (2 * t * (a1 * b0 + a0 * b1) + (1 - t) * gap * gap))
        both = 2 * a1 * b1 / (t + (a1 + b1) * (1 - t) + root)
        neither = 2 * a0 * b0 / (t + (a0 + b0) * (1 - t) + root)
        product = t * both * neither
        larger = 0.5 * (fabs(gap) + sqrt(gap * gap + 4 * product)) + LEAST_CELL
        s = 2 if gap > 0 else 1
        b.prior[flip * BLOCK + r] = neither + LEAST_CELL
        b.prior[(s ^ flip) * BLOCK + r] = larger
        b.prior[((3 - s) ^ flip) * BLOCK + r] = product / larger + LEAST_CELL
        b.prior[(3 ^ flip) * BLOCK + r] = both + LEAST_CELL


cdef void _bivariate_slope(Block* b) noexcept nogil:
    # Differentiate log p00 - log p01 - log p10 + log p11 = log odds ratio, at fixed margins.
    cdef Py_ssize_t r, s, j, k
    cdef double inverse[4]
    cdef double share[4]
    cdef double change[3][4]
    cdef double slope[3]
    cdef double skew[3]
    cdef double harmonic, spread_a, spread_b, contrast, bend
    for r in range(b.n):
        for s in range(4):
            inverse[s] = 1 / b.prior[s * BLOCK + r]
        harmonic = 1 / (inverse[0] + inverse[1] + inverse[2] + inverse[3])
        for s in range(4):
            share[s] = harmonic * inverse[s]
        spread_a = b.work[r] * b.work[BLOCK + r]
        spread_b = b.work[2 * BLOCK + r] * b.work[3 * BLOCK + r]
        skew[0] = b.work[r] - b.work[BLOCK + r]
        skew[1] = b.work[2 * BLOCK + r] - b.work[3 * BLOCK + r]
        skew[2] = 0
        change[0][2] = spread_a * (share[1] + share[3])
        change[0][3] = spread_a * (share[0] + share[2])
        change[0][0], change[0][1] = -change[0][2], -change[0][3]
        change[1][1] = spread_b * (share[2] + share[3])
        change[1][3] = spread_b * (share[0] + share[1])
        change[1][0], change[1][2] = -change[1][1], -change[1][3]
        change[2][0], change[2][3] = harmonic, harmonic
        change[2][1], change[2][2] = -harmonic, -harmonic
        contrast = b.ratio[r] - b.ratio[BLOCK + r] - b.ratio[2 * BLOCK + r] + b.ratio[3 * BLOCK + r]
        share[1], share[2] = -share[1], -share[2]
        for j in range(3):
            slope[j] = 0
            for s in range(4):
                slope[j] += b.ratio[s * BLOCK + r] * change[j][s]
            b.slope[j * BLOCK + r] = slope[j]
            for k in range(j + 1):
                bend = 0
                for s in range(4):
                    bend += share[s] * inverse[s] * change[j][s] * change[k][s]
                b.work[(4 + j * (j + 1) // 2 + k) * BLOCK + r] = (
                    contrast * bend + slope[j] * ((skew[j] if j == k else 0) - slope[k])
                )


cdef bint _bivariate_curvature(Block* b, Py_ssize_t e, Py_ssize_t first,
                               Py_ssize_t stop) noexcept nogil:
    memcpy(b.curvature, b.work + (4 + e * (e + 1) // 2 + first) * BLOCK,
           (stop - first) * BLOCK * sizeof(double))
    return True


# The nested link keeps the groups' prior probabilities in work[0:2], their posterior ones in
# work[2:4], and each state's probability within its group from work[WORK_LINES].

cdef inline Py_ssize_t _first(const Block* b, Py_ssize_t group) noexcept nogil:
    return b.split if group else 0


cdef inline Py_ssize_t _size(const Block* b, Py_ssize_t group) noexcept nogil:
    return b.states - b.split if group else b.split


cdef void _nested_prior(Block* b) noexcept nogil:
    cdef Py_ssize_t group, first, size
    cdef double* within
    b.simd.logistic(b.work, b.work + BLOCK, b.predictor + (b.predictors - 1) * BLOCK, b.n)
    for group in range(2):
        first, size = _first(b, group), _size(b, group)
        within = b.work + (WORK_LINES + first) * BLOCK
        memset(within, 0, BLOCK * sizeof(double))
        memcpy(within + BLOCK, b.predictor + (first - group) * BLOCK,
               (size - 1) * BLOCK * sizeof(double))
        b.simd.softmax(within, NULL, within, size, b.n)
        b.simd.multiply(b.prior + first * BLOCK, within, b.work + group * BLOCK, 0, size, b.n)


cdef void _nested_slope(Block* b) noexcept nogil:
    cdef Py_ssize_t group, first, size, r
    cdef double* settled = b.work + 2 * BLOCK
    cdef double* slope
    for group in range(2):
        first, size = _first(b, group), _size(b, group)
        slope = b.slope + (first - group) * BLOCK
        b.simd.total(settled + group * BLOCK, b.posterior + first * BLOCK, size, b.n)
        b.ruled_out[group] = b.simd.peak(settled + group * BLOCK, b.n) == 0
        b.simd.multiply(slope, b.work + (WORK_LINES + first + 1) * BLOCK, settled + group * BLOCK,
                        0, size - 1, b.n)
        b.simd.subtract(slope, b.posterior + (first + 1) * BLOCK, slope, BLOCK, size - 1, b.n)
    slope = b.slope + (b.predictors - 1) * BLOCK
    for r in range(b.n):
        slope[r] = settled[BLOCK + r] * b.work[r] - settled[r] * b.work[BLOCK + r]


cdef bint _nested_curvature(Block* b, Py_ssize_t e, Py_ssize_t first,
                            Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t f, r, lower = b.split - 1
    cdef Py_ssize_t group = e >= lower
    cdef double* own = b.slope + e * BLOCK
    cdef double* within = b.work + (WORK_LINES + 1 + group) * BLOCK
    cdef double* factor = b.work + 4 * BLOCK
    cdef double* other = factor + BLOCK
    cdef double* out = b.curvature - first * BLOCK
    if e == b.predictors - 1:
        for r in range(b.n):
            factor[r] = -b.work[BLOCK + r] - own[r]
            other[r] = b.work[r] - own[r]
        for f in range(first, stop):
            if f == e:
                for r in range(b.n):
                    other[r] = factor[r] + b.work[r]
            b.simd.multiply(out + f * BLOCK, b.slope + f * BLOCK, factor if f < lower else other,
                            0, 1, b.n)
        return True
    if b.ruled_out[group] or b.ruled_out[0] and stop <= lower:
        return False
    for r in range(b.n):
        other[r] = -own[r]
    b.simd.subtract(factor, other, within + e * BLOCK, 0, 1, b.n)
    for f in range(first, stop):
        if group and f < lower:
            b.simd.multiply(out + f * BLOCK, b.slope + f * BLOCK, other, 0, 1, b.n)
        else:
            # `factor` times f's slope, plus `other` times f's line of `within`.
            b.simd.inner(out + f * BLOCK, factor, b.slope + f * BLOCK, within - b.slope, 2, b.n)
    if stop > e:
        b.simd.subtract(out + e * BLOCK, out + e * BLOCK, other, 0, 1, b.n)
    return True


cdef void _softmax_prior(Block* b) noexcept nogil:
    b.simd.softmax(b.prior, NULL, b.predictor, b.states, b.n)


cdef void _softmax_slope(Block* b) noexcept nogil:
    b.simd.subtract(b.slope, b.posterior, b.prior, BLOCK, b.states, b.n)


cdef Link find_link(object name, Py_ssize_t states, Py_ssize_t predictors, Py_ssize_t split) except *:
    if states == 2 and predictors == 1:
        if name == "logit":
            return Link(_logit_prior, _binary_slope, _binary_curvature, False)
        if name == "probit":
            return Link(_probit_prior, _binary_slope, _binary_curvature, False)
        if name == "cloglog":
            return Link(_cloglog_prior, _binary_slope, _binary_curvature, False)
    if name == "bivariate" and states == 4 and predictors == 3:
        return Link(_bivariate_prior, _bivariate_slope, _bivariate_curvature, False)
    if name == "nested" and 0 < split < states and predictors == states - 1:
        return Link(_nested_prior, _nested_slope, _nested_curvature, True)
    if name == "softmax" and predictors == states:
        return Link(_softmax_prior, _softmax_slope, NULL, True)
    raise ValueError(f"no link {name!r} has {states} states and {predictors} predictors")
