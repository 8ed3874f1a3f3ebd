"""Descriptor systems: singular or non-square dynamics, unknown inputs, and non-causal states.

After Nikoukhah, Campbell and Delebecque, "Kalman filtering for general discrete-time linear
systems", and "Derivation of the maximum a posteriori estimate for discrete time descriptor
systems".
"""

from .filtering import Estimates, Filter
from .generative import Simulation
from .pencils import Kronecker, kronecker
from .report import Finding, Report
from .steady import SteadyState
from .system import System

__all__ = [
    "Estimates",
    "Filter",
    "Finding",
    "Kronecker",
    "Report",
    "Simulation",
    "SteadyState",
    "System",
    "kronecker",
]
