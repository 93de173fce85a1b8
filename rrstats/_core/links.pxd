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
    double* curvature   # second derivatives, for one predictor with some others
    double* work        # states + WORK_LINES lines, kept from one call to the next
    bint ruled_out[2]   # whether no row can be in a group of the nested link

cdef enum:
    WORK_LINES = 8

cdef struct Link:
    void (*prior)(Block*) noexcept nogil
    void (*slope)(Block*) noexcept nogil
    # It takes a predictor and a range of those up to it, and may return False in place of writing
    # zeros. NULL for the softmax.
    bint (*curvature)(Block*, Py_ssize_t, Py_ssize_t, Py_ssize_t) noexcept nogil
    bint takes_posterior  # whether its derivatives read `posterior`, or else `ratio`

cdef Link find_link(object name, Py_ssize_t states, Py_ssize_t predictors, Py_ssize_t split) except *
