"""Kernels for graphs with both discrete and continuous unknowns."""

from .kernels import GaussianSum, HybridMAP

__all__ = ["GaussianSum", "HybridMAP"]
