"""Free networks, with noise over eight decades. The offset is the spread of the true values."""

from functools import partial

import numpy as np
from scipy import spatial

import xograph as xo
from tests.survey.families.family import Family, cube, dyadic


def line(size, rng):
    """Each point is tied to the next two."""
    return np.r_[: size - 1, : size - 2], np.r_[1:size, 2:size]


def grid(size, rng):
    cells = np.arange(size).reshape(cube(size, 2))
    return np.append(cells[:-1], cells[:, :-1]), np.append(cells[1:], cells[:, 1:])


def scattered(size, rng):
    """Each point is tied to its three nearest, which leaves some islands."""
    points = rng.random((size, 2))
    nearest = spatial.KDTree(points).query(points, 4)[1]
    return np.repeat(np.arange(size), 3), nearest[:, 1:].ravel()


def noise_levels(count, rng):
    return 10.0 ** rng.uniform(-6, 2, count)


def levelling(layout, exact, size, offset, rng):
    """A share of the differences is exact, so that some loops of them are redundant."""
    a, b = layout(size, rng)
    heights = dyadic((offset + 10) * rng.random(size))
    std = np.where(rng.random(len(a)) < exact, 0.0, noise_levels(len(a), rng))
    g = xo.Graph()
    x = g.variable("x", size)
    z = heights[b] - heights[a] + std * rng.normal(size=len(a))
    g.observe(x[b] - x[a], z, std=std, name="readings")
    return g


def trilateration(size, offset, rng):
    """Linearised distances between points with whole coordinates: free to shift and to turn."""
    shape = cube(size // 2, 2)
    points = np.argwhere(np.ones(shape)) * 100 + rng.integers(-30, 30, (np.prod(shape), 2))
    triangles = spatial.Delaunay(points).simplices
    sides = np.sort(np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=-1), axis=-1)
    a, b = np.unique(sides.reshape(-1, 2), axis=0).T
    moves, std = (offset + 10) * rng.random(points.shape), noise_levels(len(a), rng)

    def stretch(x):
        return ((x[b] - x[a]) * (points[b] - points[a]) / 128).sum(axis=1)

    g = xo.Graph()
    x = g.variable("x", len(points), dim=2)
    g.observe(stretch(x), stretch(moves) + std * rng.normal(size=len(a)), std=std, name="readings")
    return g


FAMILIES = [
    Family("network-line", partial(levelling, line, 0), (300, 5000, 100_000)),
    Family("network-grid", partial(levelling, grid, 0), (16**2, 32**2, 64**2)),
    Family("network-grid-exact-loops", partial(levelling, grid, 0.4), (16**2, 48**2)),
    Family("network-islands", partial(levelling, scattered, 0), (400, 20_000)),
    Family("network-trilateration", trilateration, (2 * 12**2, 2 * 28**2)),
]
