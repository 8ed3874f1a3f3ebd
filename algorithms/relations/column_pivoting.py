"""Information factors with column pivoting, for weights that are too stiff for a fixed order.

See Businger and Golub, "Linear least squares solutions by Householder transformations".
"""

from __future__ import annotations

from xograph._support.arrays import Floats, Ints
from xograph._support.compiling import helper

from ..linalg.tolerances import STIFF
from .front import PivotedFront, compress, eliminate_column, heaviest_column
from .information import InformationFactor
from .tally import CLOSE_CALLS
from .whitening import FREE, HARD, SOFT


@helper
def is_stiff(factor: InformationFactor, count: int) -> bool:
    """Whether, in the first `count` columns, the rows differ too much for a fixed order."""
    heaviest, lightest, grows = 0.0, 1e300, False
    for pivot in range(count):
        kind, largest = factor.kinds[pivot], 0.0
        for column in range(pivot, count if kind != FREE else 0):
            largest = max(largest, abs(factor.values[pivot, column]))
        if kind == SOFT:
            heaviest = max(heaviest, largest)
            lightest = min(lightest, abs(factor.values[pivot, pivot]))
        elif kind == HARD and largest > STIFF * abs(factor.values[pivot, pivot]):
            grows = True
    return grows or heaviest > STIFF * lightest


@helper
def pivot_into(
    factor: InformationFactor, front: PivotedFront, order: Ints, ends: Ints, tally: Floats
) -> None:
    """Reduce a front to a factor, whose column `j` is the front's `order[j]`.

    Column `j` is chosen, heaviest first, from those not yet taken before `ends[j]`.
    """
    size, done = len(order), 0
    for pivot in range(size):
        order[pivot] = pivot
    for pivot in range(size):
        chosen = pivot + heaviest_column(front, done, order[pivot : ends[pivot]])
        order[pivot], order[chosen] = order[chosen], order[pivot]
        found = eliminate_column(front, done, order[pivot])
        factor.kinds[pivot] = front.kinds[done] if found else FREE
        done += found
    compress(front, done, tally)
    tally[CLOSE_CALLS] += front.tally[CLOSE_CALLS]
    done = 0
    for pivot in range(size):
        if factor.kinds[pivot] != FREE:
            for column in range(pivot, size + 1):
                source = order[column] if column < size else size
                factor.values[pivot, column] = front.values[done, source]
                factor.errors[pivot, column] = front.errors[done, source]
            done += 1
