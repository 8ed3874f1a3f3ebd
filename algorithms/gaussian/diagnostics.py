"""The report on a solve, and the warning when no method was accurate enough."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xograph._pickles import pickled
from xograph._support.units import bytes_text
from xograph.errors import AccuracyWarning, listing, warn

from .check import Checked

_BLAMED = 3


class Rejection(NamedTuple):
    """A method that was tried, and why it did not answer."""

    method: str
    reason: str


@pickled("diagnostics")
@dataclass(frozen=True, repr=False)
class Diagnostics:
    """How a Gaussian graph was solved, and how accurately. Print it for a summary.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> x = g.variable("x", shape=3)
    >>> g.observe(x, [1, 2, 4], std=1)
    >>> g.observe(x[1:] - x[:-1], 0, std=1e-4)
    >>> report = xo.solve(g).diagnostics
    >>> report.method, [method for method, reason in report.rejected], report.error < 1e-10
    ('QR', ['Cholesky'], True)
    """

    method: str
    """The method that answered."""
    error: float
    """The largest error measured: of a mean in standard deviations, or relative in a variance."""
    condition: float
    """An estimate of the condition number of the noisy rows, whatever the units."""
    rejected: tuple[Rejection, ...]
    """Each method that was tried before, as a pair of its name and the reason."""
    bytes: float
    """The memory that this method was predicted to need, like `Cost.bytes`."""

    def __repr__(self) -> str:
        answer = (
            f"Solved by {self.method} in {bytes_text(self.bytes)}. The measured error is "
            f"{self.error:.1e}, and the condition number about {self.condition:.1e}."
        )
        return "\n".join([answer, *(f"Rejected {name}: {why}." for name, why in self.rejected)])


def rejection(checked: Checked, aim: float) -> Rejection:
    """Why a factor did not pass."""
    reason = f"an error of {checked.error:.1e} in {checked.worst}, where the aim is {aim:.0e}"
    if checked.error == np.inf:
        reason = f"it broke down on {checked.worst}"
    return Rejection(checked.factor.method.name, reason)


@np.errstate(all="ignore")
def warn_inaccurate(checked: Checked, error: float, what: str) -> None:
    """Give the error, and the observations whose terms cancel the most."""
    equations = checked.equations
    blame = np.nan_to_num(checked.cancellation)
    if what == "the exact rows" or not blame.max(initial=0) > 1e4:
        blame[equations.exact_ids] = np.inf
    rows = np.argsort(-blame, kind="stable")[:1000]
    named = dict(equations.named(rows[blame[rows] >= blame.max(initial=0) / 10])[::-1])
    warn(
        f"No method solved this graph accurately: the measured error in {what} is {error:.1e}. "
        f"Most to blame: {listing(list(named.values())[::-1], _BLAMED)}. Look there for rows that "
        "are almost dependent, or for exact dynamics that grow or decay over many steps, and give "
        "them some noise. post.diagnostics shows what was tried.",
        AccuracyWarning,
    )
