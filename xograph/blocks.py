"""Sparse rows stored as small dense blocks, which may share one matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xograph.arrays import Floats, Ints
from xograph.compiling import compiled, helper
from xograph.ragged import Ragged, joined, spans
from xograph.sparse import SparseRows

# A run of blocks of one HEIGHT starts at a BLOCK, a ROW and a WEIGHT, and may be SHARING a matrix.
BLOCK, ROW, WEIGHT, HEIGHT, SHARING = range(5)


class Blocks(NamedTuple):
    """Block `b` is some rows on the columns `scopes.row(b)`, with a matrix in C order.

    Blocks come in `runs`, so that nothing else is stored for each. The last run is empty.
    """

    scopes: Ragged
    runs: Ints
    weights: Floats

    def to_rows(self) -> SparseRows:
        """The same rows one by one, with no zero entries."""
        everything = np.arange(self.scopes.rows, dtype=np.int32)
        _, heights, matrices = self.located(everything)
        pattern = self.scopes.take(np.repeat(everything, heights))
        entries = spans(matrices, matrices + heights * self.scopes.lengths)[1]
        rows = SparseRows(*pattern, self.weights[entries])
        return rows.where(rows.weights != 0)

    def located(self, chosen: Ints) -> Ints:
        """The first row, the height and the start of the matrix of each chosen block."""
        return _located.sized(5 * len(chosen))(self, chosen)

    def bare(self) -> Ints:
        """The rows of the blocks that have no columns."""
        start = self.scopes.start
        first, heights, _ = self.located(np.flatnonzero(start[1:] == start[:-1]).astype(np.int32))
        return spans(first, first + heights)[1]

    def of_runs(self, first: int, last: int) -> Blocks:
        """The runs `first:last`, numbered from 0."""
        begin, end = self.runs[first], self.runs[last]
        runs = self.runs[first : last + 1].copy()
        runs[:, :HEIGHT] -= begin[:HEIGHT]
        runs[-1, HEIGHT:] = 0
        start = self.scopes.start[begin[BLOCK] : end[BLOCK] + 1]
        scopes = Ragged(start - start[0], self.scopes.items[start[0] : start[-1]])
        return Blocks(scopes, runs, self.weights[begin[WEIGHT] : end[WEIGHT]])

    def absolute(self) -> Blocks:
        """The magnitudes of the entries."""
        return self._replace(weights=np.abs(self.weights))

    def times(self, x: Floats) -> Floats:
        """`A x`."""
        product = np.empty(self.runs[-1, ROW])
        _times.sized(self._steps)(self, np.ascontiguousarray(x), product, False)
        return product

    def transposed_times(self, y: Floats, unknowns: int) -> Floats:
        """`Aᵀ y`."""
        product = np.zeros(unknowns)
        _times.sized(self._steps)(self, product, np.ascontiguousarray(y), True)
        return product

    @property
    def _steps(self) -> float:
        return float(len(self.scopes.items) * self.runs[-1, ROW] / max(self.scopes.rows, 1))


def of_rows(rows: SparseRows) -> Blocks:
    """One block to a row."""
    return _one_run(rows.pattern, 1, False, rows.weights)


def of_matrices(columns: Ints, matrices: Floats) -> Blocks:
    """A block for each row of `columns`, with a matrix each or one for all."""
    scopes = Ragged(np.arange(len(columns) + 1) * columns.shape[1], columns.ravel())
    return _one_run(scopes, matrices.shape[1], len(matrices) == 1, matrices.ravel())


def _one_run(scopes: Ragged, height: int, sharing: bool, weights: Floats) -> Blocks:
    runs = [[0, 0, 0, height, sharing], [scopes.rows, scopes.rows * height, len(weights), 0, 0]]
    return Blocks(scopes, np.array(runs, np.int64), weights)


def stacked_blocks(pieces: Sequence[Blocks]) -> Blocks:
    """The blocks of all the pieces, one piece after another."""
    runs, end = [], np.zeros((1, 5), np.int64)
    for piece in pieces:
        moved = piece.runs + end
        runs.append(moved[:-1])
        end = moved[-1:]
    weights = np.concatenate([np.zeros(0), *(piece.weights for piece in pieces)])
    return Blocks(joined([piece.scopes for piece in pieces]), np.concatenate([*runs, end]), weights)


@helper
def locate(blocks: Blocks, block: int) -> tuple[int, int, int]:
    """A block's first row, its height, and where its matrix starts."""
    low, high = 0, len(blocks.runs) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if blocks.runs[middle, BLOCK] <= block else (low, middle)
    runs, start = blocks.runs, blocks.scopes.start
    first, height = runs[low, BLOCK], runs[low, HEIGHT]
    passed = 0 if runs[low, SHARING] else (start[block] - start[first]) * height
    return runs[low, ROW] + (block - first) * height, height, runs[low, WEIGHT] + passed


@compiled
def _located(blocks: Blocks, chosen: Ints) -> Ints:
    found = np.empty((3, len(chosen)), np.int64)
    for place in range(len(chosen)):
        found[0, place], found[1, place], found[2, place] = locate(blocks, chosen[place])
    return found


@compiled
def _times(blocks: Blocks, x: Floats, y: Floats, transposed: bool) -> None:
    (start, columns), runs, row = blocks.scopes, blocks.runs, 0
    for run in range(len(runs) - 1):
        place = runs[run, WEIGHT]
        for block in range(runs[run, BLOCK], runs[run + 1, BLOCK]):
            place = runs[run, WEIGHT] if runs[run, SHARING] else place
            for _ in range(runs[run, HEIGHT]):
                total = 0.0
                for entry in range(start[block], start[block + 1]):
                    column, weight = np.uint32(columns[entry]), blocks.weights[np.uint64(place)]
                    if transposed:
                        x[column] += weight * y[row]
                    total += weight * x[column]
                    place += 1
                if not transposed:
                    y[row] = total
                row += 1
