"""Read the caller's covariates, which are rows by columns in any memory order."""

import numpy as np

from libc.string cimport memcpy

from rrstats._core.runtime cimport (
    BLOCK, Rows, Simd, add_lower_gram, load_block, run_chunks, take, view_index, view_rows,
)
from rrstats._core.runtime import from_lower


cdef struct Problem:
    Rows rows
    const double* centre
    const double* scale
    const int* line
    double* out


cdef void _summarize(const void* data, Py_ssize_t row, Py_ssize_t count, double* scratch,
                     double* sums) noexcept nogil:
    """The sums are the rows seen, the columns' totals, their maxima, and their negatives'."""
    cdef const Rows* rows = <const Rows*>data
    cdef const Simd* simd = rows.simd
    cdef Py_ssize_t p = rows.width, c, r, n
    cdef double* weight = take(&scratch, 1)
    cdef double* x = take(&scratch, 2 * p)
    cdef double* highest = sums + 1 + p
    cdef double peak
    n = load_block(rows, row, count, x, weight)
    simd.dots(sums + 1, p, weight, x, 1, p, n)
    for r in range(n):
        weight[r] = -1
    simd.multiply(x + p * BLOCK, x, weight, 0, p, n)
    for c in range(2 * p):
        peak = simd.peak(x + c * BLOCK, n)
        if sums[0] == 0 or peak > highest[c]:
            highest[c] = peak
    sums[0] += count


def column_summary(matrix):
    """Each column's mean, minimum and maximum. The mean is not finite if any value is not."""
    cdef Rows rows = view_rows(matrix.T, None)
    cdef Py_ssize_t p = rows.width
    partial = run_chunks(_summarize, &rows, rows.count, 1 + 2 * p, 1 + 3 * p)
    highest = partial[:, 1 + p:].max(axis=0)
    with np.errstate(invalid="ignore", over="ignore"):
        return partial[:, 1:1 + p].sum(axis=0) / rows.count, -highest[p:], highest[:p]


cdef void _standardize(const void* data, Py_ssize_t row, Py_ssize_t count, double* scratch,
                       double* sums) noexcept nogil:
    cdef const Problem* problem = <const Problem*>data
    cdef Py_ssize_t p = problem.rows.width, c, r, n
    cdef double* x
    cdef double centre, scale
    n = load_block(&problem.rows, row, count, scratch + BLOCK, scratch)
    for c in range(p):
        x, centre, scale = scratch + (1 + c) * BLOCK, problem.centre[c], problem.scale[c]
        for r in range(count):
            x[r] = (x[r] - centre) / scale
        for r in range(count, n):
            x[r] = 0
        if problem.line[c] >= 0:
            memcpy(problem.out + problem.line[c] * problem.rows.count + row, x,
                   count * sizeof(double))
    add_lower_gram(problem.rows.simd, sums, scratch, NULL, NULL, 1 + p, n)


def standardize(matrix, order, const double[::1] centre, const double[::1] scale,
                const int[::1] line, double[:, ::1] out):
    """Write `(matrix[order, c] - centre[c]) / scale[c]` to `out[line[c]]`, unless that is -1.

    Returns the products of those columns, after a column of ones. `order` may be None.
    """
    cdef Problem problem
    problem.rows = view_rows(matrix.T, None)
    cdef Py_ssize_t p = problem.rows.width, n = problem.rows.count, c
    if not p == centre.shape[0] == scale.shape[0] == line.shape[0] or out.shape[1] != n:
        raise ValueError("the arguments do not match the matrix")
    for c in range(p):
        if line[c] >= out.shape[0]:
            raise ValueError(f"expected lines below {out.shape[0]}")
    if order is not None:
        problem.rows.order = view_index(order, n, n)
    problem.centre, problem.scale, problem.line = &centre[0], &scale[0], &line[0]
    problem.out = &out[0, 0]
    partial = run_chunks(_standardize, &problem, n, 1 + p, (1 + p) * (1 + p))
    return from_lower(partial.sum(axis=0).reshape(1 + p, 1 + p))
