from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uint16_t


cdef extern from "simd.h" nogil:
    enum:
        BLOCK "RR_BLOCK"
        STEP "RR_STEP"
        TILE "RR_TILE"

    ctypedef struct Simd "rr_simd":
        const char* name
        const Simd* single
        int strip
        void (*combine)(double*, const double*, ptrdiff_t, const double*, const int*,
                        ptrdiff_t, ptrdiff_t, ptrdiff_t) noexcept nogil
        void (*dots)(double*, ptrdiff_t, const double*, const double*,
                     ptrdiff_t, ptrdiff_t, ptrdiff_t) noexcept nogil
        void (*multiply)(double*, const double*, const double*,
                         ptrdiff_t, ptrdiff_t, ptrdiff_t) noexcept nogil
        void (*subtract)(double*, const double*, const double*,
                         ptrdiff_t, ptrdiff_t, ptrdiff_t) noexcept nogil
        void (*multiply_subtract)(double*, const double*, const double*, const double*,
                                  ptrdiff_t) noexcept nogil
        void (*total)(double*, const double*, ptrdiff_t, ptrdiff_t) noexcept nogil
        void (*inner)(double*, const double*, const double*,
                      ptrdiff_t, ptrdiff_t, ptrdiff_t) noexcept nogil
        double (*peak)(const double*, ptrdiff_t) noexcept nogil
        void (*exp)(double*, const double*, double, ptrdiff_t) noexcept nogil
        void (*log)(double*, const double*, ptrdiff_t) noexcept nogil
        void (*logistic)(double*, double*, const double*, ptrdiff_t) noexcept nogil
        void (*softmax)(double*, double*, const double*, ptrdiff_t, ptrdiff_t) noexcept nogil
        void (*gather)(double*, const double*, const uint16_t*, const int*, ptrdiff_t,
                       const double*, const double*, int, int) noexcept nogil

    void rr_prefetch(const void* address)


cdef enum:
    GRAM_LINES = 6

# Covariates by rows. Steps are counted in doubles. Without `weight` each row has weight 1, and
# without `order` the rows are read as they stand.
cdef struct Rows:
    const Simd* simd
    const double* x
    const double* weight
    const int* order
    Py_ssize_t count, width, covariate_step, row_step

# A sparse matrix, compressed by lines.
cdef struct Sparse:
    const int* start
    const int* index
    const double* value
    Py_ssize_t lines

# Adds a block of `count` rows, from `start`, into `sums`, which begin at zero.
ctypedef void (*Worker)(const void* problem, Py_ssize_t start, Py_ssize_t count,
                        double* scratch, double* sums) noexcept nogil

cdef const Simd* primitives() noexcept nogil
cdef Rows view_rows(const double[:, :] x, const double[::1] weight) except *
cdef Sparse view_sparse(matrix, Py_ssize_t width) except *
cdef const int* view_index(const int[::1] index, Py_ssize_t count, Py_ssize_t limit) except? NULL
cdef object run_chunks(Worker worker, const void* problem, Py_ssize_t rows,
                       Py_ssize_t scratch_lines, Py_ssize_t size, Py_ssize_t passes=*)
cdef Py_ssize_t load_block(const Rows* rows, Py_ssize_t start, Py_ssize_t count,
                           double* x, double* weight) noexcept nogil
cdef Py_ssize_t load_singles(const Rows* rows, Py_ssize_t start, Py_ssize_t count,
                             double* x, double* weight) noexcept nogil
cdef void pair_products(const Simd* simd, double* out, const double* weighted, const double* x,
                        Py_ssize_t width, Py_ssize_t n) noexcept nogil
cdef void add_lower_gram(const Simd* simd, double* out, const double* panel, const double* weight,
                         double* spare, Py_ssize_t m, Py_ssize_t n) noexcept nogil


cdef inline Py_ssize_t triangle(Py_ssize_t width) noexcept nogil:
    return width * (width + 1) // 2


cdef inline double* take(double** scratch, Py_ssize_t lines) noexcept nogil:
    """Cut a panel from the front of the scratch space."""
    scratch[0] += lines * BLOCK
    return scratch[0] - lines * BLOCK
