"""Blocks of linear relations, and the shared row operations on them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xograph._model.noise import decorrelate
from xograph._support.arrays import Bools, Floats, Ints
from xograph._support.terms import ROUNDED_OFF

from ..relations.reduced import reduce
from ..relations.row_operations import sum_with_error
from ..relations.whitening import FREE, HARD, SOFT


class RowBlock(NamedTuple):
    """`values · unknowns + noise = 0`, with noise that is standard normal in SOFT rows alone.

    `errors` are running error estimates. There may be a leading axis for time.
    """

    values: Floats
    errors: Floats
    kinds: Floats

    def take(self, rows: slice | Ints | Bools) -> RowBlock:
        """Some of the rows."""
        return RowBlock(self.values[..., rows, :], self.errors[..., rows, :], self.kinds[..., rows])

    def on(self, columns: slice | Ints) -> RowBlock:
        """Some of the columns, in any order."""
        return RowBlock(self.values[..., columns], self.errors[..., columns], self.kinds)

    def during(self, steps: slice) -> RowBlock:
        """Some of the steps, if the rows vary with time."""
        return RowBlock(*(part[steps] for part in self)) if self.kinds.ndim > 1 else self

    def present(self) -> RowBlock:
        """A factor without its FREE rows."""
        return self.take(self.kinds != FREE)

    def placed(self, columns: Ints, width: int) -> RowBlock:
        """The same rows among `width` columns, of which the others are zero."""
        values, errors = np.zeros((2, *self.kinds.shape, width))
        values[..., columns], errors[..., columns] = self.values, self.errors
        return RowBlock(values, errors, self.kinds)

    @property
    def gain(self) -> Floats:
        """The matrix that makes the rows' noise from a standard normal vector."""
        return np.asarray(np.eye(len(self.kinds))[:, self.kinds == SOFT])


def product(left: Floats, right: Floats) -> Floats:
    """`left @ right`, with zeros where all is rounding error: the kernel believes any entry."""
    result = left @ right
    return np.where(np.abs(result) > ROUNDED_OFF * (np.abs(left) @ np.abs(right)), result, 0.0)


def side_by_side(*matrices: Floats) -> Floats:
    """Matrices, or stacks of them, joined along the last axis."""
    leading = np.broadcast_shapes(*(matrix.shape[:-1] for matrix in matrices))
    return np.concatenate([np.broadcast_to(m, (*leading, m.shape[-1])) for m in matrices], axis=-1)


def whitened(matrix: Floats, gain: Floats) -> RowBlock:
    """`matrix · unknowns + gain · noise = 0`, mixed so that the rows' errors are independent."""
    mixing, std = decorrelate(gain)
    mixing = mixing / np.where(std > 0, std, 1.0)[..., None]
    values = product(mixing, matrix)
    cancelled = (np.abs(mixing) @ np.abs(matrix) - np.abs(values)) * (values != 0)
    kinds = np.where(std > 0, SOFT, HARD).astype(float)
    return RowBlock(values, cancelled, np.broadcast_to(kinds, values.shape[:-1]))


def plain(matrix: Floats, kind: float) -> RowBlock:
    """Rows that are all of one kind, with no rounding error."""
    return RowBlock(matrix, np.zeros(matrix.shape), np.full(len(matrix), kind, float))


def stacked(*blocks: RowBlock) -> RowBlock:
    """Blocks on the same columns, one above another."""
    return RowBlock(*(np.concatenate(parts) for parts in zip(*blocks, strict=True)))


def triangular(rows: RowBlock) -> RowBlock:
    """The reduced rows: one for each column, which starts there or is FREE and zero."""
    count, width = rows.values.shape
    values, errors = np.zeros((2, count, width + 1))
    values[:, :-1], errors[:, :-1] = rows.values, rows.errors
    found = reduce(tuple(range(width)), values, errors, np.array(rows.kinds), 0.0).factor
    return RowBlock(found.values[:, :-1], found.errors[:, :-1], found.kinds)


def substituted(factor: RowBlock, count: int) -> RowBlock:
    """The first `count` rows of a factor, or of a stack, with the later exact rows put in.

    They then hold whether or not those do. Otherwise a rounding error in an algebraic equation
    would pass from step to step, and might grow.
    """
    values, errors, kinds = (np.array(part) for part in factor.take(slice(count)))
    for pivot in range(count, factor.kinds.shape[-1]):
        row, error, kind = factor.take(slice(pivot, pivot + 1))
        hard = kind[..., None] == HARD
        inverse = hard / np.where(hard, row[..., pivot, None], 1.0)
        ratio = values[..., pivot, None] * inverse
        slack = (errors[..., pivot, None] - ratio * error[..., pivot, None]) * inverse
        inherited = errors - ratio * error - slack * row
        values, errors = sum_with_error(values, -ratio * row, inherited, 0)
    return RowBlock(values + 0.0, errors, kinds)


def null_basis(factor: RowBlock) -> Floats:
    """A column for each FREE pivot: the solution that is 1 there and 0 at the others."""
    basis = np.eye(len(factor.kinds))[:, factor.kinds == FREE]
    for pivot in np.flatnonzero(factor.kinds != FREE)[::-1]:
        row = factor.values[pivot]
        basis[pivot] = product(row[pivot + 1 :], basis[pivot + 1 :]) / -row[pivot] + 0.0
    return np.asarray(basis)
