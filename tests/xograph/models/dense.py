"""The matrices of a graph, found by asking it, to compare with ones written out by hand."""

import numpy as np

from xograph.expression import affine_of
from xograph.graph import model_of


def matrix_of(g, e):
    """The coefficients of an expression, one row per element."""
    return affine_of(e).rows().to_scipy(model_of(g).unknowns).toarray()


def precision(g, name):
    """`Aᵀ R⁻¹ A` of an observation with independent noise."""
    block = model_of(g).observation(name)
    std = np.broadcast_to(block.noise.scale, block.expression.shape).reshape(-1, 1)
    white = matrix_of(g, block.expression) / std
    return white.T @ white
