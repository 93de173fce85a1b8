"""A score's statistic: the quadratic form, and the saddlepoint's, with exact terms for carriers."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport NAN, sqrt
from libc.string cimport memcpy, memset

from rrstats._core.runtime cimport (
    BLOCK, GRAM_LINES, STEP, Rows, Simd, Sparse, add_lower_gram, load_block, view_rows, view_sparse,
)
from rrstats._core.runtime import aligned

cdef enum:
    MOST_STEPS = 500
    MOST_HALVINGS = 60
    MANY = 100
    # A step with fewer multiplications than this is too short to look for Ctrl-C.
    LONG_STEP = 1 << 24

cdef double DECREMENT = 1e-10
# With MANY carriers the curvature barely moves. So from this decrement it is kept, and the decrement
# is trusted as what is left to gain, within the factor by which the steps shrink.
cdef double NEAR = 1e-5


cdef bint _factor(double* root, const double* matrix, double less, Py_ssize_t d) noexcept nogil:
    """Cholesky's factor of a lower triangle, `less` a multiple of the identity, and whether that
    is positive definite. The diagonal is stored inverted: zero leaves a direction out."""
    cdef Py_ssize_t i, j, k
    cdef double total
    cdef bint definite = True
    for i in range(d):
        for j in range(i + 1):
            total = matrix[i * d + j]
            for k in range(j):
                total -= root[i * d + k] * root[j * d + k]
            if j < i:
                root[i * d + j] = total * root[j * d + j]
            elif total - less > 1e-15 * matrix[i * d + i]:
                root[i * d + i] = 1 / sqrt(total - less)
            else:
                root[i * d + i], definite = 0, False
    return definite


cdef double _solve(double* out, const double* root, const double* right,
                   Py_ssize_t d) noexcept nogil:
    """Returns the solution's product with `right`."""
    cdef Py_ssize_t i, k
    cdef double form = 0
    for i in range(d):
        out[i] = right[i]
        for k in range(i):
            out[i] -= root[i * d + k] * out[k]
        out[i] *= root[i * d + i]
        form += out[i] * out[i]
    for i in range(d - 1, -1, -1):
        for k in range(i + 1, d):
            out[i] -= root[k * d + i] * out[k]
        out[i] *= root[i * d + i]
    return form


def quadratic_forms(const double[:, ::1] score, const double[:, :, ::1] variance,
                    const double[::1] least):
    """u'V^-1 u for each variant, or NaN unless every eigenvalue of V is over its `least`."""
    cdef Py_ssize_t count = score.shape[0], d = score.shape[1], j
    if np.shape(variance) != (count, d, d) or least.shape[0] != count:
        raise ValueError("the variances do not match the scores")
    result = np.full(count, np.nan)
    cdef double[::1] out = result, space = np.empty(d * (d + 1))
    with nogil:
        for j in range(count):
            if (_factor(&space[d], &variance[j, 0, 0], least[j], d)
                    and _factor(&space[d], &variance[j, 0, 0], 0, d)):
                out[j] = _solve(&space[0], &space[d], &score[j, 0], d)
    return result


# Each block of carriers has their weights, their tilted mean parts and chances of each report, and
# then for each report its log chance and its part in each of the `df` scores.
cdef struct Carriers:
    const Simd* simd
    Py_ssize_t count, reports, df, block_lines
    double* blocks
    double* scratch


cdef struct Panels:
    double* weight
    double* means
    double* tilted
    double* parts
    Py_ssize_t n


cdef inline Panels _block(const Carriers* c, Py_ssize_t b) noexcept nogil:
    cdef double* at = c.blocks + b * c.block_lines * BLOCK
    cdef Py_ssize_t n = (min(BLOCK, c.count - b * BLOCK) + STEP - 1) // STEP * STEP
    return Panels(at, at + BLOCK, at + (1 + c.df) * BLOCK, at + (1 + c.df + c.reports) * BLOCK, n)


cdef void _by_report(const Carriers* c, Panels at, double* by_state, Py_ssize_t states,
                     const Sparse* table, const double* share, double* inverse) noexcept nogil:
    """`by_state` has each state's log odds, and then each score's part by state."""
    cdef const Simd* simd = c.simd
    cdef Py_ssize_t a, r, i, first, size
    cdef double* out
    simd.softmax(by_state, NULL, by_state, states, at.n)
    for a in range(1, c.df + 1):
        out = by_state + a * states * BLOCK
        simd.multiply(out, out, by_state, BLOCK, states, at.n)
    for r in range(c.reports):
        first, size = table.start[r], table.start[r + 1] - table.start[r]
        out = at.parts + r * (c.df + 1) * BLOCK
        for a in range(c.df + 1):
            simd.combine(out + a * BLOCK, table.value + first, 0, by_state + a * states * BLOCK,
                         table.index + first, 1, size, at.n)
        for i in range(at.n):
            inverse[i] = 1 / (out[i] + 1e-300)
            out[i] = out[i] * share[r] + 1e-300
        simd.multiply(out + BLOCK, out + BLOCK, inverse, 0, c.df, at.n)
        simd.log(out, out, at.n)


cdef double _tilt(const Carriers* c, const double* t, double* mean) noexcept nogil:
    """The carriers' K(t), but for a constant, and its gradient. `t` is preceded by a 1."""
    cdef const Simd* simd = c.simd
    cdef Py_ssize_t a, b, r, pitch = (c.df + 1) * BLOCK
    cdef double sums[2]
    cdef Panels at
    sums[0] = sums[1] = 0
    memset(mean, 0, c.df * sizeof(double))
    for b in range((c.count + BLOCK - 1) // BLOCK):
        at = _block(c, b)
        for r in range(c.reports):
            simd.combine(at.tilted + r * BLOCK, t - 1, 0, at.parts + r * pitch, NULL, 1, c.df + 1,
                         at.n)
        simd.softmax(at.tilted, c.scratch, at.tilted, c.reports, at.n)
        simd.log(c.scratch + BLOCK, c.scratch + BLOCK, at.n)
        simd.dots(sums, 2, at.weight, c.scratch, 1, 2, at.n)
        for a in range(c.df):
            simd.inner(at.means + a * BLOCK, at.tilted, at.parts + (1 + a) * BLOCK, pitch,
                       c.reports, at.n)
        simd.dots(mean, c.df, at.weight, at.means, 1, c.df, at.n)
    return sums[0] + sums[1]


cdef void _add_covariance(const Carriers* c, double* out) noexcept nogil:
    """The Hessian of the carriers' K at the last `_tilt`, as a lower triangle."""
    cdef Py_ssize_t b, r, d = c.df
    cdef double* weight = c.scratch
    cdef Panels at
    for b in range((c.count + BLOCK - 1) // BLOCK):
        at = _block(c, b)
        for r in range(c.reports):
            c.simd.multiply(weight, at.tilted + r * BLOCK, at.weight, 0, 1, at.n)
            add_lower_gram(c.simd, out, at.parts + (r * (d + 1) + 1) * BLOCK, weight,
                           weight + BLOCK, d, at.n)
        for r in range(at.n):
            weight[r] = -at.weight[r]
        add_lower_gram(c.simd, out, at.means, weight, weight + BLOCK, d, at.n)


cdef double _peak(const Carriers* c, const double* score, const double* variance,
                  double* space) except? -1 nogil:
    """Newton's method from zero. What the carriers leave of the variance is taken as normal."""
    cdef Py_ssize_t d = c.df, i, j, _, halving
    cdef double* trial = space + 1
    cdef double* t = trial + d
    cdef double* step = t + d
    cdef double* slope = step + d
    cdef double* mean = slope + d
    cdef double* target = mean + d
    cdef double* rest = target + d
    cdef double* curvature = rest + d * d
    cdef double* root = curvature + d * d
    cdef double origin, reached, pull, previous, decrement, value = 0
    cdef bint definite, coasting = False
    space[0] = 1
    origin = _tilt(c, trial, mean)
    _add_covariance(c, rest)
    for i in range(d):
        target[i] = score[i] + mean[i]
        for j in range(i + 1):
            rest[i * d + j] = rest[j * d + i] = variance[i * d + j] - rest[i * d + j]
    definite = _factor(root, variance, 0, d)
    previous = decrement = _solve(step, root, score, d)
    for _ in range(MOST_STEPS):
        if decrement * (sqrt(decrement / previous) if coasting else 1) < DECREMENT:
            return 2 * value + decrement
        if c.count * c.reports * d > LONG_STEP // d:
            with gil:
                PyErr_CheckSignals()
        for halving in range(MOST_HALVINGS + 1):
            if halving == MOST_HALVINGS:
                # Only rounding is left.
                return 2 * value
            for i in range(d):
                trial[i] = t[i] + step[i]
                step[i] /= 2
            reached = origin - _tilt(c, trial, mean)
            for i in range(d):
                pull = 0
                for j in range(d):
                    pull += rest[i * d + j] * trial[j]
                reached += trial[i] * (target[i] - pull / 2)
                slope[i] = target[i] - mean[i] - pull
            if reached > value:
                break
        memcpy(t, trial, d * sizeof(double))
        value, previous, decrement = reached, decrement, _solve(step, root, slope, d)
        coasting = definite and c.count >= MANY and decrement < min(NEAR, previous / 100)
        if not coasting:
            memcpy(curvature, rest, d * d * sizeof(double))
            _add_covariance(c, curvature)
            definite = _factor(root, curvature, 0, d)
            decrement = _solve(step, root, slope, d)
    return NAN


def deviance(const double[::1] score, const double[:, ::1] variance, x, weight,
             const double[:, :, ::1] slopes, possible=None):
    """Twice the peak of t'u - K(t), or NaN if it is not found.

    `x` is covariates by carriers. Times a carrier's column, `slopes[0]` gives the states' log
    odds, and `slopes[1 + a]` what each state adds to score a, but for a constant. `possible` is a
    CSR array of reports by states, and each report's share. Without it, reports are states.
    """
    cdef Rows rows = view_rows(x, weight)
    cdef Py_ssize_t d = score.shape[0], states = slopes.shape[1], p = rows.width, b, s
    if np.shape(variance) != (d, d) or slopes.shape[0] != d + 1 or slopes.shape[2] != p:
        raise ValueError("the slopes or the variance do not match the score")
    cdef Sparse table = Sparse(NULL, NULL, NULL, states)
    cdef const double[::1] share
    if possible is not None:
        table, share = view_sparse(possible[0], states), possible[1]
        if share.shape[0] != table.lines:
            raise ValueError("each report needs a share")
    cdef Py_ssize_t blocks = (rows.count + BLOCK - 1) // BLOCK
    cdef Py_ssize_t lines = 1 + d + table.lines * (d + 2)
    cdef Py_ssize_t spare = p + 1 + GRAM_LINES + (0 if possible is None else (d + 1) * states)
    cdef double[::1] panels = aligned(((blocks * lines + spare) * BLOCK,))
    cdef double[::1] space = np.zeros(1 + 6 * d + 3 * d * d)
    cdef Carriers c = Carriers(rows.simd, rows.count, table.lines, d, lines, &panels[0],
                               &panels[blocks * lines * BLOCK])
    cdef double found
    cdef Panels at
    with nogil:
        for b in range(blocks):
            at = _block(&c, b)
            load_block(&rows, b * BLOCK, min(BLOCK, rows.count - b * BLOCK), c.scratch, at.weight)
            if table.start == NULL:
                for s in range(states):
                    c.simd.combine(at.parts + s * (d + 1) * BLOCK, &slopes[0, s, 0], states * p,
                                   c.scratch, NULL, d + 1, p, at.n)
            else:
                c.simd.combine(c.scratch + p * BLOCK, &slopes[0, 0, 0], p, c.scratch, NULL,
                               (d + 1) * states, p, at.n)
                _by_report(&c, at, c.scratch + p * BLOCK, states, &table, &share[0], c.scratch)
        found = _peak(&c, &score[0], &variance[0, 0], &space[0])
    return found
