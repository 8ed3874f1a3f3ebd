"""A descriptor system and its data, declared as an xo-graph."""

from __future__ import annotations

from typing import Any

import numpy as np

from xograph._model.noise import decorrelate
from xograph._support.arrays import Floats
from xograph.expression import Expression
from xograph.graph import Graph

from ..relations.whitening import FREE, SOFT
from .equations import GeneralForm
from .explicit import future_at
from .records import windows
from .rows import side_by_side
from .steps import applied


def declare(system: GeneralForm, readings: Floats, inputs: Floats) -> Graph:
    """The graph whose solution is the maximum-likelihood estimate of all the states."""
    times, (count, states, width) = len(readings), system.sizes
    ahead = future_at(system, inputs, times - 1)
    graph, sensors = Graph(), system.sensors
    x: Any = graph.variable("x", shape=times, dim=states)

    # In the familiar form, the last rows are the sensors, and get an observation of their own.
    rows = slice(-count if sensors and count else None)
    known, J = windows(inputs, 0, 1, len(system.J) * width), _joined(system.J)
    start, first_side = system.K[rows] @ x[0], _terms(system.mu) + _products(J, known)[:, 0]
    E, F, G, H, L = (
        _until(matrix, times - 1)[..., rows, :]
        for matrix in (system.E, system.F, system.G, system.H, _joined(system.L))
    )
    steps, sides = E @ x[1:] - F @ x[:-1], _products(L, windows(inputs, 0, times - 1, L.shape[-1]))
    if count and not sensors:
        first = int(system.N is None)
        read = np.where(np.isnan(readings), 0.0, readings)
        sides = sides + _products(G, read[1:])
        if system.N is not None:
            first_side = first_side + _products(system.N, read[:1])[:, 0]
        missing = np.isnan(readings[first:])
        if missing.any():  # a reading may enter several rows, so it has to become an unknown
            gap = graph.variable("missing", shape=int(missing.sum()))
            unread: Any = gap[np.maximum(missing.cumsum() - 1, 0).reshape(missing.shape)] * missing
            steps = steps - G @ unread[1 - first :]
            start = start if first else start - system.N @ unread[0]

    if start.size:
        _observe(graph, "initial", start, first_side[:, rows], system.M[rows])
    if steps.size:
        _observe(graph, "dynamics", steps, sides, H)
    if count and sensors:
        C, D, gain = (_until(matrix, times) for matrix in sensors)
        direct = _products(-D, inputs[:times]) if D.any() else 0.0
        _observe(graph, "readings", C @ x, _terms(readings) + direct, gain)
    said = ahead.kinds[0] != FREE
    if said.any():
        soft = ahead.kinds[0, said] == SOFT
        sides = np.array([ahead.sides[0, said], np.abs(ahead.side_errors[0, said]) * ~soft])
        constant, z = _apart(sides)
        graph.observe(ahead.values[0, said] @ x[-1] + constant, z, std=1.0 * soft, name="future")
    return graph


# A right-hand side goes with the summed sizes of its terms: the two are stacked on a first axis.


def _terms(values: Floats) -> Floats:
    return np.array([values, np.abs(values)])


def _products(matrix: Floats, vectors: Floats) -> Floats:
    return np.array([applied(matrix, vectors), applied(np.abs(matrix), np.abs(vectors))])


def _apart(sides: Floats) -> tuple[Floats, Floats]:
    """A constant and a reading whose difference is the side, and which are as large as its terms.

    The solver judges an exact row by the terms that it is shown. Given their sum alone, it would
    take the rounding error of terms that cancel for a contradiction.
    """
    side, sizes = sides
    cancelled = np.nan_to_num(np.copysign(np.maximum(sizes - np.abs(side), 0.0) / 2, side))
    return cancelled, side + cancelled


def _observe(graph: Graph, name: str, e: Expression, sides: Floats, gain: Floats) -> None:
    gain = gain if gain.shape[-1] else np.zeros((gain.shape[-2], 1))
    constant, z = _apart(sides)
    if constant.any() and (decorrelate(gain)[1] == 0).any():
        graph.observe(e + constant, z, gain=gain, name=name)
    else:
        graph.observe(e, sides[0], gain=gain, name=name)


def _joined(lags: Floats) -> Floats:
    return side_by_side(*lags) if len(lags) else np.zeros((lags.shape[-2], 0))


def _until(matrix: Floats, count: int) -> Floats:
    return matrix[:count] if matrix.ndim == 3 else matrix
