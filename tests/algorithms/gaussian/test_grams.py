"""The three ways in which rows enter a Cholesky front, against dense least squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xograph as xo
from tests.oracles import solve_densely
from xograph.algorithms.gaussian.methods.grams import shared_grams

pytestmark = pytest.mark.usefixtures("compiled")


@pytest.mark.parametrize("exact", [False, True])
def test_a_matrix_that_every_step_shares(exact):
    rng, steps, n = np.random.default_rng(0), 60, 7
    A, C = rng.standard_normal((n, n)) / 3, rng.standard_normal((5, n))
    y, pushes = rng.standard_normal((steps, 5)), rng.standard_normal((steps - 1, n))
    y[rng.random(y.shape) < 0.05] = np.nan
    noise = np.array([0.0 if exact else 3.0, 1, 2, 1, 0.5])
    g = xo.Graph()
    x = g.variable("x", shape=steps, dim=n)
    g.observe(x[1:] - A @ x[:-1], pushes, std=1), g.observe(C @ x, y, std=noise)
    post, eye, read = xo.solve(g), np.eye(steps), ~np.isnan(y).ravel()
    moves = np.kron(eye[1:], np.eye(n)) - np.kron(eye[:-1], A)
    mean, cov, log_likelihood = solve_densely(
        np.vstack([moves, np.kron(eye, C)[read]]),
        np.append(pushes, y.ravel()[read]),
        np.append(np.ones(len(moves)), np.tile(noise, steps)[read]),
    )
    assert_allclose(post.mean(x).ravel(), mean, 0, 1e-10)
    assert_allclose(post.var(x).ravel(), np.diag(cov), 1e-9)
    assert_allclose(post.log_likelihood, log_likelihood, 1e-11)
    assert post.diagnostics.method == "Cholesky"
    shared = shared_grams(post._solver.checked.factor.load(0).rows).start >= 0
    assert shared.sum() == steps - 1 + (0 if exact else (~np.isnan(y)).all(axis=1).sum())


def test_rows_wide_enough_for_blas():
    rng = np.random.default_rng(0)
    X, z = rng.standard_normal((700, 300)), rng.standard_normal(700)
    g = xo.Graph()
    g.observe(X @ g.variable("b", dim=300), z, std=1)
    post = xo.solve(g)
    assert_allclose(post.mean("b"), np.linalg.lstsq(X, z)[0], 0, 1e-12)
    assert_allclose(post.cov("b"), np.linalg.inv(X.T @ X), 0, 1e-14)
    assert post.diagnostics.method == "Cholesky"
