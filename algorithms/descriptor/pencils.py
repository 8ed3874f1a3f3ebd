"""The Kronecker structure of a matrix pencil, by Van Dooren's staircase reduction and QZ.

See Van Dooren, "The computation of Kronecker's canonical form of a singular pencil", and Ward,
"Balancing the generalized eigenvalue problem".
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from xograph._pickles import pickled
from xograph._support.arrays import Floats, as_finite
from xograph.errors import ModelError, listing, warn

from ..linalg.tolerances import CLOSE_SINGULAR_VALUE, FIRST_STAIR, LAST_STAIR, STAIR_GROWTH


@pickled("close call")
class CloseCall(NamedTuple):
    """A singular value near the tolerance that judged it; both are relative to the matrix norm."""

    value: float
    tolerance: float

    def __str__(self) -> str:
        verdict = "kept" if self.value > self.tolerance else "taken as zero"
        return f"{self.value:.1e} was {verdict} at the tolerance {self.tolerance:.1e}"


@pickled("kronecker")
@dataclass(frozen=True, eq=False, repr=False)
class Kronecker:
    """The structure of `zE − F`, and orthogonal `Q`, `Z` that show it.

    `Qᵀ (zE − F) Z = zS − T` is block upper triangular. Its diagonal blocks are, in order, the
    "right", "infinite", "finite" and "left" parts; `blocks` gives the rows and columns of each.
    """

    right_indices: list[int]
    """ε for each ε × (ε + 1) block, ascending: an unknown that the equations leave free."""
    infinite_blocks: list[int]
    """The size of each nilpotent block, ascending: algebraic equations."""
    finite_eigenvalues: Floats
    """Complex and sorted, each as often as it is repeated: the modes of the dynamics."""
    left_indices: list[int]
    """η for each (η + 1) × η block, ascending: an equation too many."""
    Q: Floats
    Z: Floats
    S: Floats
    T: Floats
    blocks: dict[str, tuple[slice, slice]]
    residual: float
    """How far `E` and `F` were moved to have this structure exactly, relative to their norms."""
    close_calls: list[CloseCall]
    """The rank decisions that a slightly different tolerance would have changed."""

    @property
    def regular(self) -> bool:
        """Whether the pencil is square, with a determinant that is not zero for every `z`."""
        return not (self.right_indices or self.left_indices)

    @property
    def index(self) -> int:
        """The size of the largest nilpotent block, or 0."""
        return max(self.infinite_blocks, default=0)

    def __repr__(self) -> str:
        values = listing(map(number_text, self.finite_eigenvalues), 6)
        calls = f", {len(self.close_calls)} close calls" if self.close_calls else ""
        return (
            f"<Kronecker {len(self.Q)} × {len(self.Z)}: right {self.right_indices}, infinite "
            f"{self.infinite_blocks}, finite [{values}], left {self.left_indices}{calls}>"
        )


def kronecker(E: ArrayLike, F: ArrayLike, *, tolerance: float | None = None) -> Kronecker:
    """The Kronecker structure of the pencil `zE − F`, which may have any shape and rank.

    A singular value counts as zero below `tolerance` times the norm of its matrix. By default that
    is 1e-12 at first, and rises to at most 1e-7 as each stair magnifies the rounding errors of
    those before. A decision within a factor of 30 of its tolerance is listed in `close_calls`, and
    gives a `numpy.exceptions.RankWarning`.

    >>> kronecker([[1, 0, 0], [0, 0, 1], [0, 0, 0]], [[0.5, 0, 0], [0, 1, 0], [0, 0, 1]])
    <Kronecker 3 × 3: right [], infinite [2], finite [0.5], left []>
    """
    E, F = as_finite(E, "E"), as_finite(F, "F")
    if E.ndim != 2 or E.shape != F.shape:
        raise ModelError(f"E and F must be matrices of one shape, not {E.shape} and {F.shape}.")
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 <= tolerance < 1):
        raise ModelError(f"tolerance must be a number from 0 to below 1, not {tolerance!r}.")
    found = structure(E, F, tolerance)
    if found.close_calls or found.residual > CLOSE_SINGULAR_VALUE * max(tolerance or 0, LAST_STAIR):
        reasons = [f"the singular value {call}" for call in found.close_calls[:1]]
        reasons.append(f"the residual is {found.residual:.1e}")
        warn(
            f"The structure of this pencil is in doubt: {', and '.join(reasons)}. "
            "Rescale its rows and columns, or choose tolerance.",
            np.exceptions.RankWarning,
        )
    return found


def structure(E: Floats, F: Floats, tolerance: float | None = None) -> Kronecker:
    """`kronecker`, without its checks and its warning."""
    height, width = E.shape
    norms = [float(scipy.linalg.svdvals(M).max(initial=0)) or 1.0 for M in (E, F)]
    form = _Form(E / norms[0], F / norms[1], np.eye(height), np.eye(width))
    judge = _Judge(tolerance)

    stairs = _staircase(form, (0, 0), (height, width), judge.rank, judge.rank)
    right = _minimal_indices(stairs)
    following = [nullity for nullity, _ in stairs[1:]] + [0]
    infinite = _repeated([s[1] - n for s, n in zip(stairs, following, strict=False)], first=1)
    finite_from = (sum(rank for _, rank in stairs), sum(nullity for nullity, _ in stairs))

    # What remains has an E of full column rank, so only F is judged.
    rest = (width - finite_from[1], height - finite_from[0])
    left = _minimal_indices(_staircase(form.mirrored(), (0, 0), rest, len, judge.rank))
    finite_to = (height - sum(left) - len(left), width - sum(left))

    # The sizes are now known. With E and F swapped, a staircase takes the right blocks alone.
    infinite_from = (sum(right), sum(right) + len(right))
    if right and infinite:
        ranks = _dictated([sum(e > i for e in right) for i in range(max(right) + 1)])
        _staircase(form.swapped(), (0, 0), finite_from, len, ranks)
        ranks = _dictated([sum(max(s - i - 1, 0) for s in infinite) for i in range(max(infinite))])
        _staircase(form, infinite_from, finite_from, ranks, len)

    corners = [(0, 0), infinite_from, finite_from, finite_to, (height, width)]
    blocks = {
        name: (slice(corners[i][0], corners[i + 1][0]), slice(corners[i][1], corners[i + 1][1]))
        for i, name in enumerate(["right", "infinite", "finite", "left"])
    }
    eigenvalues = _schur(form, *blocks["finite"]) * (norms[1] / norms[0])
    S, T, Q, Z = form
    moved = np.linalg.norm(Q @ S @ Z.T - E / norms[0]), np.linalg.norm(Q @ T @ Z.T - F / norms[1])
    return Kronecker(
        *(right, infinite, np.sort(eigenvalues), left, Q, Z, S * norms[0], T * norms[1]),
        blocks=blocks,
        residual=float(max(moved)),
        close_calls=judge.close_calls,
    )


def balance(*matrices: Floats) -> tuple[Floats, Floats]:
    """Powers of two for the rows and for the columns that take the units out of a pencil.

    This is Ward's fit to the logs of the entries, except that it comes to ignore those that stay
    tiny, which would otherwise push all the others apart.
    """
    sizes = np.abs(matrices).max(axis=0)
    height, present = len(sizes), sizes > 0
    logs, weights = np.log2(np.where(present, sizes, 1.0)), present * 1.0
    shifts = np.zeros(sum(sizes.shape))
    for _ in range(12 if present.any() else 0):
        normal = np.block(
            [[np.diag(weights.sum(axis=1)), weights], [weights.T, np.diag(weights.sum(axis=0))]]
        )
        pull = np.concatenate([(weights * logs).sum(axis=1), (weights * logs).sum(axis=0)])
        shifts = -np.linalg.solve(normal + 1e-9 * np.eye(len(normal)), pull)
        scaled = logs + shifts[:height, None] + shifts[height:]
        weights = present / (1.0 + np.minimum(scaled, 0.0) ** 2)
    scales = 2.0 ** np.round(shifts)
    return scales[:height], scales[height:]


def number_text(value: complex) -> str:
    """An eigenvalue, briefly."""
    return f"{value:.4g}" if abs(value.imag) > 1e-9 * abs(value) else f"{value.real + 0.0:.4g}"


class _Form(NamedTuple):
    """`Q (zS − T) Zᵀ`, which every change leaves the same."""

    S: Floats
    T: Floats
    Q: Floats
    Z: Floats

    def turn_rows(self, rows: slice, rotation: Floats) -> None:
        self.S[rows], self.T[rows] = rotation.T @ self.S[rows], rotation.T @ self.T[rows]
        self.Q[:, rows] = self.Q[:, rows] @ rotation

    def turn_columns(self, columns: slice, rotation: Floats) -> None:
        for matrix in (self.S, self.T, self.Z):
            matrix[:, columns] = matrix[:, columns] @ rotation

    def swapped(self) -> _Form:
        """A view in which zero and infinity have changed places."""
        return _Form(self.T, self.S, self.Q, self.Z)

    def mirrored(self) -> _Form:
        """A view reflected in the antidiagonal, in which left blocks are right blocks."""
        return _Form(self.S.T[::-1, ::-1], self.T.T[::-1, ::-1], self.Z[:, ::-1], self.Q[:, ::-1])


class _Judge:
    """Decides ranks from singular values, and remembers the close calls."""

    def __init__(self, tolerance: float | None) -> None:
        self._fixed = tolerance is not None
        self._tolerance = FIRST_STAIR if tolerance is None else float(tolerance)
        self.close_calls: list[CloseCall] = []

    def rank(self, values: Floats) -> int:
        tolerance = self._tolerance
        close = values[
            (values > tolerance / CLOSE_SINGULAR_VALUE)
            & (values < tolerance * CLOSE_SINGULAR_VALUE)
        ]
        self.close_calls += [CloseCall(float(value), tolerance) for value in close]
        kept = values[values > tolerance]
        if len(kept) and not self._fixed:  # a subspace is as uncertain as its gap is small
            gap = min(float(kept[-1]), 1.0)
            grown = min(
                tolerance * min(1 / gap, STAIR_GROWTH), LAST_STAIR, gap / CLOSE_SINGULAR_VALUE**2
            )
            self._tolerance = max(tolerance, grown)  # but what was kept must stay clear of it
        return len(kept)


def _dictated(ranks: Sequence[int]) -> Callable[[Floats], int]:
    remaining = iter(ranks)
    return lambda values: next(remaining, len(values))


def _staircase(
    form: _Form,
    start: tuple[int, int],
    end: tuple[int, int],
    rank_of_S: Callable[[Floats], int],
    rank_of_T: Callable[[Floats], int],
) -> list[tuple[int, int]]:
    """Move the null space of `S` to the left and its image under `T` to the top; then the rest.

    Works between the corners `start` and `end`, and returns the two dimensions of each stair.
    """
    (top, first), stairs = start, list[tuple[int, int]]()
    while first < end[1]:
        rows, columns = slice(top, end[0]), slice(first, end[1])
        _, values, right = np.linalg.svd(form.S[rows, columns])
        nullity = end[1] - first - rank_of_S(values)
        if stairs:  # taking away rows cannot cost more rank than that, whatever the tolerance
            nullity = min(nullity, stairs[-1][1])
        if not nullity:
            break
        form.turn_columns(columns, right[::-1].T)
        null = slice(first, first + nullity)
        left, values, _ = np.linalg.svd(form.T[rows, null])
        rank = rank_of_T(values)
        form.turn_rows(rows, left)
        form.S[rows, null] = form.T[top + rank : end[0], null] = 0.0
        stairs.append((nullity, rank))
        top, first = top + rank, first + nullity
    return stairs


def _minimal_indices(stairs: list[tuple[int, int]]) -> list[int]:
    return _repeated([nullity - rank for nullity, rank in stairs], first=0)


def _repeated(counts: list[int], first: int) -> list[int]:
    return [size for size, count in enumerate(counts, first) for _ in range(count)]


def _schur(form: _Form, rows: slice, columns: slice) -> Floats:
    """Bring a block with finite eigenvalues to real generalised Schur form, and return them."""
    if rows.start == rows.stop:
        return np.zeros(0, complex)
    T, S, left, right = scipy.linalg.qz(form.T[rows, columns], form.S[rows, columns])
    form.turn_rows(rows, left)
    form.turn_columns(columns, right)
    form.S[rows, columns], form.T[rows, columns] = S, T
    return np.asarray(scipy.linalg.eigvals(T, S))
