"""Sparse rows of coefficients. Lighter to make than SciPy's, and compiled code can take them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from xograph._support.arrays import Bools, Floats, Ints
from xograph._support.ragged import Ragged, joined, offsets, spans


class SparseRows(NamedTuple):
    """Compressed rows. No column appears twice in a row; their order is arbitrary."""

    start: Ints
    columns: Ints
    weights: Floats

    @property
    def rows(self) -> int:
        """How many rows there are."""
        return len(self.start) - 1

    @property
    def pattern(self) -> Ragged:
        """The columns of each row."""
        return Ragged(self.start, self.columns)

    def grouped(self, size: int) -> Ragged:
        """The columns of each run of `size` rows, repeats included."""
        return Ragged(np.ascontiguousarray(self.start[::size]), self.columns)

    def take(self, chosen: Ints) -> SparseRows:
        """The chosen rows, in the order given."""
        start, entries = spans(self.start[chosen], self.start[1:][chosen])
        return SparseRows(start, self.columns[entries], self.weights[entries])

    def where(self, keep: Bools) -> SparseRows:
        """The same rows with only the entries marked."""
        if keep.all():
            return self
        return SparseRows(offsets(keep)[self.start], self.columns[keep], self.weights[keep])

    def scaled(self, factors: Floats) -> SparseRows:
        """Each row times its factor."""
        return self._replace(weights=self.weights * np.repeat(factors, self.pattern.lengths))

    def absolute(self) -> SparseRows:
        """The magnitudes of the entries."""
        return self._replace(weights=np.abs(self.weights))

    def times(self, values: Floats) -> Floats:
        """The product with a vector or matrix that has one row per column."""
        if len(self.columns) == self.rows and (self.pattern.lengths == 1).all():
            return (values[self.columns].T * self.weights).T
        return np.asarray(self.to_scipy(len(values)) @ values)

    def to_scipy(self, width: int) -> Any:
        """As a SciPy matrix with `width` columns. It shares memory: do not change it in place."""
        start = self.start.astype(np.int32) if self.start[-1] < 2**31 else self.start
        return sparse.csr_array((self.weights, self.columns, start), shape=(self.rows, width))


def from_scipy(matrix: Any) -> SparseRows:
    """A private copy of a SciPy sparse matrix, without its zeros."""
    rows = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    return SparseRows(rows.indptr.astype(np.int64), rows.indices.astype(np.int32), rows.data)


def selection(columns: Ints) -> SparseRows:
    """The rows of the identity that pick out `columns`."""
    count = len(columns)
    return SparseRows(np.arange(count + 1), columns.astype(np.int32), np.ones(count))


def stacked(pieces: Sequence[SparseRows]) -> SparseRows:
    """The rows of all the pieces, one piece after another."""
    if len(pieces) == 1:
        return pieces[0]
    pattern = joined([piece.pattern for piece in pieces])
    return SparseRows(
        *pattern, np.concatenate([piece.weights for piece in pieces] or [np.zeros(0)])
    )
