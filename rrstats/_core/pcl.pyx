"""The pseudo-conditional likelihood: risk sets, the cases' terms, and the controls' influence.

Throughout, `x` is covariates by rows, and `beta` is subtypes by covariates.
"""

import numpy as np

from libc.math cimport exp, fabs

from rrstats._core.runtime cimport (
    BLOCK, Rows, Simd, Sparse, add_lower_gram, blocks, load_block, pair_products, run_chunks,
    take, triangle, view_index, view_rows, view_sparse,
)
from rrstats._core.runtime import from_lower, from_packed

cdef enum:
    # Subtypes whose risks fit in the first-level cache together.
    SUBTYPE_TILE = 12


cdef struct Problem:
    Rows rows
    const double* beta
    Py_ssize_t subtypes
    Py_ssize_t moments
    const double* log_total
    const double* mean
    const int* subtype
    Sparse contrasts
    const double* pull
    const int* contrast
    const int* covariate
    Py_ssize_t params


cdef Problem _problem(x, weight, const double[:, ::1] beta) except *:
    cdef Problem problem
    problem.rows = view_rows(x, weight)
    if beta.shape[1] != problem.rows.width or beta.shape[0] == 0:
        raise ValueError("beta must be subtypes by covariates")
    problem.beta = &beta[0, 0]
    problem.subtypes = beta.shape[0]
    return problem


cdef int _attach_risk_sets(Problem* problem, const double[::1] log_total,
                           const double[:, ::1] mean) except -1:
    if (log_total.shape[0] != problem.subtypes or mean.shape[0] != problem.subtypes
            or mean.shape[1] != problem.rows.width):
        raise ValueError("the risk sets do not match beta")
    problem.log_total = &log_total[0]
    problem.mean = &mean[0, 0]
    return 0


cdef void _risk_sets(const void* data, Py_ssize_t start, Py_ssize_t stop, double* scratch,
                     double* sums) noexcept nogil:
    cdef const Problem* problem = <const Problem*>data
    cdef const Simd* simd = problem.rows.simd
    cdef Py_ssize_t p = problem.rows.width, k = problem.moments, m, j, n, tile, first, block, row
    cdef double* x = take(&scratch, p)
    cdef double* risk = take(&scratch, SUBTYPE_TILE)
    cdef double* moments = take(&scratch, k)
    cdef double* shift = sums + problem.subtypes * k
    cdef double* line
    cdef double peak, factor
    for block in range(blocks(stop - start)):
        row = start + block * BLOCK
        n = load_block(&problem.rows, row, min(BLOCK, stop - row), x, moments)
        simd.multiply(moments + BLOCK, x, moments, 0, p, n)
        if k > p + 1:
            pair_products(simd, moments + (p + 1) * BLOCK, moments + BLOCK, x, p, n)
        first = 0
        while first < problem.subtypes:
            tile = min(SUBTYPE_TILE, problem.subtypes - first)
            simd.combine(risk, problem.beta + first * p, p, x, NULL, tile, p, n)
            for m in range(first, first + tile):
                line = risk + (m - first) * BLOCK
                peak = simd.peak(line, n)
                if row == start:
                    shift[m] = peak
                elif peak > shift[m]:
                    factor = exp(shift[m] - peak)
                    for j in range(k):
                        sums[m * k + j] *= factor
                    shift[m] = peak
                simd.exp(line, line, shift[m], n)
            simd.dots(sums + first * k, k, risk, moments, tile, k, n)
            first += tile


def risk_set_sums(x, weight, beta, bint second=True):
    """Sum the controls' relative risks exp(x'beta), once for each subtype.

    Returns the logarithms of the sums, and the risk-weighted means and (if `second`)
    covariances of the covariates. Weights must be positive.
    """
    cdef Problem problem = _problem(x, weight, beta)
    cdef Py_ssize_t p = problem.rows.width, m = problem.subtypes
    cdef Py_ssize_t k = 1 + p + (triangle(p) if second else 0)
    problem.moments = k
    partial = run_chunks(_risk_sets, &problem, problem.rows.count, p + SUBTYPE_TILE + k,
                         m * (k + 1))
    shifts = partial[:, m * k:]
    shift = shifts.max(axis=0)
    sums = np.einsum("cm,cmk->mk", np.exp(shifts - shift), partial[:, :m * k].reshape(-1, m, k))
    mean = sums[:, 1:p + 1] / sums[:, :1]
    spread = None
    if second:
        spread = from_packed(sums[:, p + 1:] / sums[:, :1], p) - mean[:, :, None] * mean[:, None]
    return shift + np.log(sums[:, 0]), mean, spread


cdef void _cases(const void* data, Py_ssize_t start, Py_ssize_t stop, double* scratch,
                 double* sums) noexcept nogil:
    cdef const Problem* problem = <const Problem*>data
    cdef const Simd* simd = problem.rows.simd
    cdef Py_ssize_t p = problem.rows.width, m, c, r, n, count
    cdef double* x = take(&scratch, p)
    cdef double* scaled = take(&scratch, p)
    cdef double* weight = take(&scratch, 1)
    cdef double* odds = take(&scratch, 1)
    cdef double* small = take(&scratch, 1)
    cdef double* log_sum = take(&scratch, 1)
    cdef double* rest = take(&scratch, 1)
    cdef double* out
    cdef double inverse, centre
    while start < stop:
        m = problem.subtype[start]
        count = 1
        while count < BLOCK and start + count < stop and problem.subtype[start + count] == m:
            count += 1
        n = load_block(&problem.rows, start, count, x, weight)
        start += count
        out = sums + m * problem.moments

        # The log odds that the case, not one of the controls, is the one with the disease.
        simd.combine(odds, problem.beta + m * p, p, x, NULL, 1, p, n)
        for r in range(n):
            odds[r] -= problem.log_total[m]
            small[r] = -fabs(odds[r])
        simd.exp(small, small, 0, n)
        for r in range(n):
            log_sum[r] = 1 + small[r]
        simd.log(log_sum, log_sum, n)
        for r in range(n):
            inverse = 1 / (1 + small[r])
            rest[r] = weight[r] * inverse * (small[r] if odds[r] > 0 else 1)
            out[0] += weight[r] * (min(odds[r], 0) - log_sum[r])
            out[1] += rest[r]
            weight[r] *= small[r] * inverse * inverse
        for c in range(p):
            centre = problem.mean[m * p + c]
            for r in range(n):
                x[c * BLOCK + r] -= centre
        simd.dots(out + 2, p, rest, x, 1, p, n)
        if problem.moments > 2 + p:
            simd.multiply(scaled, x, weight, 0, p, n)
            add_lower_gram(simd, out + 2 + p, scaled, x, p, n)


def pcl_derivatives(x, weight, subtype, beta, log_total, mean, spread=None):
    """The log pseudo-likelihood, and its score and information in each subtype's `beta`.

    The rows are the cases, fastest when sorted by `subtype`. The last three arguments come from
    `risk_set_sums`; without `spread` there is no information.
    """
    cdef Problem problem = _problem(x, weight, beta)
    cdef Py_ssize_t p = problem.rows.width, m = problem.subtypes
    _attach_risk_sets(&problem, log_total, mean)
    problem.subtype = view_index(subtype, problem.rows.count, m)
    problem.moments = 2 + p + (0 if spread is None else p * p)
    partial = run_chunks(_cases, &problem, problem.rows.count, 2 * p + 5, m * problem.moments)
    sums = partial.sum(axis=0).reshape(m, -1)
    information = None
    if spread is not None:
        information = sums[:, 1, None, None] * spread + from_lower(sums[:, 2 + p:].reshape(m, p, p))
    return float(sums[:, 0].sum()), sums[:, 2:2 + p], information


cdef void _influence(const void* data, Py_ssize_t start, Py_ssize_t stop, double* scratch,
                     double* sums) noexcept nogil:
    cdef const Problem* problem = <const Problem*>data
    cdef const Simd* simd = problem.rows.simd
    cdef const Sparse* contrasts = &problem.contrasts
    cdef Py_ssize_t p = problem.rows.width, k = problem.params, m, e, j, n, first, block, row
    cdef Py_ssize_t entries = contrasts.start[contrasts.lines]
    cdef double* x = take(&scratch, p)
    cdef double* weight = take(&scratch, 1)
    cdef double* risk = take(&scratch, problem.subtypes)
    cdef double* pulled = take(&scratch, contrasts.lines * (p + 1))
    cdef double* term = take(&scratch, k)
    cdef double* weighted = take(&scratch, k)
    cdef double* line
    for block in range(blocks(stop - start)):
        row = start + block * BLOCK
        n = load_block(&problem.rows, row, min(BLOCK, stop - row), x, weight)
        simd.combine(risk, problem.beta, p, x, NULL, problem.subtypes, p, n)
        for m in range(problem.subtypes):
            simd.exp(risk + m * BLOCK, risk + m * BLOCK, problem.log_total[m], n)
        for e in range(contrasts.lines):
            first = contrasts.start[e]
            simd.combine(pulled + e * (p + 1) * BLOCK, problem.pull + first, entries, risk,
                         contrasts.index + first, p + 1, contrasts.start[e + 1] - first, n)
        for j in range(k):
            line = pulled + problem.contrast[j] * (p + 1) * BLOCK
            simd.multiply(term + j * BLOCK, line, x + problem.covariate[j] * BLOCK, 0, 1, n)
            simd.subtract(term + j * BLOCK, term + j * BLOCK,
                          line + (1 + problem.covariate[j]) * BLOCK, 0, 1, n)
        simd.multiply(weighted, term, weight, 0, k, n)
        add_lower_gram(simd, sums, weighted, term, k, n)


def control_influence(x, weight, beta, log_total, mean, cases, contrasts, contrast, covariate):
    """Sum the outer products of the controls' influence on the score.

    `cases` counts each subtype's cases, and `contrasts` is the transposed second-stage matrix,
    as CSR. Parameter j multiplies contrast `contrast[j]` by covariate `covariate[j]`.
    """
    cdef Problem problem = _problem(x, weight, beta)
    cdef Py_ssize_t p = problem.rows.width, k = len(contrast)
    _attach_risk_sets(&problem, log_total, mean)
    problem.contrasts = view_sparse(contrasts, problem.subtypes)
    problem.contrast = view_index(contrast, k, problem.contrasts.lines)
    problem.covariate = view_index(covariate, k, p)
    problem.params = k
    share = cases[contrasts.indices] * contrasts.data
    cdef const double[:, ::1] pull = np.ascontiguousarray(
        np.vstack([share, share * mean[contrasts.indices].T])
    )
    problem.pull = &pull[0, 0]
    lines = p + 1 + problem.subtypes + problem.contrasts.lines * (p + 1) + 2 * k
    partial = run_chunks(_influence, &problem, problem.rows.count, lines, k * k)
    return from_lower(partial.sum(axis=0).reshape(k, k))
