"""Descriptor systems that are pinned down at their boundary, in one index and in two.

These are Examples 3 and 4 of Nikoukhah, Taylor, Levy and Willsky, "Graph structure and recursive
estimation of noisy linear relations". Throughout, `u` is white and standard normal, a number
stands for a multiple of the identity, and a matrix may be a stack with one for each relation.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xograph._support.arrays import Bools, Floats, Shape, ShapeLike, as_count, as_finite, as_floats
from xograph.errors import ModelError
from xograph.expression import Expression, unwrapped
from xograph.graph import Graph
from xograph.models.building import (
    building,
    coefficients,
    grid_shape,
    hold,
    matrices,
    matrices_at,
    spread_over,
)
from xograph.variables import Variable


def two_point_boundary(
    g: Graph,
    name: Hashable,
    length: int,
    *,
    A: ArrayLike,
    B: ArrayLike,
    V0: ArrayLike,
    VN: ArrayLike,
    E: ArrayLike = 1.0,
    value: ArrayLike = 0.0,
    G: ArrayLike = 0.0,
    y: ArrayLike | None = None,
    C: ArrayLike = 1.0,
    D: ArrayLike | None = None,
) -> Variable:
    """Declare `E x[k+1] = A x[k] + B u[k]`, with `value = V0 x[0] + VN x[-1] + G noise`.

    Returns the states, of shape `(length, n)`. `y`, of shape `(length - 1, m)`, adds the
    readings `y[k] = C x[k+1] + D u[k]`; readings with noise of their own need only `g.observe`.
    The observations are "<name>.dynamics", "<name>.boundary" and "<name>.readings".

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> x = xo.models.two_point_boundary(g, "x", 3, A=1, B=1, V0=1, VN=1, value=6)
    >>> xo.solve(g).mean(x).round(6).tolist()
    [[3.0], [3.0], [3.0]]
    """
    with building(g, "two_point_boundary", name):
        x = g.variable(name, as_count(length, 2, "length"), _dimension(B, A=A, E=E, V0=V0, VN=VN))
        ends = _sum({"V0": (V0, x[0]), "VN": (VN, x[-1])})
        gain = matrices(G, len(ends), None, "G")
        target = as_finite(spread_over(value, ends.shape, "value"), "value")
        g.observe(ends - target, 0, gain=gain, name=f"{name}.boundary")
        _drive(g, name, _sum({"E": (E, x[1:]), "A": (A, -x[:-1])}), B, x[1:], y, C, D)
    return x


def descriptor_2d(
    g: Graph,
    name: Hashable,
    shape: ShapeLike,
    *,
    A0: ArrayLike,
    A1: ArrayLike,
    A2: ArrayLike,
    A3: ArrayLike,
    B: ArrayLike,
    edge: ArrayLike | None = None,
    y: ArrayLike | None = None,
    C: ArrayLike = 1.0,
    D: ArrayLike | None = None,
) -> Variable:
    """Declare `A0 x[i+1,j+1] + A1 x[i,j+1] + A2 x[i+1,j] + A3 x[i,j] = B u[i,j]`.

    Returns the states, of shape `(*shape, n)`. The matrices may be singular or rectangular.
    `edge` fixes the outermost states exactly: it broadcasts to the states' shape, and NaN frees
    a component. `y`, with one row and one column fewer than the grid, adds the readings
    `y[i,j] = C x[i,j] + D u[i,j]`; readings with noise of their own need only `g.observe`.
    The observations are "<name>.dynamics", "<name>.edge" and "<name>.readings".

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> x = xo.models.descriptor_2d(g, "x", (3, 3), A0=1, A1=-1, A2=-1, A3=1, B=1, edge=0)
    >>> print(xo.solve(g).var(x[1, 1, 0]).round(6))
    0.25
    """
    with building(g, "descriptor_2d", name):
        x = g.variable(name, _plane(shape), _dimension(B, A0=A0, A1=A1, A2=A2, A3=A3))
        corners = {"A0": (A0, x[1:, 1:]), "A1": (A1, x[:-1, 1:]), "A2": (A2, x[1:, :-1])}
        _drive(g, name, _sum({**corners, "A3": (A3, x[:-1, :-1])}), B, x[:-1, :-1], y, C, D)
        _fix(g, name, x, edge, _outermost(x.shape, [0, -1]))
    return x


def roesser(
    g: Graph,
    name: Hashable,
    shape: ShapeLike,
    *,
    A: ArrayLike,
    B: ArrayLike,
    split: int,
    edge: ArrayLike | None = 0.0,
) -> Variable:
    """Declare Roesser's model `[h[i+1,j]; v[i,j+1]] = A [h[i,j]; v[i,j]] + B u[i,j]`.

    `h` is the first `split` components of the state, and `v` the rest. `edge` fixes `h` on the
    first row and `v` on the first column, as in `descriptor_2d`.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> x = xo.models.roesser(g, "x", (3, 3), A=[[2, 0], [0, 3]], B=1, split=1, edge=1)
    >>> xo.solve(g).mean(x[2, 2]).round(6).tolist()
    [4.0, 9.0]
    """
    with building(g, "roesser", name):
        x = g.variable(name, _plane(shape), n := _dimension(B, A=A))
        if as_count(split, 0, "split") > n:
            raise ModelError(f"split is {split}, but the state has only {n} components.")
        i, j, k = np.indices(x.shape, sparse=True)
        down = k < split
        rows, columns = i + down, j + ~down
        beyond = (rows == x.shape[0]) | (columns == x.shape[1])
        following = x[np.where(beyond, i, rows), np.where(beyond, j, columns), k]
        relations = following - _sum({"A": (A, x)}, n)
        gain = matrices_at(x.shape[:-1], B, n, None, "B")
        g.observe(relations, np.where(beyond, np.nan, 0.0), gain=gain, name=f"{name}.dynamics")
        _fix(g, name, x, edge, np.where(down, i == 0, j == 0))
    return x


def fornasini_marchesini(
    g: Graph,
    name: Hashable,
    shape: ShapeLike,
    *,
    A1: ArrayLike,
    A2: ArrayLike,
    B: ArrayLike,
    A3: ArrayLike = 0.0,
    edge: ArrayLike | None = 0.0,
) -> Variable:
    """Declare `x[i+1,j+1] = A1 x[i,j+1] + A2 x[i+1,j] + A3 x[i,j] + B u[i,j]`.

    `edge` fixes the first row and the first column, as in `descriptor_2d`.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> x = xo.models.fornasini_marchesini(g, "x", (3, 4), A1=1, A2=1, B=1, edge=1)
    >>> xo.solve(g).mean(x[2, :, 0]).round(6).tolist()  # Pascal's triangle
    [1.0, 3.0, 6.0, 10.0]
    """
    with building(g, "fornasini_marchesini", name):
        x = g.variable(name, _plane(shape), n := _dimension(B, A1=A1, A2=A2, A3=A3))
        earlier = {"A1": (A1, x[:-1, 1:]), "A2": (A2, x[1:, :-1]), "A3": (A3, x[:-1, :-1])}
        _drive(g, name, x[1:, 1:] - _sum(earlier, n), B)
        _fix(g, name, x, edge, _outermost(x.shape, [0]))
    return x


def nearest_neighbour(
    g: Graph,
    name: Hashable,
    shape: ShapeLike,
    *,
    up: ArrayLike,
    down: ArrayLike,
    left: ArrayLike,
    right: ArrayLike,
    B: ArrayLike,
    edge: ArrayLike | None = 0.0,
) -> Variable:
    """Declare `x[i,j] = up x[i-1,j] + down x[i+1,j] + left x[i,j-1] + right x[i,j+1] + B u[i,j]`.

    It holds at the inner cells, and `edge` fixes the outermost, as in `descriptor_2d`.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> x = xo.models.nearest_neighbour(g, "x", (3, 3), up=1, down=2, left=3, right=4, B=1, edge=1)
    >>> print(xo.solve(g).mean(x[1, 1, 0]).round(6))
    10.0
    """
    with building(g, "nearest_neighbour", name):
        n = _dimension(B, up=up, down=down, left=left, right=right)
        x = g.variable(name, _plane(shape), n)
        around = {"up": (up, x[:-2, 1:-1]), "down": (down, x[2:, 1:-1])}
        around |= {"left": (left, x[1:-1, :-2]), "right": (right, x[1:-1, 2:])}
        _drive(g, name, x[1:-1, 1:-1] - _sum(around, n), B)
        _fix(g, name, x, edge, _outermost(x.shape, [0, -1]))
    return x


def _plane(shape: Any) -> Shape:
    plane = grid_shape(shape)
    if len(plane) != 2 or min(plane) < 2:
        raise ModelError(f"shape must be two lengths of at least 2, not {shape!r}.")
    return plane


def _dimension(B: Any, **on_state: Any) -> int:
    """The components of the state: the columns of what acts on it, or else the rows of `B`."""
    shapes = [as_finite(matrix, what).shape for what, matrix in on_state.items()]
    gain = as_finite(B, "B").shape
    found = [shape[-1] for shape in shapes if len(shape) > 1]
    return int(found[0] if found else gain[-2:][0] if gain else 1)


def _zero_as(shape: Shape, matrix: Floats) -> Floats:
    """The number 0 suits any shape."""
    return matrix if matrix.ndim or matrix else np.zeros(shape)


def _sum(terms: Mapping[str, tuple[Any, Expression]], rows: int | None = None) -> Expression:
    """`Σ matrix @ states`, where all the matrices have one height."""
    given = {what: coefficients(matrix, what) for what, (matrix, _) in terms.items()}
    heights = [matrix.shape[-2] for matrix in given.values() if matrix.ndim > 1]
    total: Any = 0
    for what, (_, x) in terms.items():
        height = rows or (heights[0] if heights else x.shape[-1])
        matrix = _zero_as((height, x.shape[-1]), given[what])
        total = total + matrices_at(x.shape[:-1], matrix, height, x.shape[-1], what) @ x
    assert isinstance(total, Expression)
    return total


def _drive(
    g: Graph,
    name: Hashable,
    relations: Expression,
    B: Any,
    read: Expression | None = None,
    y: Any = None,
    C: Any = None,
    D: Any = None,
) -> None:
    """Declare `relations = B u`, and `y = C read + D u`."""
    places = relations.shape[:-1]
    B = matrices_at(places, B, relations.shape[-1], None, "B")
    if (y is None) != (D is None):
        raise ModelError("Readings need both y and D. Use D=0 for exact ones.")
    if read is None or y is None:
        g.observe(relations, 0, gain=B, name=f"{name}.dynamics")
        return
    y = as_floats(y, "y")
    y = y[..., None] if y.shape == places else y
    if y.shape[:-1] != places:
        raise ModelError(f"y has shape {y.shape}, but needs {places} and then its components.")
    seen = _sum({"C": (C, read)}, y.shape[-1])
    size = (y.shape[-1], B.shape[-1])
    D = matrices_at(places, _zero_as(size, as_finite(D, "D")), *size, "D")
    if (B @ D.swapaxes(-1, -2)).any():  # they share noise, which becomes an unknown
        u = g.variable(f"{name}.noise", places, B.shape[-1])
        g.observe(u, 0, std=1.0, name=f"{name}.noise.prior")
        relations, seen, B, D = relations - B @ u, seen + D @ u, 0.0, 0.0
    g.observe(relations, 0, gain=B, name=f"{name}.dynamics")
    g.observe(seen, y, gain=D, name=f"{name}.readings")


def _outermost(shape: Shape, sides: list[int]) -> Bools:
    marked = np.zeros(shape, bool)
    marked[sides] = marked[:, sides] = True
    return marked


def _fix(g: Graph, name: Hashable, x: Variable, edge: Any, where: Bools) -> None:
    edge = unwrapped(edge)
    edge = edge if isinstance(edge, Expression) else as_floats(edge, "edge")
    if x.dim == 1 and edge.shape == x.shape[:-1]:
        edge = edge[..., None]
    hold(g, f"{name}.edge", x, edge, np.broadcast_to(where, x.shape))
