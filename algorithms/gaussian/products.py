"""Products of blocks of rows with a few vectors, in the precision of the vectors."""

from __future__ import annotations

import numpy as np

from xograph._support.arrays import Floats
from xograph._support.blocks import BLOCK, HEIGHT, ROW, SHARING, WEIGHT, Blocks, locate
from xograph._support.compiling import compiled_in_place

from ..linalg.dense import add_scaled, dot, window
from ..linalg.double_double import multiply_add, plus

_DENSE = 8  # columns; a wider block is worth gathering its entries of the vector


def _steps(blocks: Blocks, vectors: Floats) -> float:
    entries = len(vectors) * (blocks.entries + 4 * int(blocks.runs[-1, ROW]))
    return float(entries * (vectors.itemsize / 8) ** 3)


def _in_precision(blocks: Blocks, vectors: Floats) -> tuple[Blocks, Floats]:
    """The blocks in the precision of the vectors, and room for one block's entries of a vector."""
    weights = blocks.weights.astype(vectors.dtype, copy=False)
    return blocks._replace(weights=weights), np.empty(vectors.shape[1], vectors.dtype)


def row_of(blocks: Blocks, block: int) -> int:
    """The first row of a block, or the end of the rows."""
    return int(blocks.runs[-1, ROW] if block == blocks.scopes.rows else locate(blocks, block)[0])


def subtract_product(out: Floats, blocks: Blocks, x: Floats, first: int, last: int) -> None:
    """`out -= x Aᵀ`, for the rows of the blocks `first:last`."""
    (blocks, room), x = _in_precision(blocks, x), np.ascontiguousarray(x)
    _subtract.sized(_steps(blocks, x))(out, blocks, x, first, last, room)


def product(blocks: Blocks, x: Floats, constants: Floats | float = 0.0) -> Floats:
    """`x Aᵀ + constants`, formed in the higher of the two precisions and rounded to floats."""
    out = np.empty((len(x), blocks.runs[-1, ROW]), np.result_type(x, blocks.weights))
    out[:] = constants
    subtract_product(out, blocks, np.negative(x, dtype=out.dtype), 0, blocks.scopes.rows)
    return np.ascontiguousarray(out.real)


def terms(blocks: Blocks, x: Floats) -> Floats:
    """The sum of the sizes of the terms in each entry of the product."""
    return product(blocks._replace(weights=np.abs(blocks.weights.real)), np.abs(x.real))


def transposed_product(blocks: Blocks, y: Floats, unknowns: int) -> Floats:
    """`y A`, for floats `y`, in the precision of the blocks."""
    out = np.zeros((len(y), unknowns), blocks.weights.dtype)
    _add_transposed.sized(_steps(blocks, out))(out, blocks, np.ascontiguousarray(y))
    return out


@compiled_in_place
def _subtract(out: Floats, blocks: Blocks, x: Floats, first: int, last: int, room: Floats) -> None:
    (start, columns), runs, row = blocks.scopes, blocks.runs, 0
    for run in range(len(runs) - 1):
        begin, end = max(runs[run, BLOCK], first), min(runs[run + 1, BLOCK], last)
        height, passed = runs[run, HEIGHT], runs[run, HEIGHT] * (1 - runs[run, SHARING])
        origin = runs[run, WEIGHT] - passed * start[runs[run, BLOCK]]
        for side in range(len(x)):
            vector, target, at = x[side], out[side], row
            for block in range(begin, end):
                entry, width = start[block], start[block + 1] - start[block]
                place = origin + passed * entry
                if width >= _DENSE:
                    gathered = window(room, 0, width)
                    for slot in range(width):
                        gathered[slot] = vector[np.uint32(columns[np.uint64(entry + slot)])]
                for _ in range(height):
                    total = target[np.uint64(at)]
                    if width >= _DENSE:
                        total = plus(total, -dot(window(blocks.weights, place, width), gathered))
                    else:
                        for slot in range(width):
                            value = vector[np.uint32(columns[np.uint64(entry + slot)])]
                            weight = blocks.weights[np.uint64(place + slot)]
                            total = multiply_add(total, -weight, value)
                    target[np.uint64(at)] = total
                    place, at = place + width, at + 1
        row += height * max(end - begin, 0)


@compiled_in_place
def _add_transposed(out: Floats, blocks: Blocks, y: Floats) -> None:
    (start, columns), runs = blocks.scopes, blocks.runs
    for run in range(len(runs) - 1):
        height, passed = runs[run, HEIGHT], runs[run, HEIGHT] * (1 - runs[run, SHARING])
        origin = runs[run, WEIGHT] - passed * start[runs[run, BLOCK]]
        for side in range(len(y)):
            vector, target, at = y[side], out[side], runs[run, ROW]
            for block in range(runs[run, BLOCK], runs[run + 1, BLOCK]):
                entry, width = start[block], start[block + 1] - start[block]
                place = origin + passed * entry
                for _ in range(height):
                    factor = vector[np.uint64(at)]
                    for slot in range(width if factor != 0.0 else 0):
                        column = np.uint32(columns[np.uint64(entry + slot)])
                        weight = blocks.weights[np.uint64(place + slot)]
                        target[column] = multiply_add(target[column], factor, weight)
                    place, at = place + width, at + 1


def add_to(vectors: Floats, change: Floats) -> None:
    """`vectors += change`, in the precision of the vectors."""
    flat = np.ascontiguousarray(change, vectors.dtype).ravel()
    _add.sized(len(flat) / 20)(vectors.reshape(-1), flat)


@compiled_in_place
def _add(vector: Floats, change: Floats) -> None:
    add_scaled(vector, 1.0, change)
