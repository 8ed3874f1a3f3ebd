"""Matérn fields, exact interpolation, and regressions on raw map coordinates."""

from functools import partial

import numpy as np

import xograph as xo
from tests.survey.families.family import Family, cube, waves

EAST, NORTH = 500_000, 4_600_000  # metres


def matern(ndim, smoothness, reach, pinned, size, offset, rng):
    shape = cube(size, ndim)
    g = xo.Graph()
    x = xo.models.matern(g, "x", shape, range=reach, std=1, smoothness=smoothness).ravel()
    where = rng.choice(np.arange(1, x.size), max(30, size // 100), replace=False)
    z = offset + waves(shape).ravel()[where] + rng.normal(0, 0.1, len(where))
    g.observe(x[where], z, std=0.1, name="readings")
    if pinned:
        g.constrain(x[0], offset + 1)
    return g


def interpolation(prior, ndim, std, size, offset, rng):
    """At most one point to a cell, at sixteenths of it, so that the weights sum to exactly 1."""
    shape = cube(size, ndim)
    cells = np.argwhere(np.ones(np.subtract(shape, 1)))
    cells = rng.permutation(cells)[: size // (5 if ndim > 1 else 50)]
    points = cells + rng.integers(1, 16, cells.shape) / 16
    g = xo.Graph()
    at = xo.models.interpolate(prior(g, "x", shape, std=1), points)
    g.observe(at, offset + np.sin(points / 9).sum(axis=1), std=std, name="readings")
    return g


def monomials(east, north, degree):
    powers = [(i, total - i) for total in range(degree + 1) for i in range(total + 1)]
    return np.stack([east**i * north**j for i, j in powers], axis=-1)


def trend(degree, extent, size, offset, rng):
    """A polynomial surface, and a random effect for each site, which is read twice."""
    east, north = rng.uniform(0, extent, (2, size))
    g = xo.Graph()
    design = monomials(EAST + east, NORTH + north, degree)
    beta, site = g.variable("beta", design.shape[1]), g.variable("site", size)
    g.observe(site, 0, std=0.5)
    surface = offset + (east - 2 * north + east * north / extent) / extent
    z = surface + rng.normal(0, 0.5, size) + rng.normal(0, 0.1, (2, size))
    g.observe(design @ beta + site, z, std=0.1, name="readings")
    return g


def trend_and_membrane(size, offset, rng):
    """The membrane's level and the intercept cannot be told apart."""
    shape = cube(size, 2)
    east, north = 30.0 * np.indices(shape)
    g = xo.Graph()
    x = xo.models.membrane(g, "x", shape, std=0.25)
    fitted = x + xo.models.covariates(g, "beta", monomials(EAST + east, NORTH + north, 2))
    z = offset + waves(shape) + rng.normal(0, 0.1, shape)
    g.observe(fitted, z, std=0.1, name="readings")
    return g


plate, membrane = xo.models.thin_plate, xo.models.membrane

FAMILIES = [
    Family("matern-1d-long-smooth", partial(matern, 1, 3.5, 3000, False), (400, 10_000)),
    Family("matern-1d-long", partial(matern, 1, 1.5, 30_000, False), (400, 50_000)),
    Family("matern-2d-long", partial(matern, 2, 1, 3000, False), (14**2, 40**2)),
    Family("matern-2d-smooth", partial(matern, 2, 4, 30, False), (12**2, 22**2)),
    Family("matern-2d-long-smooth-pinned", partial(matern, 2, 3, 300, True), (12**2, 28**2)),
    Family("matern-3d-long", partial(matern, 3, 0.5, 1000, False), (5**3, 8**3)),
    Family("interpolation-spline", partial(interpolation, plate, 1, 0), (500, 100_000)),
    Family("interpolation-membrane", partial(interpolation, membrane, 2, 0), (20**2, 64**2)),
    Family("interpolation-plate", partial(interpolation, plate, 2, 0), (16**2, 44**2)),
    Family("interpolation-plate-nearly", partial(interpolation, plate, 2, 1e-6), (14**2, 28**2)),
    Family("regression-plane", partial(trend, 1, 100), (300, 100_000)),
    Family("regression-quadratic", partial(trend, 2, 1000), (300, 10_000)),
    Family("regression-cubic", partial(trend, 3, 10_000), (300, 5000)),
    Family("regression-membrane", trend_and_membrane, (16**2, 40**2)),
]
