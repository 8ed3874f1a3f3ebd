"""Seeded time-varying descriptor systems: not square, with gaps and singular, correlated noise."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xograph as xo


def seeds(quick, thorough):
    """A few seeds for every run, and more for `-m slow`."""
    more = (pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, thorough))
    return [*range(quick), *more]


class Step(NamedTuple):
    """z = E x[t] + A x[t-1] + b bias + G u."""

    E: np.ndarray
    A: np.ndarray
    b: np.ndarray
    G: np.ndarray
    z: np.ndarray

    def relation(self, now, before, bias):
        e = self.E @ now + self.b * bias
        return e if before is None else e + self.A @ before


class Series(NamedTuple):
    n: int
    steps: list
    independent: bool  # no exact row repeats the others, so the likelihood has no free constant


def random_series(seed, length, bias=True):
    rng = np.random.default_rng(seed)
    n, steps = int(rng.integers(1, 4)), []
    truth = rng.integers(-4, 5, (length, n))
    for t in range(length):
        m = rng.integers(1, n + 3)
        E, A = rng.integers(-2, 3, (2, m, n))

        E[~E.any(axis=1), 0] = 1  # every row involves its own step
        A, b = A * (t > 0) * (rng.random((m, 1)) < 0.7), rng.integers(-1, 2, m) * bias
        G = rng.integers(-2, 3, (m, max(m - (rng.random() < 0.4), 1)))
        z = E @ truth[t] + A @ truth[t - 1] + 3 * b + G @ rng.integers(-3, 4, G.shape[1])
        steps.append(Step(E, A, b, G, np.where(rng.random(m) < 0.1, np.nan, z)))
    rows = [np.hstack([s.E, s.G])[~np.isnan(s.z)] for s in steps]
    return Series(n, steps, all(not len(r) or np.linalg.matrix_rank(r) == len(r) for r in rows))


def declare(series, length):
    g = xo.Graph()
    x, bias = g.variable("x", shape=length, dim=series.n), g.variable("bias")
    for t, step in enumerate(series.steps[:length]):
        g.observe(step.relation(x[t], x[t - 1] if t else None, bias), step.z, gain=step.G, name=t)
    return g, x, bias


def assert_same_answers(ours, e, post, same):
    known = np.asarray(post.estimable(same))
    assert_array_equal(ours.estimable(e), known)
    e, same = e.ravel()[known.ravel()], same.ravel()[known.ravel()]
    assert_allclose(ours.mean(e), post.mean(same), atol=1e-8)
    assert_allclose(ours.std(e), post.std(same), atol=1e-8)
    assert_allclose(ours.cov(e), post.cov(same), atol=1e-8)


def undriven_system(seed, steps):
    """Some modes decay with no noise, so their rows outgrow the others without bound.

    Returns the model, its readings, and the means and likelihood of the covariance form, which
    has no trouble here.
    """
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 6)
    driven = rng.integers(0, n)
    U = np.linalg.qr(rng.normal(size=(n, n)))[0] if seed % 3 else np.eye(n)[rng.permutation(n)]
    A = U @ (np.triu(0.3 * rng.normal(size=(n, n)), 1) + np.diag(rng.uniform(0.1, 1, n))) @ U.T
    G, C, y = U * (np.arange(n) < driven), rng.normal(size=n), rng.normal(size=steps)
    mean, P, means, log_likelihood = np.zeros(n), np.eye(n), [], 0.0
    for z in y:
        S, surprise = C @ P @ C + 1, z - C @ mean
        K = P @ C / S
        means.append(mean + K * surprise)
        log_likelihood -= (np.log(2 * np.pi * S) + surprise**2 / S) / 2
        mean, P = A @ means[-1], A @ (P - S * np.outer(K, K)) @ A.T + G @ G.T
    return A, G, C, y, np.array(means), log_likelihood
