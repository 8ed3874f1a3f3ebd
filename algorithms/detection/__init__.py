"""Failure detection and isolation: is the model wrong, where, since when, and by how much?"""

from .failures import Failure, isolate, scan
from .fit import Chi2Test, chi2_test, parity_checks
from .readings import (
    BadReading,
    Cleaned,
    Reading,
    critical_readings,
    normalized_residuals,
    remove_bad_readings,
)
from .scans import Finding, Scan

__all__ = [
    "BadReading",
    "Chi2Test",
    "Cleaned",
    "Failure",
    "Finding",
    "Reading",
    "Scan",
    "chi2_test",
    "critical_readings",
    "isolate",
    "normalized_residuals",
    "parity_checks",
    "remove_bad_readings",
    "scan",
]
