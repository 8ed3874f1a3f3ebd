"""The running totals of an elimination, and the warnings that they lead to."""

from __future__ import annotations

from xograph.errors import AccuracyWarning, warn

from ..linalg.tolerances import FAR_OFF

# Indices into a tally. A filter's window begins with one, so pickles depend on this order.
CHI2, CONFLICTS, LOG_SCALE, SATURATED, LOST_DIGITS, CLOSE_CALLS, OFFSETS = range(7)
TALLY = 7


def warn_of_close_calls(count: float) -> None:
    """Say so if rounding error may have decided a rank."""
    if count:
        warn(
            "Some relations are so nearly dependent that rounding error may have decided their "
            "rank, and the answers may be wrong. Add a prior or some noise, or use xo.solve.",
            AccuracyWarning,
        )


def warn_of_offsets(count: float) -> None:
    """Say so if residuals were the differences of far larger terms."""
    if count:
        warn(
            f"Some values lie over {FAR_OFF:.0e} standard deviations from 0, so rounding error may "
            "show in the answers. Subtract the offset first, or use xo.Filter or xo.solve.",
            AccuracyWarning,
        )
