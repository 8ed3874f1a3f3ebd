"""Estimation as the data arrive, and the same for a recorded series in one sweep."""

from .online import Filter
from .recorded import Filtered

__all__ = ["Filter", "Filtered"]
