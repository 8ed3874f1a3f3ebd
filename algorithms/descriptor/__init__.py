"""Descriptor systems: singular or non-square dynamics, unknown inputs, and non-causal states.

After Nikoukhah, Campbell and Delebecque, "Kalman filtering for general discrete-time linear
systems", and "Derivation of the maximum a posteriori estimate for discrete time descriptor
systems".
"""

from .filtering import Filter
from .pencils import kronecker
from .system import System

__all__ = ["Filter", "System", "kronecker"]
