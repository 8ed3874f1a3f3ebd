"""Nested dissection: cut the graph in two by a small separator, order that last, and recurse."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from xograph._model.structure import XNodes
from xograph._support.arrays import Bools, Floats, Ints, Shape
from xograph._support.compiling import compiled_in_place
from xograph._support.ragged import Ragged, buckets, spans

from .elimination import Ordering, one_by_one

_SCOPES_SAMPLED, _STEPS_SAMPLED, _FARTHEST_PAIR = 500, 500_000, 64
_OBLIQUE_FROM = 10_000  # x-nodes; below this, plain rows and columns are as quick and clearer
_DIAGONALS = {2: [[1, 1], [1, -1]], 3: [[1, 1, 1], [1, 1, -1], [1, -1, 1]]}


class Lattice(NamedTuple):
    """The grid on which the largest array of x-nodes lies, and the arrays that share it."""

    shape: Shape
    arrays: list[int]
    strays: int
    """How many x-nodes lie in none of them."""
    reach: Floats
    """About how thick a separator across each axis must be."""
    stencil: Ints
    """A sample of the steps, in indices, from one x-node of an o-node to another."""


def lattice_of(x: XNodes, scopes: Ragged) -> Lattice | None:
    """The lattice, if one holds nearly all the x-nodes. Coarser arrays are stretched over it."""
    if len(x.merged) or x.count < 2:
        return None
    sizes = np.diff(x.start)
    shape = x.shapes[int(sizes.argmax())]
    arrays = [
        array
        for array, other in enumerate(x.shapes)
        if len(other) == len(shape) and sizes[array] > 0
    ]
    strays = x.count - int(sizes[arrays].sum())
    if math.prod(shape) < 2 or strays > 4 + 2 * math.sqrt(x.count):
        return None
    stencil = _stencil(x, shape, scopes)
    return Lattice(shape, arrays, strays, _reach(stencil, np.eye(len(shape), dtype=int)), stencil)


def geometric(
    x: XNodes, lattice: Lattice, scopes: Ragged, last: Ints, leaf: int
) -> tuple[Ordering, int]:
    """Bisect the lattice down to boxes of about `leaf` x-nodes; `last` are ordered last.

    Each x-node gets a code, one bit per cut, for the side that it lies on. Where an o-node
    straddles a cut, its x-nodes on the far side join that cut's separator. So any stencil
    works, as do periodic edges, masks and a few long edges. Also returns the size of the
    largest separator.
    """
    frame = _frame(lattice) if leaf > 1 and x.count >= _OBLIQUE_FROM else None
    frame = np.eye(len(lattice.shape), dtype=int) if frame is None else frame
    top = np.array(lattice.shape) - 1
    extents = np.abs(frame) @ top + 1
    boxes = x.count / leaf * extents.prod() / abs(np.linalg.det(frame)) / math.prod(lattice.shape)
    tables, depth = _axis_codes(tuple(extents.tolist()), _reach(lattice.stencil, frame), boxes)
    codes = np.full(x.count, 2 << depth, np.int32)  # beyond every box: the topmost separator
    for array in lattice.arrays:
        sides = zip(x.shapes[array], lattice.shape, strict=True)
        places = np.ix_(*((2 * np.arange(own) + 1) * full // (2 * own) for own, full in sides))
        code = codes[x.start[array] : x.start[array + 1]].reshape(x.shapes[array])
        code[...] = 0
        for direction, table in zip(frame, tables, strict=True):
            along = zip(direction, places, top, strict=True)
            code += table[sum(p if sign > 0 else end - p for sign, p, end in along if sign)]
    codes[last] = 2 << depth
    sizes = np.diff(x.start)
    coarse = np.repeat(2 * sizes < math.prod(lattice.shape), sizes)
    cells = np.zeros(x.count, np.int32)
    _cells.sized(2 * len(scopes.items) + 5 * x.count)(scopes, codes, coarse, depth, cells)
    groups = buckets(cells, 2 << depth)
    sizes = groups.lengths
    cut = int(sizes[(1 << depth) + 1 :].max(initial=0))
    if leaf == 1:
        return one_by_one(groups.items), cut
    return Ordering(np.append(groups.start[:-1][sizes > 0], x.count), groups.items), cut


def _stencil(x: XNodes, shape: Shape, scopes: Ragged) -> Ints:
    picks = np.arange(scopes.rows)
    if scopes.rows > _SCOPES_SAMPLED:
        picks = np.random.default_rng(0).integers(0, scopes.rows, _SCOPES_SAMPLED)
    # Long scopes would make the sample vast, so it takes fewer of them, and only their starts.
    begin, most = scopes.start[picks], _STEPS_SAMPLED // _FARTHEST_PAIR
    lengths = np.minimum(scopes.start[picks + 1] - begin, most)
    every = math.ceil((lengths @ np.minimum(lengths, _FARTHEST_PAIR) + 1) / _STEPS_SAMPLED)
    start, entries = spans(begin[::every], (begin + lengths)[::every])
    sample = Ragged(start, scopes.items[entries])
    array = np.searchsorted(x.start, sample.items, side="right") - 1
    full = np.array([other == shape for other in x.shapes])[array]
    owners = sample.owners()[full]
    places = np.transpose(np.unravel_index((sample.items - x.start[array])[full], shape))
    near = range(1, min(int(sample.lengths.max(initial=0)), _FARTHEST_PAIR))
    steps = [(places[k:] - places[:-k])[owners[k:] == owners[:-k]] for k in near]
    stencil, sides = np.concatenate([places[:0], *steps]), np.array(shape)
    wraps = (2 * np.abs(stencil) > sides) & (sides > 8)  # across a periodic edge
    return np.asarray(stencil - wraps * np.sign(stencil) * sides)


def _reach(stencil: Ints, frame: Ints) -> Floats:
    """How thick a separator across each direction must be; almost 0 if nothing crosses it."""
    return np.asarray(np.maximum(np.abs(stencil @ frame.T).max(axis=0, initial=0), 0.01))


def _frame(lattice: Lattice) -> Ints | None:
    """Diagonal directions of cutting, if they make smaller separators than the axes do.

    For a diamond-shaped stencil they do: a diagonal is no thicker than a row, but has fewer
    points for its length. That halves the arithmetic on a five-point grid.
    """
    long = np.flatnonzero(np.array(lattice.shape) >= max(lattice.shape) / 4)
    if len(long) not in _DIAGONALS:
        return None
    frame = np.eye(len(lattice.shape), dtype=int)
    frame[np.ix_(long, long)] = _DIAGONALS[len(long)]
    thickness = _reach(lattice.stencil, frame).prod() / abs(np.linalg.det(frame))
    return frame if thickness < 0.9 * lattice.reach.prod() else None


def _axis_codes(shape: Shape, reach: Floats, boxes: float) -> tuple[list[Ints], int]:
    """For each axis, the bits that each coordinate adds to the code; and the number of bits."""
    extent = np.array(shape, float)
    axes: list[int] = []
    while 2 ** len(axes) < boxes / 1.2 and extent.max() > 1:
        axes.append(int(np.where(extent > 1, extent / reach, 0).argmax()))
        extent[axes[-1]] /= 2
    tables = [np.zeros(length, np.int32) for length in shape]
    for level, axis in enumerate(axes):
        slabs = 2 ** axes[: level + 1].count(axis)
        side = (np.arange(shape[axis]) * slabs // shape[axis]) & 1
        tables[axis] |= (side << (len(axes) - 1 - level)).astype(np.int32)
    return tables, len(axes)


@compiled_in_place
def _cells(scopes: Ragged, codes: Ints, coarse: Bools, depth: int, cells: Ints) -> None:
    """Each x-node's box or separator, numbered so that deeper ones come first.

    Between a coarse x-node and a fine one, the coarse one joins the separator, whichever its side.
    """
    differs = cells  # at first, the cuts that part each x-node from a neighbour
    for scope in range(len(scopes.start) - 1):
        begin, end = np.uint64(scopes.start[scope]), np.uint64(scopes.start[scope + 1])
        nearest, farthest = 2 << depth, -1
        for entry in range(begin, end):
            code = codes[np.uint32(scopes.items[entry])]
            nearest, farthest = min(nearest, code), max(farthest, code)
        if nearest == farthest:
            continue
        nearest_fine, farthest_fine = 2 << depth, nearest
        for node in scopes.items[begin:end]:
            if not coarse[node]:
                nearest_fine = min(nearest_fine, codes[node])
                farthest_fine = max(farthest_fine, codes[node])
        for node in scopes.items[begin:end]:
            if coarse[node]:
                differs[node] |= (codes[node] ^ nearest) | (codes[node] ^ farthest_fine)
            else:
                differs[node] |= codes[node] ^ nearest_fine
    for node in range(len(codes)):
        heap_index, bits = (1 << depth) | codes[node], differs[node]
        while bits:
            heap_index >>= 1
            bits >>= 1
        top = heap_index < 1 or codes[node] >> depth
        cells[node] = (2 << depth) - (1 if top else heap_index)
