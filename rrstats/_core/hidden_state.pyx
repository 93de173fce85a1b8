"""The likelihood of reports about a hidden state: sum over states of P(report | s) P(s | x).

Throughout, `x` is covariates by rows and `coef` is predictors by covariates. `reports` is a CSR
array of P(report | state), with one line for each distinct report, and `report` gives each row's
line. `link` and `split` are described in `links`.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from rrstats._core.links cimport WORK_LINES, Block, Link, find_link
from rrstats._core.runtime cimport (
    BLOCK, GRAM_LINES, Rows, Sparse, Worker, add_lower_gram, load_block, pair_products, run_chunks,
    take, triangle, view_index, view_rows, view_sparse,
)
from rrstats._core.runtime import from_lower, from_packed, pair_position

cdef enum:
    # Predictors whose panels stay in cache while they meet every later one.
    STRIP = 18

# A report less likely than this counts as impossible.
cdef double LEAST_LIKELIHOOD = 1e-300


cdef struct Problem:
    Rows rows
    Link link
    Sparse reports
    const int* report
    const double* coef
    Py_ssize_t states, predictors, split
    int order
    # The Hessian: parameter j multiplies feature `feature[j]` by covariate `covariate[j]`.
    Py_ssize_t params
    const int* feature
    const int* covariate
    Sparse features
    const int* moments
    # The outputs by row.
    double* likelihood
    double* prior
    double* slope
    double* curvature


cdef struct Panels:
    Block block
    double* x
    double* weight
    double* likelihood
    double* spare


cdef Problem _problem(link, split, x, weight, const double[:, ::1] coef, reports, report) except *:
    cdef Problem problem
    problem.rows = view_rows(x, weight)
    if coef.shape[1] != problem.rows.width:
        raise ValueError("coef must be predictors by covariates")
    problem.coef, problem.curvature = &coef[0, 0], NULL
    problem.states, problem.predictors, problem.split = reports.shape[1], coef.shape[0], split
    problem.link = find_link(link, problem.states, problem.predictors, split)
    problem.reports = view_sparse(reports, problem.states)
    problem.report = view_index(report, problem.rows.count, problem.reports.lines)
    return problem


cdef Py_ssize_t _panel_lines(const Problem* problem) noexcept nogil:
    return problem.rows.width + 3 * problem.predictors + 3 * problem.states + WORK_LINES + 3


cdef Panels _panels(const Problem* problem, double** scratch) noexcept nogil:
    cdef Panels panels
    cdef Block* b = &panels.block
    b.simd, b.split, b.n = problem.rows.simd, problem.split, 0
    b.states, b.predictors = problem.states, problem.predictors
    b.predictor = take(scratch, b.predictors)
    b.slope = take(scratch, b.predictors)
    b.curvature = take(scratch, b.predictors)
    b.prior = take(scratch, b.states)
    b.ratio = b.posterior = take(scratch, b.states)
    b.work = take(scratch, b.states + WORK_LINES)
    panels.x = take(scratch, problem.rows.width)
    panels.weight = take(scratch, 1)
    panels.likelihood = take(scratch, 1)
    panels.spare = take(scratch, 1)
    return panels


cdef void _likelihoods(const Problem* problem, Panels* panels, Py_ssize_t row,
                       Py_ssize_t count) noexcept nogil:
    """Fill one block's covariates, priors and likelihoods, and put their inverses in `spare`."""
    cdef Block* b = &panels.block
    cdef Sparse reports = problem.reports
    cdef Py_ssize_t p = problem.rows.width, r, entry, line
    cdef double total
    b.n = load_block(&problem.rows, row, count, panels.x, panels.weight)
    b.simd.combine(b.predictor, problem.coef, p, panels.x, NULL, b.predictors, p, b.n)
    problem.link.prior(b)
    for r in range(count):
        line, total = problem.report[row + r], 0
        for entry in range(reports.start[line], reports.start[line + 1]):
            total += reports.value[entry] * b.prior[reports.index[entry] * BLOCK + r]
        panels.likelihood[r] = total
    for r in range(count, b.n):
        panels.likelihood[r] = 1
    for r in range(b.n):
        panels.spare[r] = 1 / (panels.likelihood[r] + LEAST_LIKELIHOOD)


cdef inline void _scatter(const Problem* problem, const Panels* panels, Py_ssize_t row,
                          Py_ssize_t count, double* out, bint posterior,
                          double sign) noexcept nogil:
    """Add each row's posterior, or else its ratio, to `out`, in the states that it could be in."""
    cdef Sparse reports = problem.reports
    cdef const double* prior = panels.block.prior
    cdef Py_ssize_t r, entry, line, at
    cdef double scale
    for r in range(count):
        line, scale = problem.report[row + r], sign * panels.spare[r]
        for entry in range(reports.start[line], reports.start[line + 1]):
            at = reports.index[entry] * BLOCK + r
            out[at] += reports.value[entry] * scale * (prior[at] if posterior else 1)


cdef void _slopes(const Problem* problem, Panels* panels, Py_ssize_t row,
                  Py_ssize_t count) noexcept nogil:
    cdef Block* b = &panels.block
    memset(b.ratio, 0, b.states * BLOCK * sizeof(double))
    _scatter(problem, panels, row, count, b.ratio, problem.link.takes_posterior, 1)
    problem.link.slope(b)


cdef void _add_loglike(Panels* panels, double* out) noexcept nogil:
    cdef Block* b = &panels.block
    cdef Py_ssize_t r
    for r in range(b.n):
        if panels.likelihood[r] < LEAST_LIKELIHOOD:
            panels.likelihood[r] = 1
            if panels.weight[r] > 0:
                out[0] = -INFINITY
    b.simd.log(panels.spare, panels.likelihood, b.n)
    b.simd.dots(out, 1, panels.spare, panels.weight, 1, 1, b.n)


cdef void _add_mean_products(const Problem* problem, const Panels* panels,
                             const double* probability, const double* weight, double* scratch,
                             double* out) noexcept nogil:
    """Add the outer products of the parameters' mean features under `probability`."""
    cdef const Block* b = &panels.block
    cdef const Sparse* features = &problem.features
    cdef double* mean = take(&scratch, features.lines)
    cdef double* term = take(&scratch, problem.params)
    cdef Py_ssize_t e, j, first
    for e in range(features.lines):
        first = features.start[e]
        b.simd.combine(mean + e * BLOCK, features.value + first, 0, probability,
                       features.index + first, 1, features.start[e + 1] - first, b.n)
    for j in range(problem.params):
        b.simd.multiply(term + j * BLOCK, mean + problem.feature[j] * BLOCK,
                        panels.x + problem.covariate[j] * BLOCK, 0, 1, b.n)
    add_lower_gram(b.simd, out, term, weight, scratch, problem.params, b.n)


cdef void _softmax_sums(const void* data, Py_ssize_t row, Py_ssize_t count, double* scratch,
                        double* sums) noexcept nogil:
    """The score is the posterior less the prior mean of the features, and the Hessian is the same
    difference of their covariances. One panel serves in turn as predictors, prior and difference.
    """
    cdef const Problem* problem = <const Problem*>data
    cdef Panels panels = _panels(problem, &scratch)
    cdef Block* b = &panels.block
    cdef Py_ssize_t p = problem.rows.width, k = triangle(p), r, line
    cdef double* negative = take(&scratch, 1)
    cdef double* weighted = take(&scratch, p)
    cdef double* pairs = take(&scratch, k)
    cdef double* by_state = sums + 1 + b.states * p
    cdef bint uncertain = False
    b.predictor = b.prior
    _likelihoods(problem, &panels, row, count)
    for r in range(b.n):
        negative[r] = -panels.weight[r]
    b.simd.multiply(weighted, panels.x, negative, 0, p, b.n)
    if problem.order == 2:
        pair_products(b.simd, pairs, weighted, panels.x, p, b.n)
        _add_mean_products(problem, &panels, b.prior, panels.weight, scratch,
                           by_state + b.states * k)
        for r in range(count):
            line = problem.report[row + r]
            uncertain |= problem.reports.start[line + 1] - problem.reports.start[line] > 1
        # Reports that each fix the state leave no posterior covariance.
        if uncertain:
            memset(b.posterior, 0, b.states * BLOCK * sizeof(double))
            _scatter(problem, &panels, row, count, b.posterior, True, 1)
            _add_mean_products(problem, &panels, b.posterior, negative, scratch,
                               by_state + b.states * k)
        else:
            b.simd.dots(by_state, k, b.prior, pairs, b.states, k, b.n)
    if problem.order > 0:
        _scatter(problem, &panels, row, count, b.prior, True, -1)
        b.simd.dots(sums + 1, p, b.prior, weighted, b.states, p, b.n)
    if uncertain:
        b.simd.dots(by_state, k, b.prior, pairs, b.states, k, b.n)
    _add_loglike(&panels, sums)


cdef void _sums(const void* data, Py_ssize_t row, Py_ssize_t count, double* scratch,
                double* sums) noexcept nogil:
    cdef const Problem* problem = <const Problem*>data
    cdef Panels panels = _panels(problem, &scratch)
    cdef Block* b = &panels.block
    cdef Py_ssize_t p = problem.rows.width, e, k, strip, first, stop
    cdef double* at
    cdef double* weighted = take(&scratch, p)
    cdef double* pairs = take(&scratch, triangle(p))
    cdef double* out = sums + 1 + b.predictors * p
    _likelihoods(problem, &panels, row, count)
    if problem.order > 0:
        _slopes(problem, &panels, row, count)
        b.simd.multiply(weighted, panels.x, panels.weight, 0, p, b.n)
        b.simd.dots(sums + 1, p, b.slope, weighted, b.predictors, p, b.n)
    _add_loglike(&panels, sums)
    if problem.order < 2:
        return
    if b.predictors == 1:
        # Products of pairs of covariates would be stored, and then used only once.
        problem.link.curvature(b, 0, 0, 1)
        b.simd.multiply(b.curvature, b.curvature, panels.weight, 0, 1, b.n)
        add_lower_gram(b.simd, out, panels.x, b.curvature, scratch, p, b.n)
        return
    pair_products(b.simd, pairs, weighted, panels.x, p, b.n)
    for strip in range((b.predictors + STRIP - 1) // STRIP):
        first, at = strip * STRIP, out
        for e in range(b.predictors):
            k = problem.moments[e]
            stop = min(first + STRIP, e + 1)
            if e >= first and problem.link.curvature(b, e, first, stop):
                b.simd.dots(at + first * k, k, b.curvature, pairs, stop - first, k, b.n)
            at += (e + 1) * k


cdef void _nested_sums(const void* data, Py_ssize_t row, Py_ssize_t count, double* scratch,
                       double* sums) noexcept nogil:
    """One panel holds the states' shares of their groups, and no posterior is ever stored."""
    cdef const Problem* problem = <const Problem*>data
    cdef Panels panels = _panels(problem, &scratch)
    cdef Block* b = &panels.block
    cdef Sparse reports = problem.reports
    cdef Py_ssize_t p = problem.rows.width, k = triangle(p), r, c, g, entry, line, s, size
    cdef double* within = take(&scratch, b.states + 1)
    cdef double* prior = take(&scratch, 2)
    cdef double* less = take(&scratch, 3)
    cdef double* weighted = take(&scratch, p)
    cdef double* pairs = take(&scratch, k)
    cdef double* blocks = sums + 1 + (b.states + 1) * p
    cdef double* logit = within + b.states * BLOCK
    cdef Py_ssize_t[4] first = [0, b.split, b.states, b.states + 1]
    cdef double part[2]
    cdef double share, scale
    b.n = load_block(&problem.rows, row, count, panels.x, panels.weight)
    b.simd.combine(within, problem.coef, p, panels.x, NULL, b.states + 1, p, b.n)
    b.simd.logistic(prior, prior + BLOCK, logit, b.n)
    for g in range(2):
        b.simd.softmax(within + first[g] * BLOCK, NULL, within + first[g] * BLOCK,
                       first[g + 1] - first[g], b.n)
    for r in range(b.n):
        line, part[0], part[1] = problem.report[row + min(r, count - 1)], 0, 0
        for entry in range(reports.start[line], reports.start[line + 1]):
            s = reports.index[entry]
            share = reports.value[entry] * within[s * BLOCK + r]
            part[0] += share if s < b.split else 0
            part[1] += 0 if s < b.split else share
        panels.likelihood[r] = part[0] * prior[r] + part[1] * prior[BLOCK + r]
        scale = panels.weight[r] / (panels.likelihood[r] + LEAST_LIKELIHOOD)
        for g in range(2):
            less[g * BLOCK + r] = -scale * part[g] * prior[g * BLOCK + r]
        # The logit's line now takes its own information, to be summed as the states' lines are.
        logit[r] = prior[r] * prior[BLOCK + r]
        less[2 * BLOCK + r] = -panels.weight[r]
        for entry in range(reports.start[line], reports.start[line + 1]):
            s = reports.index[entry]
            share = reports.value[entry] * within[s * BLOCK + r]
            share *= scale * prior[(s >= b.split) * BLOCK + r]
            for c in range(p):
                sums[1 + s * p + c] += share * panels.x[c * BLOCK + r]
        panels.spare[r] = less[r] * prior[BLOCK + r] - less[BLOCK + r] * prior[r]
    b.simd.dots(sums + 1 + b.states * p, p, panels.spare, panels.x, 1, p, b.n)
    for g in range(3):
        s, size = first[g], first[g + 1] - first[g]
        b.simd.multiply(weighted, panels.x, less + g * BLOCK, 0, p, b.n)
        if g < 2:
            b.simd.dots(sums + 1 + s * p, p, within + s * BLOCK, weighted, size, p, b.n)
        if problem.order == 2:
            pair_products(b.simd, pairs, weighted, panels.x, p, b.n)
            b.simd.dots(blocks + s * k, k, within + s * BLOCK, pairs, size, k, b.n)
    _add_loglike(&panels, sums)


cdef object _run(Problem* problem, Py_ssize_t extra_lines, Py_ssize_t extra_sums):
    cdef Py_ssize_t p = problem.rows.width, size = 1 + problem.predictors * p
    cdef Worker worker = _sums
    if problem.link.curvature == NULL:
        worker = _softmax_sums
    lines = _panel_lines(problem) + 1 + p + triangle(p) + extra_lines
    sums = run_chunks(worker, problem, problem.rows.count, lines, size + extra_sums).sum(axis=0)
    return float(sums[0]), sums[1:size].reshape(-1, p), sums[size:]


def loglike_score(link, split, x, weight, coef, reports, report, bint score=True):
    """The log-likelihood, and its gradient in `coef` (zero unless `score`)."""
    cdef Problem problem = _problem(link, split, x, weight, coef, reports, report)
    problem.order = score
    return _run(&problem, 0, 0)[:2]


def nested_score(split, x, weight, coef, reports, report, bint blocks=False):
    """As `loglike_score` for the nested link, and faster when the states are many.

    The gradient has a line for each state, references too, and then one for the second group's
    logit. So have the `blocks`: each line's information, if the states were seen and unrelated.
    """
    cdef Problem problem = _problem("nested", split, x, weight, coef, reports, report)
    cdef const double[:, ::1] by_state = np.insert(coef, [0, split - 1], 0, axis=0)
    cdef Py_ssize_t p = problem.rows.width, k = triangle(p), m = problem.states + 1
    problem.coef, problem.order = &by_state[0, 0], 1 + blocks
    lines, size = _panel_lines(&problem) + m + 5 + p + k, 1 + m * p
    sums = run_chunks(_nested_sums, &problem, problem.rows.count, lines, size + blocks * m * k)
    sums = sums.sum(axis=0)
    information = -from_packed(sums[size:].reshape(m, k), p) if blocks else None
    return float(sums[0]), sums[1:size].reshape(m, p), information


def loglike_hessian(link, split, x, weight, coef, reports, report, predictor, covariate):
    """The log-likelihood, its gradient in `coef`, and its Hessian in `coef[predictor, covariate]`.

    For every link but the softmax. It is fastest when the first predictors use the first
    covariates alone.
    """
    cdef Problem problem = _problem(link, split, x, weight, coef, reports, report)
    if problem.link.curvature == NULL:
        raise ValueError("the softmax has softmax_hessian")
    view_index(predictor, len(covariate), problem.predictors)
    view_index(covariate, len(predictor), problem.rows.width)
    problem.order = 2
    cdef Py_ssize_t p = problem.rows.width
    if problem.predictors == 1:
        loglike, score, sums = _run(&problem, GRAM_LINES, p * p)
        return loglike, score, from_lower(sums.reshape(p, p))[covariate[:, None], covariate]
    widths = np.zeros(problem.predictors, dtype=np.intc)
    np.maximum.at(widths, predictor, covariate + 1)
    widths = np.maximum.accumulate(widths)
    moments = (widths * (widths + 1) // 2).astype(np.intc)
    problem.moments = view_index(moments, problem.predictors, triangle(p) + 1)
    offset = np.append(0, np.cumsum(np.arange(1, problem.predictors + 1) * moments))
    loglike, score, sums = _run(&problem, 0, offset[problem.predictors])
    later = np.maximum(predictor[:, None], predictor)
    position = offset[later] + np.minimum(predictor[:, None], predictor) * moments[later]
    return loglike, score, sums[position + pair_position(covariate[:, None], covariate)]


def softmax_hessian(x, weight, coef, reports, report, features, feature, covariate):
    """The log-likelihood, its gradient in `coef`, and the two parts of its Hessian.

    `features` is features by states, as CSR, and parameter j adds `features[feature[j]]` to
    `coef[:, covariate[j]]`. The first part is states by covariates by covariates, on the scale of
    `coef`. The second is parameters by parameters.
    """
    cdef Problem problem = _problem("softmax", 0, x, weight, coef, reports, report)
    cdef Py_ssize_t p = problem.rows.width, k = len(feature), size = problem.states * triangle(p)
    problem.features = view_sparse(features, problem.states)
    problem.feature = view_index(feature, k, problem.features.lines)
    problem.covariate = view_index(covariate, k, p)
    problem.params, problem.order = k, 2
    loglike, score, sums = _run(&problem, problem.features.lines + k + GRAM_LINES, size + k * k)
    by_state = from_packed(sums[:size].reshape(problem.states, -1), p)
    return loglike, score, by_state, from_lower(sums[size:].reshape(k, k))


cdef void _store(double* out, const double* panel, Py_ssize_t lines, Py_ssize_t pitch,
                 Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(lines):
        memcpy(out + i * pitch, panel + i * BLOCK, count * sizeof(double))


cdef void _by_row(const void* data, Py_ssize_t row, Py_ssize_t count, double* scratch,
                  double* sums) noexcept nogil:
    cdef const Problem* problem = <const Problem*>data
    cdef Panels panels = _panels(problem, &scratch)
    cdef Py_ssize_t n = problem.rows.count, e
    _likelihoods(problem, &panels, row, count)
    _slopes(problem, &panels, row, count)
    _store(problem.likelihood + row, panels.likelihood, 1, n, count)
    _store(problem.prior + row, panels.block.prior, problem.states, n, count)
    _store(problem.slope + row, panels.block.slope, problem.predictors, n, count)
    for e in range(problem.predictors if problem.curvature != NULL else 0):
        if not problem.link.curvature(&panels.block, e, 0, e + 1):
            memset(panels.block.curvature, 0, (e + 1) * BLOCK * sizeof(double))
        _store(problem.curvature + e * problem.predictors * n + row, panels.block.curvature, e + 1,
               n, count)


cdef tuple _run_by_row(Problem* problem):
    cdef Py_ssize_t n = problem.rows.count, states = problem.states
    result = np.empty((1 + states + problem.predictors, n))
    cdef double[:, ::1] out = result
    problem.likelihood, problem.prior, problem.slope = &out[0, 0], &out[1, 0], &out[1 + states, 0]
    run_chunks(_by_row, problem, n, _panel_lines(problem), 0)
    return result[0], result[1:1 + states], result[1 + states:]


def row_terms(link, split, x, coef, reports, report):
    """Each row's likelihood, state probabilities, and log-likelihood slopes in the predictors.

    The last two are states by rows and predictors by rows, so pass many rows a part at a time.
    """
    cdef Problem problem = _problem(link, split, x, None, coef, reports, report)
    return _run_by_row(&problem)


def row_curvature(link, split, x, coef, reports, report):
    """Each row's likelihood and slopes, as `row_terms`, and then its log's second derivatives:
    predictors by predictors by rows."""
    cdef Problem problem = _problem(link, split, x, None, coef, reports, report)
    if problem.link.curvature == NULL:
        likelihood, prior, slope = _run_by_row(&problem)
        diagonal, posterior = np.eye(len(prior))[:, :, None] * slope, prior + slope
        return likelihood, slope, diagonal + prior[:, None] * prior - posterior[:, None] * posterior
    result = np.empty((problem.predictors, problem.predictors, problem.rows.count))
    cdef double[:, :, ::1] out = result
    problem.curvature = &out[0, 0, 0]
    likelihood, _, slope = _run_by_row(&problem)
    if problem.predictors > 1:
        earlier, later = np.triu_indices(problem.predictors, 1)
        result[earlier, later] = result[later, earlier]
    return likelihood, slope, result
