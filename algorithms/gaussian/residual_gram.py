"""The inner products of three weighted residuals, in one pass over the rows that stores none."""

from __future__ import annotations

import numpy as np

from xograph._support.arrays import Bools, Floats
from xograph._support.blocks import BLOCK, HEIGHT, ROW, SHARING, WEIGHT, Blocks
from xograph._support.compiling import compiled_in_place
from xograph._support.machine import available_cores
from xograph._support.threads import run_tasks

from ..linalg.dense import dot, window
from ..linalg.double_double import multiply_add, plus
from .factor import Factor

_ENTRIES_PER_TASK = 2e5
_DENSE = 16  # columns; a wider block is worth gathering its entries of the vectors


def residual_gram(factor: Factor, x: Floats) -> Floats:
    """`R Rᵀ`, where the rows of `R` are `W (b - A x₀)`, `-W A x₁` and `-W A x₂`."""
    blocks, rhs, *_ = factor.equations.in_precision(factor.precision)
    scales = factor.weights if factor.penalised else np.zeros(0)
    count, tasks = blocks.scopes.rows, range(int(blocks.entries / _ENTRIES_PER_TASK) + 1)
    add = _add.sized(3 * (blocks.entries + 4 * len(rhs)) * (x.itemsize / 8) ** 3)
    grams = np.zeros((len(tasks), 3, 3))

    def task(index: int) -> None:
        first, last = (count * end // len(tasks) for end in (index, index + 1))
        room = np.empty((3, np.diff(blocks.scopes.start[first : last + 1]).max(initial=0)), x.dtype)
        add(grams[index], blocks, rhs, factor.equations.soft, scales, x, first, last, room)

    if len(tasks) == 1:
        task(0)
    else:
        threads = factor.run.resources.threads or available_cores()
        run_tasks(task, tasks, dict.fromkeys(tasks, ()), threads, brief=len(tasks) < 20)
    upper = grams.sum(axis=0)
    return np.asarray(upper + np.triu(upper, 1).T)


@compiled_in_place
def _add(
    gram: Floats,
    blocks: Blocks,
    rhs: Floats,
    soft: Bools,
    scales: Floats,
    x: Floats,
    first: int,
    last: int,
    room: Floats,
) -> None:
    (start, columns), runs, weights = blocks.scopes, blocks.runs, blocks.weights
    aa = ab = ac = bb = bc = cc = 0.0
    for run in range(len(runs) - 1):
        height, passed = runs[run, HEIGHT], runs[run, HEIGHT] * (1 - runs[run, SHARING])
        origin = runs[run, WEIGHT] - passed * start[runs[run, BLOCK]]
        for block in range(max(runs[run, BLOCK], first), min(runs[run + 1, BLOCK], last)):
            entry, width = start[block], start[block + 1] - start[block]
            top = runs[run, ROW] + (block - runs[run, BLOCK]) * height
            for side in range(3 if width >= _DENSE else 0):
                for slot in range(width):
                    room[side, slot] = x[side, np.uint32(columns[np.uint64(entry + slot)])]
            for line in range(height):
                row, place = np.uint64(top + line), origin + passed * entry + line * width
                scale = scales[row] if len(scales) else 1.0 * soft[row]
                if scale == 0.0:
                    continue
                a, b, c = rhs[row], 0.0 * rhs[row], 0.0 * rhs[row]
                if width >= _DENSE:
                    given = window(weights, place, width)
                    a = plus(a, -dot(given, window(room[0], 0, width)))
                    b = -dot(given, window(room[1], 0, width))
                    c = -dot(given, window(room[2], 0, width))
                for slot in range(0 if width >= _DENSE else width):
                    column = np.uint32(columns[np.uint64(entry + slot)])
                    weight = -weights[np.uint64(place + slot)]
                    a = multiply_add(a, weight, x[0, column])
                    b = multiply_add(b, weight, x[1, column])
                    c = multiply_add(c, weight, x[2, column])
                p, q, r = scale * a.real, scale * b.real, scale * c.real
                aa, ab, ac = aa + p * p, ab + p * q, ac + p * r
                bb, bc, cc = bb + q * q, bc + q * r, cc + r * r
    gram[0, 0], gram[0, 1], gram[0, 2], gram[1, 1], gram[1, 2], gram[2, 2] = aa, ab, ac, bb, bc, cc
