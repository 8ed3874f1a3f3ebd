"""Least squares in 1,024 bits, about 300 digits. It shares no code with the package.

With so many digits the plainest method will do: sparse elimination of the normal equations.
An exact row gets the variance 2⁻⁴⁰⁰, and every unknown a prior of variance 2⁴⁰⁰. That moves an
answer by some 10⁻¹²⁰ times the problem's conditioning. Whatever comes out nearer to one of those
scales than to 1 is zero or infinite, which gives rank and estimability.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np
import pytest
from flint import arb, arb_mat, ctx
from scipy import sparse

BITS = 1024
TINY = 2.0**-400
ZERO, INFINITE = 2.0**-200, 2.0**200


class Rows(NamedTuple):
    """`z = A x + gain u + std e`, for standard normal `u` and `e`."""

    A: sparse.csr_array
    gain: sparse.csr_array
    std: np.ndarray


class Questions(NamedTuple):
    functions: sparse.csr_array  # one linear function of the unknowns to a row
    joint: int  # how many of the first functions to give the covariance of
    left_out: np.ndarray  # rows to predict from all the others; each has a `std` and no gain


class Answer(NamedTuple):
    """Where the data say nothing a variance is infinite, and the mean is the one of least norm."""

    mean: np.ndarray
    var: np.ndarray
    function_mean: np.ndarray
    function_var: np.ndarray
    cov: np.ndarray
    left_out_residual: np.ndarray
    left_out_std: np.ndarray
    chi2: float
    dof: int
    free: int
    redundant: int  # exact rows that the other exact rows imply
    log_likelihood: float  # only up to a constant, if anything is free or redundant


def solve(rows, readings, questions):
    """An `Answer` for each vector in `readings`. They share one factorisation."""
    with ctx.workprec(BITS):
        factor = Factor(rows)
        inverse = factor.inverse()
        functions = factor.entries(questions.functions)
        function_var = _variances(factor.variance(function, inverse) for function in functions)
        joint = [factor.push(function) for function in functions[: questions.joint]]
        cov = np.array([[float(factor.covariance(p, q)) for q in joint] for p in joint])
        shares = [(1 - factor.leverage(row, inverse)).mid() for row in questions.left_out]
        left_out_std = rows.std[questions.left_out] / np.sqrt([float(s) for s in shares])
        left_out_std[left_out_std > math.sqrt(INFINITE)] = np.inf

        unknowns = factor.place[: rows.A.shape[1]]
        var = _variances(inverse[j][j] for j in unknowns)
        counts = factor.counts(inverse)
        answers = []
        for z in readings:
            x, chi2 = factor.fit(z)
            residuals = [arb(z[row]) - _dot(factor.rows[row], x) for row in questions.left_out]
            answer = Answer(
                np.array([float(value) for value in x])[unknowns],
                var,
                np.array([float(_dot(function, x)) for function in functions]),
                function_var,
                cov,
                np.array([float(r / s) for r, s in zip(residuals, shares, strict=True)]),
                left_out_std,
                float(chi2),
                *counts,
                factor.log_likelihood(chi2),
            )
            answers.append(answer)
        return answers


def log_likelihoods(rows, readings):
    """The log-likelihood of each vector in `readings`, without paying for the variances."""
    with ctx.workprec(BITS):
        factor = Factor(rows)
        return [factor.log_likelihood(factor.fit(z)[1]) for z in readings]


class Factor:
    """`L D Lᵀ` of the normal equations. A sparse vector is a list of `(place, value)`.

    Only the midpoints of Arb's balls are used: their radii would soon be far too gloomy.
    """

    def __init__(self, rows):
        # Each `u` becomes an unknown that was read as 0 ± 1, so that all noise is independent.
        noises = rows.gain.shape[1]
        A = sparse.block_array([[rows.A, rows.gain], [None, sparse.eye_array(noises)]]).tocsr()
        self.std = np.r_[rows.std, np.ones(noises)]
        self.place = _dissection(A)
        self.rows = self.entries(A)
        self.weights = [1 / (arb(s) ** 2 if s else arb(TINY)) for s in self.std.tolist()]
        self.pivots, self.columns = _eliminate(self._normal_equations())
        self.log_determinant = (math.prod(self.pivots) / math.prod(self.weights)).log()

    def entries(self, matrix):
        """The rows of a matrix, as sparse vectors in the order of elimination."""
        places, values = self.place[matrix.indices].tolist(), map(arb, matrix.data.tolist())
        pairs, start = list(zip(places, values, strict=True)), matrix.indptr.tolist()
        return [pairs[start[row] : start[row + 1]] for row in range(matrix.shape[0])]

    def _normal_equations(self):
        upper = [{j: arb(TINY)} for j in range(len(self.place))]
        for row, weight in zip(self.rows, self.weights, strict=True):
            _add_outer_product(upper, sorted(row), weight)
        return upper

    def counts(self, inverse):
        """The degrees of freedom, the free directions and the redundant exact rows.

        Each comes from a sum of leverages, which is whole only if the stand-ins are harmless.
        """
        free = _whole(TINY * sum(row[j] for j, row in enumerate(inverse)))
        noisy = np.flatnonzero(self.std)
        fitted = _whole(sum(self.leverage(row, inverse) for row in noisy))
        exact_rank = len(inverse) - free - fitted
        return len(noisy) - fitted, free, len(self.rows) - len(noisy) - exact_rank

    def fit(self, z):
        """The mean, and χ²."""
        x, chi2 = [arb(0)] * len(self.pivots), arb(0)
        # The rows beyond `z` are those of the noises, whose readings are 0.
        for row, weight, reading in zip(self.rows, self.weights, z.tolist(), strict=False):
            if reading:
                weighted = weight * reading
                chi2 += weighted * reading
                for j, value in row:
                    x[j] += weighted * value
        for j, column in enumerate(self.columns):
            pushed = x[j].mid()
            for i, value in column:
                x[i] -= value * pushed
            x[j] = pushed / self.pivots[j]
            chi2 -= x[j] * pushed
        for j in reversed(range(len(x))):
            x[j] = (x[j] - _dot(self.columns[j], x)).mid()
        if float(chi2) > INFINITE:
            raise ValueError("The exact rows contradict one another.")
        return x, chi2

    def log_likelihood(self, chi2):
        """The stand-in variance of an exact row cancels against the pivot that it makes."""
        surplus = len(self.rows) - len(self.pivots)
        return -0.5 * (float(chi2 + self.log_determinant) + surplus * math.log(2 * math.pi))

    def push(self, function):
        """`L⁻¹ c`, as a dictionary."""
        pushed = dict(function)
        waiting = sorted(pushed)
        while waiting:
            j = heapq.heappop(waiting)
            pushed[j] = share = pushed[j].mid()
            for i, value in self.columns[j]:
                if i not in pushed:
                    heapq.heappush(waiting, i)
                pushed[i] = pushed.get(i, 0) - value * share
        return pushed

    def covariance(self, p, q):
        """Of two functions that have been pushed."""
        return sum((p[j] * q[j] / self.pivots[j] for j in p.keys() & q.keys()), arb(0))

    def variance(self, function, inverse):
        """From the inverse if it has the entries, which is much quicker."""
        if all(j in inverse[i] for i, _ in function for j, _ in function):
            return sum(value * _dot(function, inverse[i]) for i, value in function)
        pushed = self.push(function)
        return self.covariance(pushed, pushed)

    def leverage(self, row, inverse):
        return self.weights[row] * self.variance(self.rows[row], inverse)

    def inverse(self):
        """The inverse on the pattern of `L`, by Takahashi's recurrence: a dictionary to a row."""
        inverse = [{} for _ in self.pivots]
        for j in reversed(range(len(inverse))):
            column = self.columns[j]
            later, size = [i for i, _ in column], len(column)
            block = arb_mat(size, size, [inverse[i][k] for i in later for k in later])
            product = block * arb_mat(size, 1, [-value for _, value in column])
            for i, value in zip(later, product.mid().entries(), strict=True):
                inverse[j][i] = inverse[i][j] = value
            inverse[j][j] = (1 / self.pivots[j] - _dot(column, inverse[j])).mid()
        return inverse


def _eliminate(upper):
    """The pivots, and the columns of `L` below its diagonal. It uses up `upper`."""
    pivots, columns = [], []
    for j, row in enumerate(upper):
        pivot = row.pop(j).mid()
        entries = [(i, row.pop(i).mid()) for i in sorted(row)]
        inverse = 1 / pivot
        _add_outer_product(upper, entries, -inverse)
        pivots.append(pivot)
        columns.append([(i, (value * inverse).mid()) for i, value in entries])
    return pivots, columns


def _add_outer_product(upper, entries, weight):
    for first, (i, value) in enumerate(entries):
        row, scaled = upper[i], weight * value
        for j, other in entries[first:]:
            row[j] = row[j] + scaled * other if j in row else scaled * other


def _dot(entries, x):
    total = arb(0)
    for j, value in entries:
        total += value * x[j]
    return total


def _whole(value):
    count = round(float(value))
    if abs(float(value - count)) > 1e-30:
        raise ArithmeticError("The problem is too ill-conditioned for the oracle.")
    return count


def _variances(values):
    var = np.array([float(value) for value in values])
    return np.where(var < ZERO, 0.0, np.where(var > INFINITE, np.inf, var))


def _dissection(A):
    """Each unknown's place in an order that fills in little. Those that many rows share go last."""
    pattern = sparse.csr_array((np.ones(A.nnz), A.indices, A.indptr), A.shape)
    links = (pattern.T @ pattern).tocsr()
    shared = np.diff(links.indptr) > 10 * math.sqrt(A.shape[1])
    order = np.flatnonzero(~shared)
    links = links[order][:, order]
    links = (sparse.triu(links, 1) + sparse.tril(links, -1)).tocsr()
    if links.nnz:
        pymetis = pytest.importorskip("pymetis")  # which has no wheel for some platforms
        adjacency = pymetis.CSRAdjacency(links.indptr, links.indices)
        order = order[np.asarray(pymetis.nested_dissection(adjacency)[0])]
    return np.argsort(np.r_[order, np.flatnonzero(shared)])
