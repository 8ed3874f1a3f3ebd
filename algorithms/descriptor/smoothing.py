"""A descriptor system and its data, declared as an xo-graph."""

from __future__ import annotations

from typing import Any

import numpy as np

from xograph._support.arrays import Floats
from xograph.graph import Graph

from ..relations.triangle import FREE, SOFT
from .equations import Equations
from .explicit import future_at
from .records import windows
from .rows import side_by_side
from .steps import applied


def declare(system: Equations, readings: Floats, inputs: Floats) -> Graph:
    """The graph whose solution is the maximum-likelihood estimate of all the states."""
    times, (count, states, width) = len(readings), system._sizes
    ahead = future_at(system, inputs, times - 1)
    graph, sensors = Graph(), system._sensors
    x: Any = graph.variable("x", shape=times, dim=states)

    # In the familiar form, the last rows are the sensors, and get an observation of their own.
    rows = slice(-count if sensors and count else None)
    known = windows(inputs, 0, 1, len(system.J) * width)[0]
    start, side = system.K[rows] @ x[0], system.mu + _joined(system.J) @ known
    E, F, G, H, L = (
        _until(matrix, times - 1)[..., rows, :]
        for matrix in (system.E, system.F, system.G, system.H, _joined(system.L))
    )
    steps, sides = E @ x[1:] - F @ x[:-1], applied(L, windows(inputs, 0, times - 1, L.shape[-1]))
    if count and not sensors:
        first = int(system.N is None)
        read = np.where(np.isnan(readings), 0.0, readings)
        sides, side = sides + applied(G, read[1:]), side if first else side + system.N @ read[0]
        missing = np.isnan(readings[first:])
        if missing.any():  # a reading may enter several rows, so it has to become an unknown
            gap = graph.variable("missing", shape=int(missing.sum()))
            unread: Any = gap[np.maximum(missing.cumsum() - 1, 0).reshape(missing.shape)] * missing
            steps = steps - G @ unread[1 - first :]
            start = start if first else start - system.N @ unread[0]

    if start.size:
        graph.observe(start, side[rows], gain=_some_noise(system.M[rows]), name="initial")
    if steps.size:
        graph.observe(steps, sides, gain=_some_noise(H), name="dynamics")
    if count and sensors:
        C, D, gain = (_until(matrix, times) for matrix in sensors)
        direct = applied(D, inputs[:times]) if D.any() else 0.0
        graph.observe(C @ x, readings - direct, gain=_some_noise(gain), name="readings")
    said = ahead.kinds[0] != FREE
    if said.any():
        std = 1.0 * (ahead.kinds[0, said] == SOFT)
        graph.observe(ahead.values[0, said] @ x[-1], ahead.sides[0, said], std=std, name="future")
    return graph


def _joined(lags: Floats) -> Floats:
    return side_by_side(*lags) if len(lags) else np.zeros((lags.shape[-2], 0))


def _until(matrix: Floats, count: int) -> Floats:
    return matrix[:count] if matrix.ndim == 3 else matrix


def _some_noise(gain: Floats) -> Floats:
    return gain if gain.shape[-1] else np.zeros((gain.shape[-2], 1))
