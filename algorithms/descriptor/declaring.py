"""Users' matrices, checked and brought to the general form."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from xograph._model.covariances import covariance_root
from xograph._support.arrays import Floats, as_finite
from xograph.errors import ModelError, listing

from .equations import GeneralForm, Sensors
from .rows import side_by_side


def general_form(given: Mapping[str, Any]) -> GeneralForm:
    """The arguments of `System`."""
    if given["K"] is not None and given["M"] is None:
        raise ModelError("K needs M, the gain of the initial noise. Use zeros for none.")
    if given["K"] is None and (given["M"] is not None or given["mu"] is not None):
        raise ModelError("M and mu need K, in mu = K x(0) + M ζ. For all the states, use np.eye.")
    E, F = _pencil(given["E"], given["F"], "F")
    rows, states = E.shape[-2:]
    G, H, L = (_matrix(given[name], name, rows, None, "a row for each of E's") for name in "GHL")
    K = _matrix(given["K"], "K", None, states, "a column for each state", varies=False)
    M = _matrix(given["M"], "M", len(K), None, "a row for each of K's", varies=False)
    steps = _steps({"E": E, "F": F, "G": G, "H": H, "L": L})
    return GeneralForm(
        *(E, F, G, H, _lags(L), K, M, _vector(given["mu"], "mu", len(K))),
        N=None,
        J=np.zeros((0, len(K), L.shape[-1])),
        names=_names(given["names"], states),
        times=None if steps is None else steps + 1,
    )


def familiar_form(given: Mapping[str, Any]) -> GeneralForm:
    """The arguments of `System.from_state_space`."""
    E, A = _pencil(given["E"], given["A"], "A")
    rows, states = E.shape[-2:]
    B = _matrix(given["B"], "B", rows, None, "a row for each of E's")
    C = _matrix(given["C"], "C", None, states, "a column for each state")
    count, width = C.shape[-2], None if given["B"] is None else B.shape[-1]
    D = _matrix(given["D"], "D", count, width, "a row for each of C's and a column for each of B's")
    B = np.zeros((rows, D.shape[-1])) if width is None else B
    if given["G"] is None:
        G = np.eye(rows, 0 if given["Q"] is None else rows)
    else:
        G = _matrix(given["G"], "G", rows, None, "a row for each of E's")
    if count and given["R"] is None:
        raise ModelError("R, the covariance of the readings' noise, is needed. Use 0 for none.")
    if given["C"] is None and given["R"] is not None:
        raise ModelError("R is the noise of the readings, so it needs C. Give C, or leave R out.")
    Q = _root(1.0 if given["Q"] is None else given["Q"], "Q", G.shape[-1])
    sensors = Sensors(C, D, _root(0.0 if given["R"] is None else given["R"], "R", count))

    steps = _steps({"E": E, "A": A, "B": B, "G": G, "Q": Q})
    times = _steps(dict(zip("CDR", sensors, strict=True)))
    if steps is not None and times is not None and times not in (steps, steps + 1):
        raise ModelError(
            f"The dynamics are given for {steps:,} steps and the sensors for {times:,} times. "
            "Give as many times as steps, or one more."
        )
    if times is None and steps is not None:
        times = steps + 1
    elif steps is None and times is not None:
        steps = times - 1 + states  # constant dynamics go on, and no index exceeds the states
    first = Sensors(*(matrix[0] if matrix.ndim == 3 else matrix for matrix in sensors))
    later = Sensors(*(_from_time_one(matrix, steps or 0) for matrix in sensors))
    V, mean, spread = _prior(given, states)
    noise = -G @ Q
    H = _above(
        side_by_side(noise, np.zeros((rows, later.gain.shape[-1]))),
        side_by_side(np.zeros((count, noise.shape[-1])), later.gain),
    )
    return GeneralForm(
        E=_above(E, later.C),
        F=_above(A, np.zeros((count, states))),
        G=np.eye(rows + count, count, -rows),
        H=H,
        L=_lags(_above(B, np.zeros(first.D.shape)), _above(np.zeros(B.shape[-2:]), 0.0 - later.D)),
        K=np.vstack([V, first.C]),
        M=scipy.linalg.block_diag(spread, first.gain),
        mu=np.r_[mean, np.zeros(count)],
        N=np.eye(len(V) + count, count, -len(V)),
        J=_lags(np.vstack([np.zeros((len(V), B.shape[-1])), 0.0 - first.D])),
        names=_names(given["names"], states),
        times=times,
        sensors=sensors,
    )


def _numbers(given: Any, name: str) -> Floats:
    return as_finite(given.toarray() if scipy.sparse.issparse(given) else given, name)


def _pencil(E: Any, other: Any, name: str) -> tuple[Floats, Floats]:
    first, second = np.atleast_2d(_numbers(E, "E"), _numbers(other, name))
    if max(first.ndim, second.ndim) > 3 or first.shape[-2:] != second.shape[-2:]:
        raise ModelError(
            f"E and {name} must be matrices of one shape, or stacks of them, but have the shapes "
            f"{first.shape} and {second.shape}."
        )
    if not first.shape[-1]:
        raise ModelError("E has no columns, so the system has no states.")
    return first, second


def _matrix(
    given: Any, name: str, rows: int | None, columns: int | None, rule: str, varies: bool = True
) -> Floats:
    """A matrix or a stack of them. A vector is taken as the one row or column that fits."""
    if given is None:
        return np.zeros((rows or 0, columns or 0))
    matrix = _numbers(given, name)
    shape = matrix.shape
    if matrix.ndim < 2:
        matrix = matrix.reshape((1, -1) if rows in (None, 1) else (-1, 1))
    fits = rows in (None, matrix.shape[-2]) and columns in (None, matrix.shape[-1])
    if matrix.ndim > 2 + varies or not fits:
        wanted = ", ".join("any" if size is None else str(size) for size in (rows, columns))
        raise ModelError(f"{name} has shape {shape}, but must be ({wanted}): {rule}.")
    return matrix


def _vector(given: Any, name: str, length: int) -> Floats:
    vector = np.zeros(()) if given is None else _numbers(given, name)
    if vector.shape not in ((), (length,)):
        raise ModelError(f"{name} has shape {vector.shape}, but must be ({length},).")
    return np.full(length, vector)


def _root(given: Any, name: str, size: int) -> Floats:
    """A factor of a covariance. A scalar is a multiple of the identity, and a vector a diagonal."""
    cov = _numbers(given, name)
    shape = cov.shape
    if shape in ((), (size,)):
        cov = cov * np.eye(size)
    if cov.ndim > 3 or cov.shape[-2:] != (size, size):
        raise ModelError(
            f"{name} has shape {shape}, but must be a number, {size} variances, a matrix of shape "
            f"({size}, {size}) or a stack of those matrices."
        )
    if not cov.size:
        return cov
    try:
        return covariance_root(cov, name)
    except ModelError as error:  # whose remedy, gain=, is no argument here
        fault = str(error).split(". ")[0]
        raise ModelError(f"{fault}. It must be a covariance, not a factor of one.") from None


def _prior(given: Mapping[str, Any], states: int) -> tuple[Floats, Floats, Floats]:
    if given["P0"] is None:
        if given["x0"] is not None or given["V"] is not None:
            raise ModelError("x0 and V need the covariance P0. Use 0 for an exact start.")
        return np.zeros((0, states)), np.zeros(0), np.zeros((0, 0))
    V = np.eye(states) if given["V"] is None else given["V"]
    V = _matrix(V, "V", None, states, "a column for each state", varies=False)
    root = _root(given["P0"], "P0", len(V))
    if root.ndim > 2:
        raise ModelError(f"P0 must be one matrix, not a stack of {len(root)}.")
    return V, _vector(given["x0"], "x0", len(V)), root


def _names(given: Any, states: int) -> tuple[str, ...]:
    if given is None:
        return tuple(f"x[{state}]" for state in range(states))
    names = tuple(map(str, given)) if np.iterable(given) and not isinstance(given, str) else ()
    if len(names) != states or len(set(names)) != states:
        raise ModelError(f"names must be {states} different names, one a state, not {given!r}.")
    return names


def _steps(matrices: Mapping[str, Floats]) -> int | None:
    lengths = {name: len(matrix) for name, matrix in matrices.items() if matrix.ndim == 3}
    if len(set(lengths.values())) > 1 or 0 in lengths.values():
        sizes = listing(f"{name} has {length:,}" for name, length in lengths.items())
        raise ModelError(f"Stacks of matrices must have one length, of at least 1, but {sizes}.")
    return next(iter(lengths.values()), None)


def _from_time_one(matrix: Floats, steps: int) -> Floats:
    """A sensor's matrix for each step. Past the last time nothing is read, so zeros will do."""
    if matrix.ndim == 2:
        return matrix
    return np.concatenate([matrix[1:], np.zeros((steps + 1 - len(matrix), *matrix.shape[1:]))])


def _above(upper: Floats, lower: Floats) -> Floats:
    return side_by_side(upper.swapaxes(-1, -2), lower.swapaxes(-1, -2)).swapaxes(-1, -2)


def _lags(*matrices: Floats) -> Floats:
    """The matrices of `u(k), u(k+1), ...` as one array, up to the last that is not zero."""
    lags = np.stack(np.broadcast_arrays(*matrices))
    used = [lag + 1 for lag, matrix in enumerate(matrices) if matrix.any()]
    return lags[: max(used, default=0)]
