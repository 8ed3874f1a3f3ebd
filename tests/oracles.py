"""Answers too plain to be wrong. They share no code with the package."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np


def rational(array):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(array, dtype=object))


def echelon(matrix, columns):
    """Reduced row echelon form on the first `columns` columns, and the pivot columns."""
    rows, pivots = [list(row) for row in matrix], []
    for column in range(columns):
        top = len(pivots)
        found = next((r for r in range(top, len(rows)) if rows[r][column]), None)
        if found is None:
            continue
        rows[top], rows[found] = rows[found], rows[top]
        rows[top] = [entry / rows[top][column] for entry in rows[top]]
        for r, row in enumerate(rows):
            if r != top and row[column]:
                rows[r] = [
                    a - row[column] * b if b else a for a, b in zip(row, rows[top], strict=True)
                ]
        pivots.append(column)
    return rows, pivots


def rank(matrix):
    return len(echelon(matrix, matrix.shape[1])[1])


def log_abs_determinant(matrix):
    rows, total = [list(row) for row in matrix], Fraction(1)
    while rows:
        found = next((r for r, row in enumerate(rows) if row[0]), None)
        if found is None:
            return None
        top = rows.pop(found)
        total *= top[0]
        rows = [
            [a - row[0] / top[0] * b for a, b in zip(row[1:], top[1:], strict=True)] for row in rows
        ]
    return math.log(abs(total.numerator)) - math.log(total.denominator)


class Exact(NamedTuple):
    estimable: np.ndarray
    mean: np.ndarray
    cov: np.ndarray
    chi2: float
    dof: int
    free: int
    log_likelihood: float | None  # None where it is defined only up to a constant


def solve_exactly(A, z, G, C):
    """`C x` given `z = A x + G u`, from [[G Gᵀ, A], [Aᵀ, 0]] [λ; x] = [z; 0] in rationals."""
    A, z, G, C = map(rational, (A, z, G, C))
    (m, n), k = A.shape, len(C)
    saddle = rational(np.zeros((m + n, m + n), int))
    saddle[:m, :m], saddle[:m, m:], saddle[m:, :m] = G @ G.T + Fraction(0), A, A.T
    sides = rational(np.zeros((m + n, 1 + k), int))
    sides[:m, 0], sides[m:, 1:] = z, C.T
    rows, pivots = echelon(np.hstack([saddle, sides]), m + n)
    solvable = [not any(row[m + n + j] for row in rows[len(pivots) :]) for j in range(1 + k)]
    assert solvable[0], "the exact rows contradict one another"
    solutions = rational(np.zeros((m + n, 1 + k), int))
    for row, pivot in zip(rows, pivots, strict=False):
        solutions[pivot] = row[m + n :]
    chi2 = float(z @ solutions[:m, 0])
    log_determinant = log_abs_determinant(saddle)
    return Exact(
        np.array(solvable[1:], bool),
        (C @ solutions[m:, 0]).astype(float),
        (-C @ solutions[m:, 1:]).astype(float),
        chi2,
        rank(np.hstack([A, G])) - rank(A),
        n - rank(A),
        None
        if log_determinant is None
        else -0.5 * (chi2 + log_determinant + (m - n) * math.log(2 * math.pi)),
    )


def solve_densely(A, z, std):
    """Mean, covariance and log-likelihood of a regular problem; `std` may hold zeros."""
    m, n = A.shape
    saddle = np.block([[np.diag(np.broadcast_to(std, m) ** 2.0), A], [A.T, np.zeros((n, n))]])
    inverse = np.linalg.inv(saddle)
    chi2 = z @ inverse[:m, :m] @ z
    log_likelihood = -0.5 * (chi2 + np.linalg.slogdet(saddle)[1] + (m - n) * np.log(2 * np.pi))
    return inverse[m:, :m] @ z, -inverse[m:, m:], log_likelihood


def smooth_by_covariances(A, G, C, y, std):
    """Durbin and Koopman's smoother from N(0, I): means, covariances, and the log-likelihood."""
    mean, cov, kept, log_likelihood = np.zeros(len(A)), np.eye(len(A)), [], 0.0
    for reading in y:
        weight, innovation = (
            np.linalg.inv(C @ cov @ C.T + std**2 * np.eye(len(C))),
            reading - C @ mean,
        )
        gain = A @ cov @ C.T @ weight
        kept.append((mean, cov, weight, innovation, A - gain @ C))
        log_likelihood += np.linalg.slogdet(weight / (2 * np.pi))[1] / 2
        log_likelihood -= innovation @ weight @ innovation / 2
        mean, cov = A @ mean + gain @ innovation, A @ cov @ (A - gain @ C).T + G @ G.T
        cov = (cov + cov.T) / 2
    r, N, means, covs = np.zeros(len(A)), np.zeros(A.shape), [], []
    for mean, cov, weight, innovation, L in reversed(kept):
        r, N = C.T @ weight @ innovation + L.T @ r, C.T @ weight @ C + L.T @ N @ L
        means.append(mean + cov @ r), covs.append(cov - cov @ N @ cov)
    return np.array(means[::-1]), np.array(covs[::-1]), log_likelihood
