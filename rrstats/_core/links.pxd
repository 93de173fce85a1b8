from rrstats._core.runtime cimport Simd


# The panels of one block of rows, as a link sees them.
cdef struct Block:
    const Simd* simd
    Py_ssize_t n, states, predictors, split
    double* predictor   # the linear predictors; a link may overwrite them
    double* prior       # P(state)
    double* ratio       # P(report | state) / P(report)
    double* posterior   # P(state | report)
    double* slope       # first derivatives of log P(report) in the predictors
    double* curvature   # second derivatives, for one predictor with itself and those before it
    double* work        # states + WORK_LINES lines, kept from one call to the next

cdef enum:
    WORK_LINES = 8

cdef struct Link:
    void (*prior)(Block*) noexcept nogil
    void (*slope)(Block*) noexcept nogil
    void (*curvature)(Block*, Py_ssize_t) noexcept nogil  # NULL for the softmax
    bint takes_posterior  # whether its derivatives read `posterior`, or else `ratio`

cdef Link find_link(object name, Py_ssize_t states, Py_ssize_t predictors, Py_ssize_t split) except *
