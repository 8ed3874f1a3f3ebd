"""Failure detection and isolation: is the model wrong, where, since when, and by how much?"""

from .chi2 import chi2_test
from .failures import Failure, isolate, scan
from .parity import parity_checks
from .readings import critical_readings, normalized_residuals, remove_bad_readings

__all__ = [
    "Failure",
    "chi2_test",
    "critical_readings",
    "isolate",
    "normalized_residuals",
    "parity_checks",
    "remove_bad_readings",
    "scan",
]
