"""Ordinary graphs of any size, each with one variable "x"."""

import numpy as np

import xograph as xo


def field(side, seed=0):
    g = xo.Graph()
    x = g.variable("x", shape=(side, side))
    g.observe(x[1:] - x[:-1], 0, std=1), g.observe(x[:, 1:] - x[:, :-1], 0, std=2)
    g.observe(x, np.random.default_rng(seed).standard_normal(x.shape), std=3)
    return g


def chain(steps, dim):
    rng, g = np.random.default_rng(0), xo.Graph()
    x = g.variable("x", shape=steps, dim=dim)
    g.observe(x[1:] - rng.standard_normal((dim, dim)) / dim @ x[:-1], 0, std=1)
    g.observe(x, rng.standard_normal(x.shape), std=1)
    return g


def awkward_field(side, exact=True):
    """A field with a wide row; if `exact`, with exact rows too, of which one is redundant."""
    g = field(side)
    x = g["x"]
    g.observe(x[: side // 2].mean(), 1, std=0.01, name="mean")
    if exact:
        g.constrain(x[0, 1:] - x[0, :-1], 0.25, name="slope")
        g.constrain(x[0, 2] - x[0, 0], 0.5, name="again")
        g.constrain(x.sum(), 3, name="sum")
    return g
