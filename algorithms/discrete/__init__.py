"""Kernels for tables: sums, maxima, or a semiring of your own."""

from .kernels import MaxProduct, Semiring, SumProduct

__all__ = ["MaxProduct", "Semiring", "SumProduct"]
