"""Estimation as the data arrive, and the same for a recorded series in one pass."""

from .online import Filter

__all__ = ["Filter"]
