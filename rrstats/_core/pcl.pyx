"""The pseudo-conditional likelihood: risk sets, the cases' terms, and the controls' influence.

Throughout, `x` is covariates by rows, and `beta` is subtypes by covariates.

A `chain` lets most risks be products in place of exponentials. It is `(parent, step, steps)`, and
says that `beta[m]` is `beta[parent[m]] + steps[step[m]]`, where a parent comes before its
children, and -1 stands for zero. No maximum is then subtracted, so the caller must keep every
linear predictor within 300 of zero.
"""

import numpy as np

from libc.math cimport exp, fabs, sqrt

from rrstats._core.runtime cimport (
    BLOCK, GRAM_LINES, Rows, Simd, Sparse, add_lower_gram, load_block, load_singles, pair_products,
    run_chunks, take, triangle, view_index, view_rows, view_sparse,
)
from rrstats._core.runtime import from_lower, from_packed

cdef enum:
    # Subtypes whose risks fit in the first-level cache together.
    SUBTYPE_TILE = 12
    POOL_TILE = 6


cdef struct Problem:
    Rows rows
    const double* beta
    Py_ssize_t subtypes
    Py_ssize_t moments
    bint single
    # The chain, if `links`, the number of its steps, is not zero.
    Py_ssize_t links
    const int* parent
    const int* step
    const double* steps
    const double* log_total
    const double* mean
    const int* subtype
    Sparse contrasts
    const double* pull
    # For the pooled sum: each subtype's cases, and what makes a chain's risk a share. Else NULL.
    const double* cases
    const double* scale
    const int* contrast
    const int* covariate
    Py_ssize_t params


cdef Problem _problem(x, weight, const double[:, ::1] beta) except *:
    cdef Problem problem
    problem.rows = view_rows(x, weight)
    if beta.shape[1] != problem.rows.width or beta.shape[0] == 0:
        raise ValueError("beta must be subtypes by covariates")
    problem.beta = &beta[0, 0]
    problem.subtypes, problem.links, problem.contrasts.lines = beta.shape[0], 0, 0
    return problem


cdef int _attach_chain(Problem* problem, const int[::1] parent, step,
                       const double[:, ::1] steps) except -1:
    cdef Py_ssize_t m
    if steps.shape[1] != problem.rows.width or parent.shape[0] != problem.subtypes:
        raise ValueError("the chain does not match beta")
    for m in range(problem.subtypes):
        if parent[m] >= m:
            raise ValueError("a parent must come before its children")
    problem.step = view_index(step, problem.subtypes, steps.shape[0])
    problem.links, problem.parent, problem.steps = steps.shape[0], &parent[0], &steps[0, 0]
    return 0


cdef void _step_risks(const Problem* problem, double* factors, const double* x,
                      Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t p = problem.rows.width, j
    problem.rows.simd.combine(factors, problem.steps, p, x, NULL, problem.links, p, n)
    for j in range(problem.links):
        problem.rows.simd.exp(factors + j * BLOCK, factors + j * BLOCK, 0, n)


cdef void _chain_risks(const Problem* problem, double* risk, const double* factors,
                       const double* root, Py_ssize_t first, Py_ssize_t stop,
                       Py_ssize_t n) noexcept nogil:
    """Some subtypes' risks, times `root`."""
    cdef Py_ssize_t m
    for m in range(first, stop):
        problem.rows.simd.multiply(
            risk + m * BLOCK, factors + problem.step[m] * BLOCK,
            root if problem.parent[m] < 0 else risk + problem.parent[m] * BLOCK, 0, 1, n)


cdef int _attach_risk_sets(Problem* problem, const double[::1] log_total,
                           const double[:, ::1] mean) except -1:
    if (log_total.shape[0] != problem.subtypes or mean.shape[0] != problem.subtypes
            or mean.shape[1] != problem.rows.width):
        raise ValueError("the risk sets do not match beta")
    problem.log_total = &log_total[0]
    problem.mean = &mean[0, 0]
    return 0


cdef void _shifted_risks(const Problem* problem, double* risk, const double* x, Py_ssize_t first,
                         Py_ssize_t stop, double* sums, Py_ssize_t n) noexcept nogil:
    """Some subtypes' risks over the highest so far. Their sums follow when that rises."""
    cdef const Simd* simd = problem.rows.simd
    cdef Py_ssize_t p = problem.rows.width, k = problem.moments, m, j
    cdef double* shift = sums + problem.subtypes * k
    cdef double peak, factor
    simd.combine(risk, problem.beta + first * p, p, x, NULL, stop - first, p, n)
    for m in range(first, stop):
        peak = simd.peak(risk, n)
        if sums[m * k] == 0:
            shift[m] = peak
        elif peak > shift[m]:
            factor = exp(shift[m] - peak)
            for j in range(k):
                sums[m * k + j] *= factor
            shift[m] = peak
        simd.exp(risk, risk, shift[m], n)
        risk += BLOCK


cdef void _add_pools(const Problem* problem, double* out, const double* risk, const double* pairs,
                     double* pooled, Py_ssize_t n) noexcept nogil:
    """Add the pairs' products with the risks' sum along each line of `contrasts`."""
    cdef const Sparse* pools = &problem.contrasts
    cdef Py_ssize_t e, at, held = 0, k = triangle(problem.rows.width)
    for e in range(pools.lines):
        at = pools.start[e]
        problem.rows.simd.combine(pooled + held * BLOCK, pools.value + at, 0, risk,
                                  pools.index + at, 1, pools.start[e + 1] - at, n)
        held += 1
        if held == POOL_TILE or e == pools.lines - 1:
            problem.rows.simd.dots(out + (e + 1 - held) * k, k, pooled, pairs, held, k, n)
            held = 0


cdef void _risk_sets(const void* data, Py_ssize_t row, Py_ssize_t count, double* scratch,
                     double* sums) noexcept nogil:
    cdef const Problem* problem = <const Problem*>data
    cdef const Simd* simd = problem.rows.simd
    cdef Py_ssize_t p = problem.rows.width, k = problem.moments, r, n, stop, first = 0
    cdef double* weight = take(&scratch, 1)
    cdef double* moments = take(&scratch, 1 + p + triangle(p))
    cdef double* x = moments + BLOCK
    cdef double* factors = take(&scratch, problem.links)
    cdef double* pooled = take(&scratch, POOL_TILE)
    cdef double* risk = scratch
    if problem.single:
        n = load_singles(&problem.rows, row, count, x, weight)
        for r in range(2 * n):
            (<float*>moments)[r] = 1
    else:
        n = load_block(&problem.rows, row, count, x, weight)
        for r in range(n):
            moments[r] = 1
    if k > p + 1 or problem.contrasts.lines:
        pair_products(simd, moments + (p + 1) * BLOCK, x, x, p, n)
    _step_risks(problem, factors, x, n)
    while first < problem.subtypes:
        stop = min(first + SUBTYPE_TILE, problem.subtypes)
        if problem.links:
            _chain_risks(problem, scratch, factors, weight, first, stop, n)
            risk = scratch + first * BLOCK
        else:
            _shifted_risks(problem, risk, x, first, stop, sums, n)
            simd.multiply(risk, risk, weight, 0, stop - first, n)
        simd.dots(sums + first * k, k, risk, moments, stop - first, k, n)
        first = stop
    _add_pools(problem, sums + problem.subtypes * (k + 1), scratch, moments + (p + 1) * BLOCK,
               pooled, n)


def risk_set_sums(x, weight, beta, bint second=True, chain=None, pools=None, bint single=False):
    """Sum the controls' relative risks exp(x'beta), once for each subtype.

    Returns the logarithms of the sums, and the risk-weighted means and (if `second`)
    covariances of the covariates. Weights must be positive.

    `pools` is a CSR array of combinations by subtypes, and needs a chain. In place of covariances
    come those combinations of the sums of risk times the covariates' products.

    `single` allows single precision, with a chain. Linear predictors must be within 40 of zero.
    """
    cdef Problem problem = _problem(x, weight, beta)
    cdef Py_ssize_t p = problem.rows.width, m = problem.subtypes
    cdef Py_ssize_t k = 1 + p + (triangle(p) if second and pools is None else 0)
    problem.moments = k
    if chain is not None or pools is not None:
        _attach_chain(&problem, chain[0], chain[1], chain[2])
    if pools is not None:
        problem.contrasts = view_sparse(pools, m)
    lines = 2 + p + triangle(p) + POOL_TILE + problem.links + (m if problem.links else SUBTYPE_TILE)
    size = m * (k + 1) + problem.contrasts.lines * triangle(p)
    rows = problem.rows.count
    problem.single = (single and problem.links and problem.rows.simd.single != NULL
                      and problem.rows.row_step == 1 and weight is not None)
    if problem.single:
        problem.rows.simd, rows = problem.rows.simd.single, (rows + 1) // 2
    partial = run_chunks(_risk_sets, &problem, rows, lines, size)
    shifts = partial[:, m * k:m * (k + 1)]
    shift = shifts.max(axis=0)
    sums = np.einsum("cm,cmk->mk", np.exp(shifts - shift), partial[:, :m * k].reshape(-1, m, k))
    mean = sums[:, 1:p + 1] / sums[:, :1]
    spread = None
    if pools is not None:
        spread = from_packed(partial[:, m * (k + 1):].sum(axis=0).reshape(-1, triangle(p)), p)
    elif second:
        spread = from_packed(sums[:, p + 1:] / sums[:, :1], p) - mean[:, :, None] * mean[:, None]
    return shift + np.log(sums[:, 0]), mean, spread


cdef void _cases(const void* data, Py_ssize_t start, Py_ssize_t rows, double* scratch,
                 double* sums) noexcept nogil:
    cdef const Problem* problem = <const Problem*>data
    cdef const Simd* simd = problem.rows.simd
    cdef Py_ssize_t p = problem.rows.width, m, c, r, n, count, stop = start + rows
    cdef double* x = take(&scratch, p)
    cdef double* spare = take(&scratch, GRAM_LINES)
    cdef double* odds = take(&scratch, 1)
    cdef double* own = take(&scratch, 1)
    cdef double* term = take(&scratch, 1)
    cdef double* rest = take(&scratch, 1)
    cdef double* weight = take(&scratch, 1)
    cdef double* out
    cdef double centre
    while start < stop:
        m = problem.subtype[start]
        count = 1
        while start + count < stop and problem.subtype[start + count] == m:
            count += 1
        n = load_block(&problem.rows, start, count, x, weight)
        start += count
        out = sums + m * problem.moments

        # The log odds that the case, not one of the controls, is the one with the disease.
        simd.combine(odds, problem.beta + m * p, p, x, NULL, 1, p, n)
        centre = problem.log_total[m]
        for r in range(n):
            odds[r] -= centre
        simd.logistic(rest, own, odds, n)
        # log(own), by way of the larger probability, which cannot underflow.
        for r in range(n):
            term[r] = max(own[r], rest[r])
        simd.log(term, term, n)
        for r in range(n):
            term[r] += 0.5 * (odds[r] - fabs(odds[r]))
        simd.dots(out, 2, weight, term, 1, 2, n)
        for c in range(p):
            centre = problem.mean[m * p + c]
            for r in range(n):
                x[c * BLOCK + r] -= centre
        simd.multiply(rest, rest, weight, 0, 1, n)
        simd.dots(out + 2, p, rest, x, 1, p, n)
        if problem.moments > 2 + p:
            simd.multiply(own, own, rest, 0, 1, n)
            add_lower_gram(simd, out + 2 + p, x, own, spare, p, n)


def pcl_derivatives(x, weight, subtype, beta, log_total, mean, spread=None):
    """The log pseudo-likelihood, and its score and information in each subtype's `beta`; and
    the weight that each `spread` has in the information.

    The rows are the cases, fastest when sorted by `subtype`. The last three arguments come from
    `risk_set_sums`; without `spread` there is no information.
    """
    cdef Problem problem = _problem(x, weight, beta)
    cdef Py_ssize_t p = problem.rows.width, m = problem.subtypes
    _attach_risk_sets(&problem, log_total, mean)
    problem.subtype = view_index(subtype, problem.rows.count, m)
    problem.moments = 2 + p + (0 if spread is None else p * p)
    lines = p + GRAM_LINES + 5
    partial = run_chunks(_cases, &problem, problem.rows.count, lines, m * problem.moments)
    sums = partial.sum(axis=0).reshape(m, -1)
    information = None
    if spread is not None:
        information = sums[:, 1, None, None] * spread + from_lower(sums[:, 2 + p:].reshape(m, p, p))
    return float(sums[:, 0].sum()), sums[:, 2:2 + p], information, sums[:, 1]


cdef void _pool(const Problem* problem, double* risk, double* weight, double* odds,
                Py_ssize_t n) noexcept nogil:
    """Damp each share of a risk set, and weight each row by its chance of being a control."""
    cdef Py_ssize_t m, r
    cdef double share, cases, scale
    for r in range(n):
        odds[r] = 1
    for m in range(problem.subtypes):
        cases, scale = problem.cases[m], problem.scale[m]
        for r in range(n):
            share = risk[m * BLOCK + r] * scale
            odds[r] += cases * share
            risk[m * BLOCK + r] = share / (1 + share)
    for r in range(n):
        weight[r] /= odds[r]


cdef void _influence(const void* data, Py_ssize_t row, Py_ssize_t count, double* scratch,
                     double* sums) noexcept nogil:
    cdef const Problem* problem = <const Problem*>data
    cdef const Simd* simd = problem.rows.simd
    cdef const Sparse* contrasts = &problem.contrasts
    cdef Py_ssize_t p = problem.rows.width, k = problem.params, m, e, j, c, r, n, first
    cdef Py_ssize_t entries = contrasts.start[contrasts.lines]
    cdef double* x = take(&scratch, p)
    cdef double* weight = take(&scratch, 1)
    cdef double* root = take(&scratch, 1)
    cdef double* factors = take(&scratch, problem.links)
    cdef double* risk = take(&scratch, problem.subtypes)
    cdef double* pulled = take(&scratch, p + 1)
    cdef double* term = take(&scratch, k)
    n = load_block(&problem.rows, row, count, x, weight)
    # Each term carries the root of its weight. A chain brings that in at no cost.
    cdef bint rooted = problem.links and problem.cases == NULL
    if problem.links:
        for r in range(n):
            root[r] = sqrt(weight[r]) if rooted else 1
        _step_risks(problem, factors, x, n)
        _chain_risks(problem, risk, factors, root, 0, problem.subtypes, n)
    else:
        simd.combine(risk, problem.beta, p, x, NULL, problem.subtypes, p, n)
        for m in range(problem.subtypes):
            # A case's share, unlike a control's, has no bound.
            for r in range(n if problem.cases != NULL else 0):
                risk[m * BLOCK + r] = min(risk[m * BLOCK + r], problem.log_total[m] + 300)
            simd.exp(risk + m * BLOCK, risk + m * BLOCK, problem.log_total[m], n)
    if problem.cases != NULL:
        _pool(problem, risk, weight, root, n)
    for e in range(contrasts.lines):
        first = contrasts.start[e]
        simd.combine(pulled, problem.pull + first, entries, risk, contrasts.index + first, p + 1,
                     contrasts.start[e + 1] - first, n)
        for j in range(k):
            if problem.contrast[j] == e:
                c = problem.covariate[j]
                simd.multiply_subtract(term + j * BLOCK, pulled, x + c * BLOCK,
                                       pulled + (1 + c) * BLOCK, n)
    add_lower_gram(simd, sums, term, NULL if rooted else weight, scratch, k, n)


def control_influence(x, weight, beta, log_total, mean, cases, contrasts, contrast, covariate,
                      chain=None, bint pooled=False):
    """Sum the outer products of the controls' influence on the score.

    `cases` counts each subtype's cases, and `contrasts` is the transposed second-stage matrix,
    as CSR. Parameter j multiplies contrast `contrast[j]` by covariate `covariate[j]`.
    If `pooled`, the rows are everyone, and each counts by its chance of being a control.
    """
    cdef Problem problem = _problem(x, weight, beta)
    cdef Py_ssize_t p = problem.rows.width, k = len(contrast)
    _attach_risk_sets(&problem, log_total, mean)
    scale = np.ones(problem.subtypes)
    if chain is not None:
        _attach_chain(&problem, chain[0], chain[1], chain[2])
        scale = np.exp(-log_total)
    cdef const double[:, ::1] pooling = np.array([cases, scale], dtype=float)
    problem.cases, problem.scale = NULL, &pooling[1, 0]
    if pooled:
        problem.cases = &pooling[0, 0]
    else:
        cases = cases * scale
    problem.contrasts = view_sparse(contrasts, problem.subtypes)
    problem.contrast = view_index(contrast, k, problem.contrasts.lines)
    problem.covariate = view_index(covariate, k, p)
    problem.params = k
    share = cases[contrasts.indices] * contrasts.data
    cdef const double[:, ::1] pull = np.ascontiguousarray(
        np.vstack([share, share * mean[contrasts.indices].T])
    )
    problem.pull = &pull[0, 0]
    lines = 2 * p + 3 + problem.links + problem.subtypes + k + GRAM_LINES
    partial = run_chunks(_influence, &problem, problem.rows.count, lines, k * k)
    return from_lower(partial.sum(axis=0).reshape(k, k))
