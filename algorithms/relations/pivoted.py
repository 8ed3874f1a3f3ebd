"""Triangles whose column order a table chooses, for recursions that cannot be run again."""

from __future__ import annotations

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import helper

from .table import Table, compress, eliminate_column, heaviest_column
from .triangle import CLOSE_CALLS, FREE, HARD, SOFT, Triangle

_LOPSIDED = 1e5


@helper
def lopsided(triangle: Triangle, count: int) -> bool:
    """Whether, in the first `count` columns, the rows differ too much for a fixed order."""
    heaviest, lightest, steep = 0.0, 1e300, False
    for pivot in range(count):
        kind, largest = triangle.kinds[pivot], 0.0
        for column in range(pivot, count if kind != FREE else 0):
            largest = max(largest, abs(triangle.values[pivot, column]))
        if kind == SOFT:
            heaviest = max(heaviest, largest)
            lightest = min(lightest, abs(triangle.values[pivot, pivot]))
        elif kind == HARD and largest > _LOPSIDED * abs(triangle.values[pivot, pivot]):
            steep = True
    return steep or heaviest > _LOPSIDED * lightest


@helper
def pivot_into(front: Triangle, table: Table, order: Ints, ends: Ints, tally: Floats) -> None:
    """Reduce a table to a triangle, whose column `j` is the table's `order[j]`.

    Column `j` is chosen, heaviest first, from those not yet taken before `ends[j]`.
    """
    size, done = len(order), 0
    for pivot in range(size):
        order[pivot] = pivot
    for pivot in range(size):
        chosen = pivot + heaviest_column(table, done, order[pivot : ends[pivot]])
        order[pivot], order[chosen] = order[chosen], order[pivot]
        found = eliminate_column(table, done, order[pivot])
        front.kinds[pivot] = table.kinds[done] if found else FREE
        done += found
    compress(table, done, tally)
    tally[CLOSE_CALLS] += table.tally[CLOSE_CALLS]
    done = 0
    for pivot in range(size):
        if front.kinds[pivot] != FREE:
            for column in range(pivot, size + 1):
                source = order[column] if column < size else size
                front.values[pivot, column] = table.values[done, source]
                front.doubts[pivot, column] = table.doubts[done, source]
            done += 1
