"""The ways to factorise a system, in the order in which they are tried."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from ...linalg.double_double import DOUBLE, DOUBLE_DOUBLE
from ...linalg.tolerances import PENALTY, PRECISE_PENALTY, REFITTED_PENALTY
from . import cholesky, qr, selected_inversion, square_roots, two_pass

Eliminate: TypeAlias = Callable[[Any, list[Any]], tuple[Any, Any, Any]]
StepDown: TypeAlias = Callable[[Any, Any, Any], tuple[Any, Any]]


class Method(NamedTuple):
    """A pass up that leaves conditionals, and a pass down to the covariances."""

    name: str
    step_up: Eliminate
    step_down: StepDown
    precision: Any = DOUBLE
    penalty: float = 0.0
    """The weight of exact rows beside noisy ones; 0 if they are substituted instead."""
    means: StepDown | None = None
    """The pass down to the mean, if that is not back substitution."""


CHOLESKY = Method("Cholesky", cholesky.eliminate, selected_inversion.covariances)
QR = Method("QR", qr.eliminate, square_roots.covariances, penalty=PENALTY)
PRECISE_QR = QR._replace(name="double-double QR", precision=DOUBLE_DOUBLE, penalty=PRECISE_PENALTY)
REWEIGHTED_QR = PRECISE_QR._replace(name="double-double QR, reweighted", penalty=REFITTED_PENALTY)


def methods_for(schedule: str, has_hard_rows: bool) -> list[Method]:
    """The methods to try, cheapest first."""
    by_qr = [QR, PRECISE_QR] + [REWEIGHTED_QR] * has_hard_rows
    if schedule == "rts":
        return [CHOLESKY, *by_qr]
    up, down, means = two_pass.eliminate, two_pass.covariances, two_pass.means
    return [Method(f"two-pass {m.name}", up, down, m.precision, m.penalty, means) for m in by_qr]
