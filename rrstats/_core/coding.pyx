"""Passes over one column: its numbers as they were written, its codes, and an order by them."""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport uint64_t

from rrstats._core.runtime cimport run_chunks

cdef enum:
    # Whole numbers nearer to zero than this have a slot each. The slot 0 is NaN's.
    REACH = 4096
    HASH_BITS = 12

# Adding 1.5 * 2^52 rounds to a whole number.
cdef double ROUNDER = 1.5 * 2.0 ** 52
cdef uint64_t SCRAMBLER = 0x9E3779B97F4A7C15


cdef union Bits:
    double number
    uint64_t bits


cdef struct Column:
    const char* values
    Py_ssize_t step
    short* slots
    # A guess at each hash's slot, and a value that has each slot. Threads share them without a
    # lock: a guess is checked against `held`, whose aligned words are written whole, and are true.
    short* guess
    uint64_t* held
    unsigned char* seen


cdef void _place(const void* data, Py_ssize_t start, Py_ssize_t count, double* scratch,
                 double* sums) noexcept nogil:
    """The one sum is not zero if some value has no slot."""
    cdef Column column = (<const Column*>data)[0]
    cdef Py_ssize_t r, slot, key
    cdef Bits value
    if sums[0]:
        return
    for r in range(start, start + count):
        value.bits = (<const uint64_t*>(column.values + r * column.step))[0]
        key = (value.bits >> 32) * SCRAMBLER >> (64 - HASH_BITS)
        slot = column.guess[key]
        if column.held[slot] != value.bits:
            if value.number != value.number:
                slot = 0
            elif fabs(value.number) < REACH and <int>value.number == value.number:
                slot = <int>value.number + REACH
            else:
                sums[0] = 1
                return
            column.held[slot], column.seen[slot], column.guess[key] = value.bits, True, slot
        column.slots[r] = slot


def whole_number_codes(const double[:] values):
    """Codes as 16-bit integers, with -1 for NaN, and the sorted levels.

    None if any value is not a whole number within 4,095 of zero.
    """
    cdef Py_ssize_t r, n = values.shape[0]
    codes, used = np.empty(n, np.int16), np.zeros(2 * REACH, bool)
    cdef short[::1] slots = codes
    cdef unsigned char[::1] seen = used.view(np.uint8)
    cdef short[::1] guess = np.zeros(1 << HASH_BITS, np.int16)
    cdef uint64_t[::1] held = np.full(2 * REACH, np.nan).view(np.uint64)
    cdef Column column = Column(<const char*>&values[0], values.strides[0], &slots[0], &guess[0],
                                &held[0], &seen[0])
    if run_chunks(_place, &column, n, 0, 1).any():
        return None
    levels = np.flatnonzero(used[1:]) + 1
    table = np.full(2 * REACH, -1, np.int16)
    table[levels] = np.arange(len(levels))
    cdef const short[::1] code = table
    cdef short first = levels[0] if len(levels) else 1
    cdef bint gapless = (levels - first < len(levels)).all()
    with nogil:
        if gapless:
            for r in range(n):
                column.slots[r] = max(<short>(column.slots[r] - first), <short>-1)
        else:
            for r in range(n):
                slots[r] = code[slots[r]]
    return codes, levels - REACH


def sort_by_group(const short[::1] group, Py_ssize_t groups, const double[::1] weight):
    """A stable order of the rows by group, and each group's number of rows and total weight."""
    cdef Py_ssize_t r, n = group.shape[0]
    if weight.shape[0] != n or n and not 0 <= np.min(group) <= np.max(group) < groups:
        raise ValueError(f"expected a weight for each row, and groups below {groups}")
    order, rows, totals = np.empty(n, np.intc), np.zeros(groups, np.intp), np.zeros(groups)
    cdef int[::1] ordered = order
    cdef Py_ssize_t[::1] place = rows
    cdef double[::1] total = totals
    with nogil:
        for r in range(n):
            place[group[r]] += 1
            total[group[r]] += weight[r]
    place = np.cumsum(rows) - rows
    with nogil:
        for r in range(n):
            ordered[place[group[r]]] = r
            place[group[r]] += 1
    return order, rows, totals


# pandas reads a SAS transport file's zero as the least positive number of that format.
cdef double TRANSPORT_ZERO = 2.0 ** -260
# The bits that a double has beyond a single's.
cdef uint64_t BEYOND_SINGLE = (1 << 29) - 1
cdef double POWERS[23]
POWERS[:] = [float(10 ** int(k)) for k in range(23)]


cdef inline double _written(double value) noexcept nogil:
    cdef Bits given
    cdef double decimal, size = fabs(value)
    cdef int places, tried
    given.number = value
    # One branch, which neither NaN nor a whole number takes.
    if not (((given.bits & BEYOND_SINGLE) == 0) & (fabs(value + ROUNDER - ROUNDER - value) > 0)):
        return value
    if size == TRANSPORT_ZERO:
        return 0
    if not 1e-15 < size < 1e6:
        return value
    # The places that give six digits, or seven: 1233 / 4096 is about log10(2).
    places = 5 - ((((<int>(given.bits >> 52) & 0x7FF) - 1023) * 1233 + 4096 * 20) // 4096 - 20)
    places -= size * POWERS[places] >= 1e6
    for tried in range(places, places + 2):
        decimal = (value * POWERS[tried] + ROUNDER - ROUNDER) / POWERS[tried]
        if <float>decimal == value:
            return decimal
    return value


def as_written(const double[:] values):
    """A copy with single precision and SAS's zero undone, or None if there is nothing to undo.

    A value that is the nearest single to a decimal of up to seven digits becomes that decimal.
    """
    cdef Py_ssize_t r, first = 0, n = values.shape[0]
    with nogil:
        while first < n and not fabs(_written(values[first]) - values[first]) > 0:
            first += 1
    if first == n:
        return None
    mended = np.array(values)
    cdef double[::1] out = mended
    with nogil:
        for r in range(first, n):
            out[r] = _written(out[r])
    return mended
