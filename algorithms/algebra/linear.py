"""The linear Gaussian observation."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from xograph._model.noise import declare_noise
from xograph._model.observations import reading_labels
from xograph._pickles import pickled
from xograph._support.arrays import (
    Bools,
    Floats,
    as_floats,
    first_place,
    fits,
    require_finite,
    spread,
)
from xograph._support.labels import labels_of, matched
from xograph._support.limits import reserve
from xograph.errors import Contradiction, ModelError, UnestimableWarning, warn

from ..gaussian.kernel import Gaussian
from ..linalg.tolerances import HEAVIEST_ROW
from ..relations.covariances import mark_free
from ..relations.information import factor_length
from ..relations.reduced import Reduced, merged_in_groups, observed, proportional
from ..relations.whitening import HARD, SOFT
from .observation import Observation, Scope

Matrices: TypeAlias = Mapping[Any, ArrayLike]
"""A matrix for each name. `Mapping[Hashable, ...]` would refuse a dict with keys of one type."""


@pickled("canonical rows")
class Rows(NamedTuple):
    """`z + E y = A x + noise`, where `E` and `A` hold a matrix for each name."""

    z: Floats
    E: dict[Hashable, Floats]
    A: dict[Hashable, Floats]


@pickled("canonical")
class Canonical(NamedTuple):
    """The four blocks of rows that any observation comes to. Their noises are independent."""

    noisy: Rows
    """With standard normal noise. With `exact`, `A` has full row rank."""
    exact: Rows
    innovations: Rows
    """With standard normal noise, and no unknown."""
    parity: Rows
    """With no noise, and no unknown."""


class _Expressed(NamedTuple):
    """Functions' means at `y = 0`, their loadings of the noises and of `y`, and which are free."""

    means: Floats
    loadings: Floats
    gains: Floats
    free: Bools


@pickled("linear")
class Linear(Observation):
    """The observation `E y = A x + B u`, with `u` standard normal. Any matrix may have any rank.

    Args:
        A: A matrix for each unknown's name. A number is a multiple of the identity, and a vector
            is one row.
        y: The left side. Numbers, where NaN is missing; or a string, which names a symbolic
            measurement; or a matrix `E` for each of several names.
        std: The noise, as in `Graph.observe`; 0 is exact. Or else:
        cov: `B Bᵀ`.
        gain: `B`.

    >>> twice = Linear({"x": [[1], [1]]}, "y", std=1)
    >>> twice
    <Linear: unknowns 'x' (1 component); measurements 'y' (2 components); 1 noisy, 1 innovation>
    >>> twice.innovations({"y": [3, 5]}).round(4).tolist()
    [1.4142]
    >>> twice.given({"y": [3, 5]}).mean("x").round(9).tolist()
    [4.0]
    """

    _kernel = Gaussian()
    _message: Reduced
    _gaps: Mapping[Hashable, Bools] = MappingProxyType({})
    """The components of each measurement that were left out for want of a coefficient."""

    def __init__(
        self,
        A: Matrices,
        y: ArrayLike | Matrices = 0,
        *,
        std: ArrayLike | None = None,
        cov: ArrayLike | None = None,
        gain: ArrayLike | None = None,
    ) -> None:
        E: Matrices = {y: 1.0} if isinstance(y, str) else y if isinstance(y, Mapping) else {}
        if y is None or not isinstance(A, Mapping):
            raise ModelError('Linear needs a dict of matrices and readings: Linear({"x": A}, y).')
        if std is None and cov is None and gain is None:
            raise ModelError("Linear needs std=, cov= or gain=. For an exact relation, use std=0.")
        for name in E.keys() & A.keys():
            raise ModelError(f"{name!r} cannot be both an unknown and a measurement. Rename one.")
        z = _readings(0 if isinstance(y, str | Mapping) else y, "Linear: y")
        noises = (
            as_floats(given, "Linear: the noise") for given in (std, cov, gain) if given is not None
        )
        lengths = [len(array) for array in (z, *noises) if array.ndim]
        matrices, height = _matrices({**A, **E}, lengths[0] if lengths else 1, z)
        if not fits(z.shape, (height,)):
            raise ModelError(
                f"Linear: y has shape {z.shape}, but the matrices have {height} rows. Give a "
                "reading for each row; a vector in A is one row."
            )
        z = spread(z, (height,))
        noise = declare_noise(std, cov, gain, (height,), np.isnan(z), "Linear")
        rows = [labels_of(matrix, f"the matrix of {n!r}")[:-1] for n, matrix in A.items()]
        matched("Linear", *rows, *reading_labels(y, (std, cov, gain), 1))
        self._scopes = {n: components(n, matrix.shape[1]) for n, matrix in matrices.items()}
        self._measured = frozenset(E)
        scope = self._scope(self._scopes)
        self._reserve(scope + (None,) * height)
        read = ~np.isnan(z) & (noise.correlated or noise.scale < np.inf)
        G = noise.scale[read] if noise.correlated else np.diag(spread(noise.scale, z.shape)[read])
        signed = (-matrix if name in E else matrix for name, matrix in matrices.items())
        with np.errstate(all="ignore"):
            whole = np.hstack([np.zeros((height, 0)), *signed])[read]
            self._message = observed(scope, whole, z[read], G)
        in_range = np.abs(self._message.factor.values).max(initial=0) < HEAVIEST_ROW
        if not (in_range and np.isfinite(self._message.chi2)):
            raise ModelError(
                "Linear: a coefficient or reading is too large beside its noise to square. "
                "Use std=0 for an exact relation, or choose other units."
            )

    def __and__(self, other: Self, *more: Self) -> Self:
        """`o₁ ∧ o₂`: both hold, with independent noises. Equal names are one and the same."""
        both = super().__and__(other, *more)
        for part in other, *more:
            if part._gaps:
                both._gaps = {**both._gaps, **part._gaps}
        return both

    def canonical(self) -> Canonical:
        """The decomposition into rows that are white or exact, and with or without unknowns.

        Each innovation is one measured component less its prediction from the earlier ones, over
        its deviation. Checks on plain numbers are summed up in `chi2`, `dof` and `consistent`.
        """
        inner, outer = self._scope(self.unknowns), self._scope(self.measurements)
        message = merged_in_groups([self._message], [inner, *zip(outer[::-1])])
        values, _, kinds = message.factor
        checks = np.arange(len(kinds)) >= len(inner)
        values = values * (np.sign(np.diagonal(values)) * np.where(checks, -1, 1))[:, None] + 0.0
        place = {unknown: column for column, unknown in enumerate(message.unknowns)}

        def rows(chosen: Floats) -> Rows:
            each = {n: chosen[:, [place[u] for u in scope]] for n, scope in self._scopes.items()}
            E = {name: 0.0 - each[name] for name in self.measurements}
            return Rows(chosen[:, -1], E, {name: each[name] for name in self.unknowns})

        upper = (rows(values[~checks & (kinds == kind)]) for kind in (SOFT, HARD))
        lower = (rows(values[checks & (kinds == kind)][::-1]) for kind in (SOFT, HARD))
        return Canonical(*upper, *lower)

    def innovations(self, values: Mapping[Any, ArrayLike]) -> Floats:
        """The innovations at these measurements: white and standard normal if the model holds."""
        return self._left_side(self.canonical().innovations, values)

    def parity(self, values: Mapping[Any, ArrayLike]) -> Floats:
        """The parity checks at these measurements: 0 if the model holds."""
        return self._left_side(self.canonical().parity, values)

    @property
    def chi2(self) -> float:
        """The sum of the squared innovations."""
        self._require_numbers("chi2")
        return float(self._message.chi2)

    @property
    def dof(self) -> int:
        """How many innovations there are."""
        self._require_numbers("dof")
        return self._message.dof

    @property
    def consistent(self) -> bool:
        """Whether the exact rows can all hold."""
        return bool(self._message.consistent)

    def estimable(self, name: Hashable | Matrices) -> Bools:
        """Whether each component of an unknown, or each row of `{name: matrix}`, is determined."""
        return ~self._expressed(name).free

    def mean(self, name: Hashable | Matrices) -> Floats:
        """The estimate of an unknown, or of `{name: matrix}`. NaN, with a warning, where free."""
        self._require_numbers("a mean")
        if not self.consistent:
            raise Contradiction("The exact rows cannot all hold. Give one some noise.")
        means, _, _, free = self._expressed(name, warning=True)
        return np.where(free, np.nan, means)

    def cov(self, name: Hashable | Matrices) -> Floats:
        """The covariance of the estimate's error. It does not depend on the measurements."""
        _, loadings, _, free = self._expressed(name, warning=True)
        cov = np.asarray(loadings @ loadings.T)
        mark_free(cov, free)
        return cov

    def gain(self, name: Hashable | Matrices, measurement: Hashable) -> Floats:
        """`∂x̂/∂y`: how an estimate moves with a symbolic measurement."""
        self._among([measurement], self.measurements, "measurement")
        _, _, gains, free = self._expressed(name, warning=True)
        own = [owner == measurement for owner, _ in self._scope(self.measurements)]
        return np.where(free[:, None], np.nan, gains[:, own])

    def __repr__(self) -> str:
        counts = [len(rows.z) for rows in self.canonical()]
        words = ("noisy", "exact", "innovation" + "s" * (counts[2] != 1), "parity")
        rows = ", ".join(f"{n} {word}" for n, word in zip(counts, words, strict=True) if n)
        flaw = "" if self.consistent else "; contradictory"
        return f"<Linear: {self._described()}; {rows or 'no rows'}{flaw}>"

    def _expressed(self, name: Hashable | Matrices, warning: bool = False) -> _Expressed:
        asked = self._among(name if isinstance(name, Mapping) else [name], self.unknowns, "unknown")
        identity = len(self._scopes[asked[0]]) if asked else 0
        matrices, height = _matrices(name if isinstance(name, Mapping) else {name: 1}, identity)
        outer = self._scope(self.measurements)
        unit = observed(outer, np.eye(len(outer)), np.zeros(len(outer)), np.eye(len(outer)))
        inner = self._scope(self.unknowns)[::-1]
        belief = merged_in_groups([self._split(self.unknowns)[0], unit], [inner, *zip(outer)])
        functions = np.zeros((height, len(belief.unknowns)))
        for key, matrix in matrices.items():
            scope = self._scopes[key]
            if matrix.shape[1] != len(scope):
                raise ModelError(
                    f"{key!r} has {self._size(scope)}, but its matrix has shape {matrix.shape}. "
                    "Give it a column for each component."
                )
            functions[:, [belief.unknowns.index(unknown) for unknown in scope]] = matrix
        means, loadings, free = belief.expressed(functions)
        if warning and free.any():
            warn(
                f"The observation does not determine entries {np.flatnonzero(free).tolist()} of "
                f"{', '.join(map(repr, asked))}. Combine it with a prior or a reading.",
                UnestimableWarning,
            )
        return _Expressed(means, loadings[:, : len(inner)], loadings[:, len(inner) :], free)

    def _left_side(self, rows: Rows, values: Mapping[Any, ArrayLike]) -> Floats:
        named, total = self._named_in(values), rows.z.copy()
        for name, matrix in rows.E.items():
            if name not in named:
                raise ModelError(f"The measurement {name!r} needs a value too.")
            terms = matrix * self._value(name, values[name])
            total += terms.sum(axis=1, where=matrix != 0)  # a gap spoils only the rows it enters
        return total

    def _value(self, name: Hashable, value: Any) -> Floats:
        scope, numbers = self._scopes[name], _readings(value, f"The value of {name!r}")
        if numbers.size != len(scope) or numbers.ndim > 1:
            raise ModelError(
                f"{name!r} has {self._size(scope)}, but its value has shape {numbers.shape}. "
                "Give one flat array, with NaN for a missing reading."
            )
        if name in self._gaps and (read := self._gaps[name] & ~np.isnan(numbers)).any():
            raise ModelError(
                f"{name!r} has a reading{first_place(read)}, but a coefficient or constant of that "
                "row is missing. Fill it in, or put NaN in the readings there too."
            )
        return numbers.ravel()

    def _without(self, names: Sequence[Hashable]) -> Self:
        rest: Self = super()._without(names)
        if self._gaps:  # the name is free to be used again
            vars(rest)["_gaps"] = {n: gaps for n, gaps in self._gaps.items() if n not in names}
        return rest

    def _point(self, name: Hashable, value: Any) -> Reduced:
        numbers = self._value(name, value)
        read = ~np.isnan(numbers)
        exact = np.zeros((read.sum(), 0))
        return observed(self._scopes[name], np.eye(len(read))[read], numbers[read], exact)

    def _proportional(self, other: Self, tolerance: float) -> bool:
        return proportional(self._message, other._message, tolerance)

    def _log_value(self, constant: Reduced) -> float:
        return float(constant.log_value)

    def _size(self, scope: Scope) -> str:
        return f"{len(scope):,} component{'s' * (len(scope) != 1)}"

    def _reserve(self, scope: Scope) -> None:
        reserve_dense(len(scope))


def linear_of(
    message: Reduced, scopes: dict[Hashable, Scope], gaps: dict[Hashable, Bools] | None = None
) -> Linear:
    """A message as an observation in which every name is an unknown."""
    made = Linear.__new__(Linear)
    vars(made).update(_message=message, _scopes=scopes, _measured=frozenset())
    if gaps:
        vars(made).update(_gaps=gaps)
    return made


def components(name: Hashable, count: int) -> Scope:
    """The kernel's names for the components of a vector."""
    return tuple((name, index) for index in range(count))


def reserve_dense(size: int) -> None:
    """Refuse an observation whose rows would not fit in memory."""
    remedy = "Observations are dense: extract sooner, or declare a graph and use xo.solve."
    reserve(40.0 * factor_length(size), None, f"An observation of size {size:,}", remedy)


def _readings(values: Any, what: str) -> Floats:
    numbers = as_floats(values, what)
    if np.isinf(numbers).any():
        raise ModelError(f"{what} is infinite. Use NaN for a missing reading.")
    return numbers


def _matrices(
    given: Mapping[Hashable, Any], usual: int, z: Floats | None = None
) -> tuple[dict[Hashable, Floats], int]:
    """Matrices of one height, which is `usual` if all are given as numbers.

    A row may have gaps if its reading in `z` is missing.
    """
    arrays = {name: as_floats(value, f"The matrix of {name!r}") for name, value in given.items()}
    arrays = {name: array[None] if array.ndim == 1 else array for name, array in arrays.items()}
    shapes = {name: array.shape for name, array in arrays.items() if array.ndim}
    heights = {shape[0] for shape in shapes.values()}
    if len(heights) > 1 or any(len(shape) > 2 for shape in shapes.values()):
        raise ModelError(
            f"Each name needs one matrix, and all the same number of rows, but the shapes are "
            f"{shapes}. Is one transposed?"
        )
    height = heights.pop() if heights else usual
    reserve_dense(height)
    matrices = {n: a if a.ndim else np.diag(np.full(height, a)) for n, a in arrays.items()}
    unread = np.isnan(z).reshape(-1, 1) if z is not None and fits(z.shape, (height,)) else False
    for name, matrix in matrices.items():
        require_finite(np.where(unread & np.isnan(matrix), 0.0, matrix), f"The matrix of {name!r}")
    return matrices, height
