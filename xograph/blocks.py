"""Sparse rows stored as small dense blocks, which may share one matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xograph.arrays import Floats, Ints
from xograph.compiling import compiled
from xograph.ragged import Ragged, joined, offsets, spans
from xograph.sparse import SparseRows


class Blocks(NamedTuple):
    """Block `b` is the rows `first[b]:first[b + 1]` on the columns `scopes.row(b)`.

    Its matrix starts at `weights[matrix[b]]`, in C order.
    """

    scopes: Ragged
    first: Ints
    matrix: Ints
    weights: Floats

    def to_rows(self) -> SparseRows:
        """The same rows one by one, with no zero entries."""
        heights = np.diff(self.first)
        pattern = self.scopes.take(np.repeat(np.arange(len(heights)), heights))
        entries = spans(self.matrix, self.matrix + heights * self.scopes.lengths)[1]
        rows = SparseRows(*pattern, self.weights[entries])
        return rows.where(rows.weights != 0)

    def bare(self) -> Ints:
        """The rows of the blocks that have no columns."""
        empty = np.flatnonzero(self.scopes.lengths == 0)
        return spans(self.first[empty], self.first[empty + 1])[1]

    def absolute(self) -> Blocks:
        """The magnitudes of the entries."""
        return self._replace(weights=np.abs(self.weights))

    def times(self, x: Floats) -> Floats:
        """`A x`."""
        product = np.empty(self.first[-1])
        _times.sized(self._steps)(self, np.ascontiguousarray(x), product, False)
        return product

    def transposed_times(self, y: Floats, unknowns: int) -> Floats:
        """`Aᵀ y`."""
        product = np.zeros(unknowns)
        _times.sized(self._steps)(self, product, np.ascontiguousarray(y), True)
        return product

    @property
    def _steps(self) -> float:
        return float(len(self.scopes.items) * self.first[-1] / max(len(self.matrix), 1))


def of_rows(rows: SparseRows) -> Blocks:
    """One block to a row."""
    return Blocks(rows.pattern, np.arange(rows.rows + 1), rows.start[:-1], rows.weights)


def of_matrices(columns: Ints, matrices: Floats) -> Blocks:
    """A block for each row of `columns`, with a matrix each or one for all."""
    (count, width), (kept, height, _) = columns.shape, matrices.shape
    steps = np.arange(count + 1)
    matrix = steps[:-1] * (height * width if kept > 1 else 0)
    return Blocks(Ragged(steps * width, columns.ravel()), steps * height, matrix, matrices.ravel())


def stacked_blocks(pieces: Sequence[Blocks]) -> Blocks:
    """The blocks of all the pieces, one piece after another."""
    if len(pieces) == 1:
        return pieces[0]
    counts = offsets(np.array([len(piece.matrix) for piece in pieces], np.int64)).tolist()
    first, matrix, stored = np.zeros(counts[-1] + 1, np.int64), np.empty(counts[-1], np.int64), 0
    for piece, begin, end in zip(pieces, counts, counts[1:], strict=False):
        np.add(piece.first[1:], first[begin], out=first[begin + 1 : end + 1])
        np.add(piece.matrix, stored, out=matrix[begin:end])
        stored += len(piece.weights)
    weights = np.concatenate([np.zeros(0), *(piece.weights for piece in pieces)])
    return Blocks(joined([piece.scopes for piece in pieces]), first, matrix, weights)


@compiled
def _times(blocks: Blocks, x: Floats, y: Floats, transposed: bool) -> None:
    start, columns = blocks.scopes
    for block in range(len(blocks.matrix)):
        place = blocks.matrix[block]
        for row in range(blocks.first[block], blocks.first[block + 1]):
            total = 0.0
            for entry in range(start[block], start[block + 1]):
                if transposed:
                    x[columns[entry]] += blocks.weights[place] * y[row]
                else:
                    total += blocks.weights[np.uint64(place)] * x[np.uint32(columns[entry])]
                place += 1
            if not transposed:
                y[row] = total
