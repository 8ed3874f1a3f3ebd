"""Processes that run down a tree: from coarse scales to fine, or from ancestors to descendants."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xograph._model.covariances import covariance_root
from xograph._support.arrays import Bools, Ints, ShapeLike, as_count, as_finite, as_floats
from xograph.errors import ModelError
from xograph.graph import Graph
from xograph.models.building import (
    building,
    check_size,
    grid_shape,
    matrices,
    matrices_at,
    per_place,
    spread_over,
)
from xograph.variables import Variable


def multiscale(
    g: Graph,
    name: Hashable,
    shape: ShapeLike,
    *,
    std: ArrayLike | None = None,
    cov: ArrayLike | None = None,
    hurst: float = 0.5,
    A: ArrayLike = 1.0,
    dim: int | None = None,
) -> list[Variable]:
    """Declare a pyramid with `child = A parent + detail`: a dyadic tree, a quadtree or an octree.

    Each level halves the axes of the one below, rounding up, until a single root is left, which
    has no prior. The detail `k` levels above the finest is `2^(hurst k)` times the finest, so
    the spectrum falls about as `1 / f^(2 hurst + axes)`.

    Args:
        g: The graph to add to. Each level below the root gets the observation "<its name>.prior".
        name: The name of the finest level. The others are "<name>.0", "<name>.1", ...
        shape: The lengths of the finest level's axes; any, not only powers of two.
        std: Of the finest detail: a number, or one per component.
        cov: Its covariance, in place of `std`, for vector states.
        hurst: How fast the detail grows with scale.
        A: A number, or a matrix for vector states.
        dim: The components of each state; scalars by default.

    Returns:
        The levels, from the root to the finest. Any of them can be observed.

    >>> import xograph as xo
    >>> [level.shape for level in xo.models.multiscale(xo.Graph(), "x", (3, 6), std=1)]
    [(1, 1), (1, 2), (2, 3), (3, 6)]
    """
    with building(g, "multiscale", name):
        finest = grid_shape(shape)
        depth = (max(finest) - 1).bit_length()
        growth = 2.0 ** as_finite(spread_over(hurst, (), "hurst"), "hurst")
        key, noise = _noise(std, cov, dim)
        if noise.ndim > (dim is not None) + (key == "cov"):
            raise ModelError(
                f"{key} has shape {noise.shape}, but is shared by all the nodes of a level. "
                "For noise that varies by node, use tree_process."
            )
        if key == "cov" and noise.shape == (dim, dim):  # scaling would hide its precision
            key, noise = "gain", covariance_root(as_finite(noise, "cov"), "cov")
        gain = matrices_at((), A, dim or 1, dim or 1, "A")
        shapes = [[((length - 1) >> up) + 1 for length in finest] for up in range(depth, -1, -1)]
        unknowns, each = sum(map(math.prod, shapes)) * int(dim or 1), 8.5 + 5 / (dim or 1)
        check_size(unknowns, f"A pyramid on shape {finest}", "Use a coarser one.", each)
        levels: list[Variable] = []
        for level, here in enumerate(shapes):
            levels.append(g.variable(name if level == depth else f"{name}.{level}", here, dim))
            if level:
                parents = levels[-2][np.ix_(*(np.arange(length) // 2 for length in here))]
                detail = levels[-1] - (parents * gain[0, 0] if dim is None else parents @ gain.T)
                scale = growth ** ((depth - level) * (2 if key == "cov" else 1))
                g.observe(detail, 0, name=f"{levels[-1].name}.prior", **{key: noise * scale})
    return levels


def tree_process(
    g: Graph,
    name: Hashable,
    parent: ArrayLike,
    *,
    std: ArrayLike | None = None,
    cov: ArrayLike | None = None,
    A: ArrayLike = 1.0,
    dim: int | None = None,
) -> Variable:
    """Declare `x[i] = A[i] x[parent[i]] + noise[i]` on any tree or forest.

    A root has the parent -1 and no prior. `A` and `std` or `cov` are shared, or given for each
    node along a first axis; a root's entries are not used. With vector states, `std` broadcasts
    to `(nodes, dim)`. The observation is named "<name>.prior".

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> x = xo.models.tree_process(g, "x", [-1, 0, 0], std=[0, 1, 2])
    >>> g.constrain(x[1:], [0, 10])
    >>> print(xo.solve(g).mean(x[0]).round(6))
    2.0
    """
    with building(g, "tree_process", name):
        parents = _parents(parent)
        count, children = len(parents), parents >= 0
        key, noise = _noise(std, cov, dim)
        x = g.variable(name, count, dim)
        above: Any = x[parents[children]]
        if dim is None:
            above = above * as_finite(spread_over(A, (count,), "A")[children], "A")
        else:
            above = _of_children(as_floats(A, "A"), dim, children, "A") @ above
        if key == "cov":
            noise = _of_children(noise, x.shape[-1], children, "cov")
        elif noise.ndim:
            noise = spread_over(noise, x.shape, "std")[children]
        g.observe(x[children] - above, 0, name=f"{name}.prior", **{key: noise})
    return x


def _noise(std: Any, cov: Any, dim: int | None) -> tuple[str, Any]:
    if dim is not None:
        as_count(dim, 1, "dim")
    if (std is None) == (cov is None) or (dim is None and std is None):
        raise ModelError("Give std; or, for vector states with dim, either std or cov.")
    return ("std", as_floats(std, "std")) if cov is None else ("cov", as_floats(cov, "cov"))


def _of_children(stack: Any, dim: int, children: Bools, what: str) -> Any:
    if stack.ndim > 2:
        per_place(stack, children.shape, what)
        stack = np.broadcast_to(stack, children.shape + stack.shape[1:])[children]
    return matrices(stack, dim, dim, what)


def _parents(parent: Any) -> Ints:
    values = as_finite(parent, "parent")
    if values.ndim != 1 or ((values < -1) | (values >= values.size) | (values % 1 != 0)).any():
        raise ModelError("parent must list the index of each node's parent, or -1 for a root.")
    ancestors = np.append(values, -1).astype(np.int32)
    for _ in range(len(values).bit_length()):
        ancestors = ancestors[ancestors]
    if (ancestors >= 0).any():
        raise ModelError(f"Node {ancestors.max()} is its own ancestor. A root's parent is -1.")
    return values.astype(np.int32)
