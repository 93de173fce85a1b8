"""Variants as lists of the people who differ from a usual value, and sums over those lists."""

import numpy as np

from libc.math cimport INFINITY, NAN
from libc.stdint cimport uint16_t

from rrstats._core.runtime cimport TILE, Simd, primitives, rr_prefetch

TILE_WIDTH = TILE

cdef enum:
    # The people whose lines of one tile fit in the first-level cache.
    GROUP = 104

ctypedef fused value_t:
    signed char
    double


cdef struct Tally:
    double missing, total, low, high


cdef inline bint _differs(const value_t* line, value_t usual, int column) noexcept nogil:
    return (line[max(column, 0)] != usual) | (column < 0)


cdef Py_ssize_t _list(const value_t* line, value_t usual, const int* order, Py_ssize_t n,
                      bint complete, int* who) noexcept nogil:
    """Without a branch, which would be guessed wrong for most carriers. Eight are read before any
    is listed, because a guarded processor reads nothing while a store's address is unknown."""
    cdef Py_ssize_t i, first = 0, k = 0
    cdef bint differs[8]
    while first + 8 <= n:
        if complete:
            for i in range(8):
                differs[i] = line[order[first + i]] != usual
        else:
            for i in range(8):
                differs[i] = _differs(line, usual, order[first + i])
        for i in range(8):
            who[k] = <int>(first + i)
            k += differs[i]
        first += 8
    for i in range(first, n):
        who[k] = <int>i
        k += _differs(line, usual, order[i])
    return k


cdef Tally _tally(Tally so_far, const value_t* line, value_t usual, const int* order,
                  const double* people, const int* who, Py_ssize_t count,
                  double* gap) noexcept nogil:
    cdef double missing = so_far.missing, total = so_far.total, low = so_far.low, high = so_far.high
    cdef double seen, base = usual
    cdef Py_ssize_t at, i
    for at in range(count):
        i = who[at]
        seen = line[order[i]] if order[i] >= 0 else NAN
        if seen == seen if value_t is double else seen >= 0:
            total += people[i] * (seen - base)
            gap[at] = seen - base
            low, high = low if low < seen else seen, high if high > seen else seen
        else:
            missing += people[i]
            gap[at] = NAN
    return Tally(missing, total, low, high)


def compress(const value_t[:, ::1] values, const value_t[::1] usual, const int[::1] order,
             const double[::1] people, Py_ssize_t leading):
    """From variants by columns. Person i is column `order[i]`, or is absent if that is -1.

    NaN and a negative integer are missing, and take the variant's mean. Returns each variant's
    start in the lists; the lists of people, and of their values less the `usual`; and for each
    variant the people missing, the mean, and the least and most seen: among the `leading` people,
    and then among all.
    """
    cdef Py_ssize_t count = values.shape[0], n = order.shape[0], j, at, part, end, stop
    if usual.shape[0] != count or people.shape[0] != n or np.max(order) >= values.shape[1]:
        raise ValueError("the arguments do not match the variants")
    start, summary = np.zeros(count + 1, np.intp), np.empty((count, 6))
    index = np.empty(count * n + 1, np.intc)
    cdef Py_ssize_t[::1] starts = start
    cdef int[::1] who = index
    cdef double[:, ::1] out = summary
    cdef bint complete = np.min(order) >= 0
    cdef double everyone = np.sum(people), mean
    cdef Tally tally
    with nogil:
        for j in range(count):
            at = starts[j]
            starts[j + 1] = at + _list(&values[j, 0], usual[j], &order[0], n, complete, &who[at])
    value = np.empty(starts[count] + 1)
    cdef double[::1] gap = value
    with nogil:
        for j in range(count):
            at, tally = starts[j], Tally(0, 0, INFINITY, -INFINITY)
            for part in range(2):
                end = n if part else leading
                stop = _first_from(&who[0], at, starts[j + 1], end)
                tally = _tally(tally, &values[j, 0], usual[j], &order[0], &people[0], &who[at],
                               stop - at, &gap[at])
                if stop - starts[j] < end:
                    tally.low, tally.high = min(tally.low, usual[j]), max(tally.high, usual[j])
                out[j, 2 + 2 * part], out[j, 3 + 2 * part], at = tally.low, tally.high, stop
            mean = tally.total / max(everyone - tally.missing, 1.0)
            out[j, 0], out[j, 1] = tally.missing, usual[j] + mean
            if tally.missing:
                for at in range(starts[j], starts[j + 1]):
                    gap[at] = mean if gap[at] != gap[at] else gap[at]
    return start, index[:starts[count] + 1], value, summary


cdef inline Py_ssize_t _first_from(const int* who, Py_ssize_t low, Py_ssize_t high,
                                   Py_ssize_t person) noexcept nogil:
    cdef Py_ssize_t middle
    while low < high:
        middle = (low + high) // 2
        if who[middle] < person:
            low = middle + 1
        else:
            high = middle
    return low


cdef void _take_group(Py_ssize_t* cursor, const Py_ssize_t* end, Py_ssize_t count, const int* who,
                      const double* value, int first, int stop, int* start, uint16_t* pick,
                      double* coef) noexcept nogil:
    """Bring every list's entries for some people together, as `gather` takes them."""
    cdef Py_ssize_t j, at, last, k = 0
    for j in range(count):
        at = cursor[min(j + 3, count - 1)]
        rr_prefetch(who + at)
        rr_prefetch(who + at + 16)
        for last in range(0, 32, 8):
            rr_prefetch(value + at + last)
        at, last, start[j] = cursor[j], end[j], <int>k
        while at < last and who[at] < stop:
            pick[k], coef[k] = <uint16_t>((who[at] - first) * TILE), value[at]
            at, k = at + 1, k + 1
        cursor[j] = at
    start[count] = <int>k


def add_products(double[:, :, ::1] out, const Py_ssize_t[::1] begin, const Py_ssize_t[::1] end,
                 const int[::1] who, const double[::1] value, const double[:, :, ::1] table,
                 int linear, int squared, int first):
    """Add up the terms times the values, for some lists of `compress`.

    `out` is tiles by lists by terms, and `table` is tiles by people by terms, for the people from
    `first` on. Both must be `aligned`. The `linear` terms come first. The `squared` ones start a
    new tile, and take the values' squares.
    """
    cdef Py_ssize_t count = begin.shape[0], tiles = table.shape[0], j, tile
    cdef int plain = (linear + TILE - 1) // TILE, left
    if (end.shape[0] != count or out.shape[0] != tiles or out.shape[1] != count
            or out.shape[2] != TILE or table.shape[2] != TILE
            or tiles != plain + (squared + TILE - 1) // TILE
            or (<size_t>&table[0, 0, 0] | <size_t>&out[0, 0, 0]) % 64
            or np.min(begin) < 0 or np.max(end) >= min(who.shape[0], value.shape[0])):
        raise ValueError("the arguments do not match the lists")
    cdef const Simd* simd = primitives()
    cdef Py_ssize_t[::1] cursor = np.empty(count, np.intp)
    cdef int[::1] start = np.empty(count + 1, np.intc)
    cdef uint16_t[::1] pick = np.empty(count * GROUP, np.uint16)
    cdef double[::1] coef = np.empty(count * GROUP)
    cdef int row = 0, rows = table.shape[1], ahead
    with nogil:
        for j in range(count):
            cursor[j] = _first_from(&who[0], begin[j], end[j], first)
        while row < rows:
            _take_group(&cursor[0], &end[0], count, &who[0], &value[0], first + row,
                        first + min(row + GROUP, rows), &start[0], &pick[0], &coef[0])
            ahead = min(row + GROUP, rows - 1)
            for tile in range(tiles):
                left = linear - tile * TILE if tile < plain else squared - (tile - plain) * TILE
                simd.gather(&out[tile, 0, 0], &coef[0], &pick[0], &start[0], count,
                            &table[tile, row, 0],
                            &table[(tile + 1) % tiles, ahead if tile + 1 == tiles else row, 0],
                            min(left, TILE), tile >= plain)
            row += GROUP
