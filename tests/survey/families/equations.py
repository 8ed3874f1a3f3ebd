"""Partial differential equations, exact or nearly so. Time, if there is any, is the first axis."""

import math
from functools import partial, reduce

import numpy as np

import xograph as xo
from tests.survey.families.family import Family, cube, waves
from tests.survey.oracle import Answer

INNER = slice(1, -1)


def laplacian(u, axes):
    """Of an array or an expression, at the cells that are inner along `axes`."""
    total = 0
    for axis in axes:
        inner = tuple(INNER if k in axes and k != axis else slice(None) for k in range(u.ndim))
        total = total + np.diff(u[inner], 2, axis=axis)
    return total


def inner_in_space(u):
    return u[(slice(None), *[INNER] * (u.ndim - 1))]


def elliptic(u):
    return laplacian(u, range(u.ndim))


def parabolic(u):
    return np.diff(inner_in_space(u), axis=0) - laplacian(u[:-1], range(1, u.ndim)) * 0.1875


def hyperbolic(u):
    return np.diff(inner_in_space(u), 2, axis=0) - laplacian(u[INNER], range(1, u.ndim)) * 0.375


# The steps that each equation determines, given the rest.
DETERMINED = {elliptic: INNER, parabolic: slice(1, None), hyperbolic: slice(2, None)}


def edge_of(operator, shape):
    edge = np.ones(shape, bool)
    inner_in_space(edge)[DETERMINED[operator]] = False
    return edge


def equation(operator, ndim, edge, std, size, offset, rng):
    """An "unknown" edge has many readings to find it from; an "open" one has far too few."""
    shape = cube(size, ndim)
    field, rim = offset + waves(shape), edge_of(operator, shape)
    g = xo.Graph()
    u = g.variable("u", shape)
    g.observe(operator(u), operator(field), std=std)
    if edge == "known":
        g.constrain(u[rim], field[rim])
    elif edge == "uncertain":
        g.observe(u[rim], field[rim] + rng.normal(size=rim.sum()), std=1)
    count = 2 * field.size // 3 if edge == "unknown" else 20
    where = rng.choice(field.size, count, replace=False)
    z = field.ravel()[where] + rng.normal(0, 0.1, count)
    g.observe(u.ravel()[where], z, std=0.1, name="readings")
    return g


def periodic(size, offset, rng):
    """One exact row is redundant, and only the readings give the level."""
    shape = cube(size, 2)
    field = offset + waves(shape)

    def operator(u):
        return sum(np.roll(u, step, axis) for step in (1, -1) for axis in (0, 1)) - 4 * u

    g = xo.Graph()
    u = g.variable("u", shape)
    g.constrain(operator(u), operator(field))
    g.observe(u[0, :5], field[0, :5] + rng.normal(size=5), std=1, name="readings")
    return g


def poisson(ndim, std, size, offset, rng):
    """A known edge and no readings, so that sines diagonalise it at any size."""
    shape = cube(size, ndim)
    field, rim = offset + waves(shape), edge_of(elliptic, shape)
    g = xo.Graph()
    u = g.variable("u", shape)
    g.observe(elliptic(u), elliptic(field), std=std)
    g.constrain(u[rim], field[rim])
    return g


def poisson_answer(ndim, std, size, offset, questions):
    """The source was made from the mean, exactly. The variances are sums of positive terms."""
    shape = cube(size, ndim)
    side, modes = shape[0] - 1, np.arange(1, shape[0] - 1)
    sines = np.pad(np.sin(np.pi * np.outer(modes, modes) / side), [(1, 1), (0, 0)])
    sines *= np.sqrt(2 / side)
    eigenvalues = reduce(np.add.outer, [4 * np.sin(np.pi * modes / (2 * side)) ** 2] * ndim)

    def along_each_axis(matrix, array):
        for _ in range(ndim):
            array = np.tensordot(array, matrix, (0, 1))
        return array

    mean = (offset + waves(shape)).ravel()
    var = along_each_axis(sines**2, (std / eigenvalues) ** 2).ravel()
    functions = questions.functions.toarray().reshape(-1, *shape)
    roots = np.array([(along_each_axis(sines.T, f) * std / eigenvalues).ravel() for f in functions])
    cov, joint, none = roots @ roots.T, slice(questions.joint), np.zeros(0)
    sums = np.array([math.fsum(f.ravel() * mean) for f in functions])  # rounded once, not n times
    moments = mean, var, sums, np.diag(cov), cov[joint, joint]
    return Answer(*moments, none, none, 0.0, 0, 0, 0, -np.log(eigenvalues).sum())


# The oracle has time for only a few of these.
LARGER = {
    "elliptic-2d-uncertain-exact": (48**2,),
    "elliptic-3d-uncertain-exact": (12**3,),
    "parabolic-2d-uncertain-exact": (56**2,),
    "parabolic-2d-unknown-exact": (40**2,),
    "hyperbolic-2d-uncertain-exact": (40**2,),
}


def _families():
    for operator in DETERMINED:
        for edge in ("known", "uncertain", "unknown"):
            for ndim, std, sizes in [
                (2, 0, (16**2, 26**2)),
                (2, 1e-8, (14**2, 24**2)),
                (3, 0, (6**3, 8**3)),
                (3, 1e-8, (6**3,)),
            ]:
                name = f"{operator.__name__}-{ndim}d-{edge}-{'nearly' if std else 'exact'}"
                sizes += LARGER.get(name, ())
                yield Family(name, partial(equation, operator, ndim, edge, std), sizes)
        name = f"{operator.__name__}-2d-open-exact"
        yield Family(name, partial(equation, operator, 2, "open", 0), (14**2, 24**2, 36**2))
    yield Family("elliptic-2d-periodic-exact", periodic, (12**2, 24**2))
    for ndim, std, sizes in [
        (2, 0, (20**2, 128**2, 316**2)),
        (2, 1e-8, (20**2, 316**2)),
        (3, 0, (7**3, 24**3)),
    ]:
        name = f"poisson-{ndim}d-{'nearly' if std else 'exact'}"
        answer = partial(poisson_answer, ndim, std)
        yield Family(name, partial(poisson, ndim, std), sizes, closed_form=answer)


FAMILIES = list(_families())
