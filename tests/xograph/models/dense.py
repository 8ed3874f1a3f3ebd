"""The matrices of a graph, found by asking it, to compare with ones written out by hand."""

import numpy as np


def matrix_of(g, e):
    """The coefficients of an expression, one row per element."""
    return e._rows().to_scipy(g._unknowns).toarray()


def precision(g, name):
    """`Aᵀ R⁻¹ A` of an observation with independent noise."""
    block = g._observation(name)
    std = np.broadcast_to(block.noise.scale, block.expression.shape).reshape(-1, 1)
    white = matrix_of(g, block.expression) / std
    return white.T @ white
