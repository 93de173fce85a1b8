"""What every kernel shares: the vector path, the threads, and loading blocks of rows."""

import math
import os

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid
from libc.string cimport memcpy


cdef extern from "simd.h" nogil:
    const Simd* rr_simd_available(int rank)

cdef extern from * nogil:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #define rr_max_threads() omp_get_max_threads()
    #else
    #define rr_max_threads() 1
    #endif
    """
    int rr_max_threads()

cdef enum:
    MOST_CHUNKS = 64
    LEAST_CHUNK_ROWS = 2000
    MOST_PARTIAL_SUMS = 1 << 22
    # Multiplications between looks at Ctrl-C: some hundredths of a second.
    WORK_BETWEEN_SIGNALS = 1 << 29

cdef const Simd* chosen = rr_simd_available(0)
cdef bint forked = False


def vector_paths():
    """The instruction sets that this processor can run, fastest first."""
    names = []
    while rr_simd_available(len(names)) != NULL:
        names.append(rr_simd_available(len(names)).name.decode())
    return names


def vector_path():
    """The instruction set in use."""
    return chosen.name.decode()


def set_vector_path(name):
    global chosen
    names = vector_paths()
    if name not in names:
        raise ValueError(f"This processor has no vector path {name!r}. Choose from {names}.")
    chosen = rr_simd_available(names.index(name))


def thread_count():
    """The threads that a large kernel call would use."""
    return 1 if forked else rr_max_threads()


def after_fork():
    # GNU OpenMP's pool does not survive a fork: the child would wait for it for ever.
    global forked
    forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=after_fork)
if os.environ.get("RRSTATS_SIMD"):
    set_vector_path(os.environ["RRSTATS_SIMD"])


cdef const Simd* primitives() noexcept nogil:
    return chosen


cdef Rows view_rows(const double[:, :] x, const double[::1] weight) except *:
    if x.shape[0] == 0 or x.shape[1] == 0 or weight is not None and len(weight) != x.shape[1]:
        raise ValueError("x must be covariates by rows, not empty, with one weight per row")
    cdef Py_ssize_t size = sizeof(double)
    cdef Rows rows = Rows(chosen, &x[0, 0], NULL, NULL, x.shape[1], x.shape[0],
                          x.strides[0] // size, x.strides[1] // size)
    if weight is not None:
        rows.weight = &weight[0]
    return rows


cdef Sparse view_sparse(matrix, Py_ssize_t width) except *:
    """View a SciPy CSR array, which the caller keeps alive."""
    if matrix.format != "csr" or matrix.shape[1] != width:
        raise ValueError(f"expected a CSR array with {width} columns")
    cdef const int[::1] start = matrix.indptr
    cdef const int[::1] index = matrix.indices
    cdef const double[::1] value = matrix.data
    return Sparse(&start[0], &index[0], &value[0], matrix.shape[0])


cdef const int* view_index(const int[::1] index, Py_ssize_t count, Py_ssize_t limit) except? NULL:
    cdef Py_ssize_t i
    cdef const int* values = &index[0]
    cdef int last = limit - 1, outside = index.shape[0] != count
    for i in range(index.shape[0]):
        outside |= (values[i] < 0) | (values[i] > last)
    if outside:
        raise ValueError(f"expected {count} indices below {limit}")
    return values


cdef struct Run:
    Worker worker
    const void* problem
    Py_ssize_t rows, chunks, patience, waited
    void* errors
    bint stopped


cdef void _check_signals(Run* run) noexcept with gil:
    try:
        PyErr_CheckSignals()
    except BaseException as error:
        (<list>run.errors).append(error)
        run.stopped = True


cdef void _run_chunk(Run* run, Py_ssize_t chunk, bint caller, double* scratch,
                     double* sums) noexcept nogil:
    """Only the calling thread can run Python's signal handlers."""
    cdef Py_ssize_t total = (run.rows + BLOCK - 1) // BLOCK, blocks = 0
    cdef Py_ssize_t start = total * chunk // run.chunks * BLOCK
    cdef Py_ssize_t stop = min(total * (chunk + 1) // run.chunks * BLOCK, run.rows)
    while start < stop and not run.stopped:
        run.worker(run.problem, start, min(BLOCK, stop - start), scratch, sums)
        start += BLOCK
        blocks += 1
        if caller and (run.waited + blocks) % run.patience == 0:
            _check_signals(run)
    if caller:
        run.waited += blocks


cdef object run_chunks(Worker worker, const void* problem, Py_ssize_t rows,
                       Py_ssize_t scratch_lines, Py_ssize_t size, Py_ssize_t passes=0):
    """Run `worker` over chunks of rows, and return the `size` sums of each chunk.

    The chunks depend on the problem alone, so that no result depends on the thread count. A worker
    that touches few of its sums gives the `passes` that it makes over its scratch space.
    """
    cdef Py_ssize_t chunk, chunks = 1
    while (chunks < MOST_CHUNKS and 2 * chunks * LEAST_CHUNK_ROWS <= rows
           and chunks * size <= (MOST_PARTIAL_SUMS if chunks < 4 else 2 * rows)):
        chunks *= 2
    cdef int threads = min(thread_count(), chunks)
    cdef Py_ssize_t share = scratch_lines * BLOCK
    cdef Py_ssize_t work = 20 * share * passes if passes else BLOCK * size + 50 * share
    errors = []
    cdef Run run = Run(worker, problem, rows, chunks, 1 + WORK_BETWEEN_SIGNALS // work, 0,
                       <void*>errors, False)
    # The spare sums keep neighbouring chunks out of each other's cache lines.
    partial = np.zeros((chunks, size + 16))
    cdef double[:, ::1] sums = partial
    cdef double[::1] space = aligned((threads * share + 1,))
    cdef double* scratch = &space[0]
    with nogil:
        if threads == 1:
            for chunk in range(chunks):
                _run_chunk(&run, chunk, True, scratch, &sums[chunk, 0])
        else:
            for chunk in prange(chunks, num_threads=threads, schedule="dynamic"):
                _run_chunk(&run, chunk, threadid() == 0, scratch + threadid() * share,
                           &sums[chunk, 0])
    if errors:
        raise errors.pop()
    return partial[:, :size]


cdef Py_ssize_t load_block(const Rows* rows, Py_ssize_t start, Py_ssize_t count,
                           double* x, double* weight) noexcept nogil:
    """Copy rows into panels and return the padded length. Padding repeats a row, unweighted."""
    cdef Py_ssize_t c, r, n = (count + STEP - 1) // STEP * STEP
    cdef Py_ssize_t step = rows.row_step, ahead = min(count, rows.count - start - count)
    cdef const int* order = rows.order + start if rows.order != NULL else NULL
    cdef const double* source
    for c in range(rows.width):
        source = rows.x + c * rows.covariate_step
        if order != NULL:
            for r in range(count):
                x[r] = source[order[r] * step]
            if c * rows.covariate_step % 8 == 0 or c == rows.width - 1:
                for r in range(ahead):
                    rr_prefetch(source + order[count + r] * step)
        elif step == 1:
            memcpy(x, source + start, count * sizeof(double))
            # The processor's own prefetcher follows only a few streams.
            for r in range(0, ahead, 8):
                rr_prefetch(source + start + count + r)
        else:
            for r in range(count):
                x[r] = source[(start + r) * step]
        for r in range(count, n):
            x[r] = x[0]
        x += BLOCK
    if rows.weight != NULL:
        memcpy(weight, rows.weight + start, count * sizeof(double))
    else:
        for r in range(count):
            weight[r] = 1
    for r in range(count, n):
        weight[r] = 0
    return n


cdef inline void _narrow(float* out, const double* line, Py_ssize_t count, Py_ssize_t ahead,
                         Py_ssize_t padded) noexcept nogil:
    cdef Py_ssize_t r
    for r in range(count):
        out[r] = <float>line[r]
    for r in range(count, padded):
        out[r] = 0
    for r in range(0, ahead, 8):
        rr_prefetch(line + count + r)


cdef Py_ssize_t load_singles(const Rows* rows, Py_ssize_t start, Py_ssize_t count,
                             double* x, double* weight) noexcept nogil:
    """As `load_block`, for `simd.single`, where `start` and `count` are in pairs of rows.

    The rows must be adjacent and have weights. Padding is zero.
    """
    cdef Py_ssize_t c, n = (count + STEP - 1) // STEP * STEP, left = rows.count - 2 * start
    count = min(2 * count, left)
    cdef Py_ssize_t ahead = min(count, left - count)
    for c in range(rows.width):
        _narrow(<float*>(x + c * BLOCK), rows.x + c * rows.covariate_step + 2 * start, count,
                ahead, 2 * n)
    _narrow(<float*>weight, rows.weight + 2 * start, count, ahead, 2 * n)
    return n


cdef void pair_products(const Simd* simd, double* out, const double* weighted, const double* x,
                        Py_ssize_t width, Py_ssize_t n) noexcept nogil:
    """weighted[c] * x[d] for d <= c, in the order of `numpy.tril_indices`."""
    cdef Py_ssize_t c
    for c in range(width):
        simd.multiply(out + triangle(c) * BLOCK, x, weighted + c * BLOCK, 0, c + 1, n)


cdef void add_lower_gram(const Simd* simd, double* out, const double* panel, const double* weight,
                         double* spare, Py_ssize_t m, Py_ssize_t n) noexcept nogil:
    """Add the weighted products of a panel's lines to the lower triangle of the m-by-m `out`.

    `spare` has room for GRAM_LINES lines. It is not used if `weight` is NULL.
    """
    cdef Py_ssize_t strip, i = 0
    while i < m:
        strip = min(simd.strip, GRAM_LINES, m - i)
        if weight != NULL:
            simd.multiply(spare, panel + i * BLOCK, weight, 0, strip, n)
        simd.dots(out + i * m, m, panel + i * BLOCK if weight == NULL else spare, panel, strip,
                  i + strip, n)
        i += strip


def aligned(shape):
    """An empty array that starts at a multiple of 64 bytes."""
    cdef Py_ssize_t size = math.prod(shape)
    space = np.empty(size + 8)
    cdef double[::1] view = space
    cdef Py_ssize_t skip = (64 - <size_t>&view[0] % 64) // 8
    return space[skip:skip + size].reshape(shape)


def from_lower(matrix):
    """Symmetric matrices, in the last two axes, from their lower triangles."""
    index = np.arange(matrix.shape[matrix.ndim - 1])
    return np.where(index[:, None] >= index, matrix, matrix.swapaxes(-1, -2))


def pair_position(first, second):
    """Where a pair stands in a packed lower triangle."""
    high, low = np.maximum(first, second), np.minimum(first, second)
    return high * (high + 1) // 2 + low


def from_packed(packed, width):
    """Symmetric matrices from packed lower triangles in the last axis."""
    index = np.arange(width)
    return packed[..., pair_position(index[:, None], index)]
