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
