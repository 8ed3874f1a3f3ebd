"""What the families have in common."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Family(NamedTuple):
    name: str
    build: Callable
    """`build(size, offset, rng)` gives a graph, with the data in an observation "readings"."""
    sizes: tuple[int, ...]
    """Roughly how many unknowns. The first is small enough for every run of the tests."""
    fades: bool = False
    """Whether variances shrink geometrically, until the oracle cannot tell them from 0."""
    closed_form: Callable | None = None
    """`closed_form(size, offset, questions)` stands in for the oracle."""

    def offsets(self, size):
        return (0.0, 1e9) if size in (self.sizes[0], self.sizes[-1]) else (1e4, 1e7)


def cube(size, ndim):
    """The shape with equal sides and about `size` cells."""
    return (round(size ** (1 / ndim)),) * ndim


def dyadic(values):
    """Multiples of 2⁻¹⁰, whose sums and differences stay exact beside any of the offsets."""
    return np.round(np.asarray(values) * 1024) / 1024


def waves(shape):
    """A smooth field of size about 1."""
    axes = np.indices(shape)
    return dyadic(sum(np.sin((5 + k) * axis / shape[k] + k) for k, axis in enumerate(axes)))
