"""State-space models at the sizes that users bring, and their Kalman filter in 600 digits."""

import warnings
from typing import NamedTuple

import numpy as np
import pytest
from scipy.linalg import block_diag

import xograph as xo


class Model(NamedTuple):
    """`x[t+1] = A x[t] + G w`, `y[t] = C x[t] + std v`, and `x[0] = x0 + prior u` or unknown."""

    A: np.ndarray
    G: np.ndarray
    C: np.ndarray
    std: float
    x0: np.ndarray
    prior: float | None
    y: np.ndarray


class Answer(NamedTuple):
    """Of the last state."""

    mean: np.ndarray
    var: np.ndarray
    log_likelihood: float | None = None


def simulated(A, G, C, std, steps, x0=0.0, prior=1.0, seed=0):
    rng, n = np.random.default_rng(seed), len(A)
    G = np.zeros((n, 1)) if G is None else G
    x0 = x0 + np.zeros(n)
    x, y = x0 + (prior or 1) * rng.normal(size=n), []
    for _ in range(steps):
        y.append(C @ x + std * rng.normal(size=len(C)))
        x = A @ x + G @ rng.normal(size=G.shape[1])
    return Model(A, G, C, std, x0, prior, np.array(y))


def second_differences(n):
    return 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)


def heat(n, steps, rate=0.25, forced=False, plate=False, offset=0.0, **given):
    """An insulated rod or square plate, stepped explicitly, with a sensor at every seventh cell."""
    L = second_differences(n)
    L[0, 0] = L[-1, -1] = 1
    L = (np.kron(L, np.eye(n)) + np.kron(np.eye(n), L)) / 2 if plate else L
    cells = np.eye(len(L))
    G = 0.1 * cells[:, :1] if forced else None
    return simulated(cells - rate * L, G, cells[2::7], 0.1, steps, offset, **given)


def wave(n, steps, forced=False, **given):
    """A string under the leapfrog scheme."""
    one, cells = np.eye(n), np.eye(2 * n)
    A = np.block([[2 * one - 0.81 * second_differences(n), -one], [one, 0 * one]])
    return simulated(A, 0.1 * cells[:, :1] if forced else None, cells[2:n:7], 0.1, steps, **given)


def tracker(order, axes, dt, steps, offset=0.0, std=1.0, push=1.0, **given):
    """`order` derivatives on each axis, all driven by one noise."""
    terms = np.cumprod(np.r_[1, dt / np.arange(1, order + 1)])
    A = sum(terms[k] * np.eye(order, k=k) for k in range(order))
    parts = A, push * terms[:0:-1, None], np.eye(order)[:1]
    x0 = np.tile(offset * np.eye(order)[0], axes)
    return simulated(*(np.kron(np.eye(axes), part) for part in parts), std, steps, x0, **given)


def arima(season, steps, offset=0.0, **given):
    """The airline model (0, 1, 1)(0, 1, 1) in Harvey's form, read with no noise."""
    lag = np.eye(season + 1)
    ar = np.convolve([1, -1], lag[0] - lag[-1])
    ma = np.convolve([1, -0.4], lag[0] - 0.6 * lag[-1])
    A = np.eye(len(ma), k=1)
    A[:-1, 0] = -ar[1:]
    level = offset * np.r_[1, 1 - np.cumsum(A[:-1, 0])]
    return simulated(A, ma[:, None], np.eye(len(A))[:1], 0.0, steps, level, **given)


def modes(n, steps, low, high, noises=0, seed=0, **given):
    """Modes that change by factors from `low` to `high`, mixed by a rotation."""
    rng = np.random.default_rng(seed)
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
    A = turn @ np.diag(np.linspace(low, high, n)) @ turn.T
    G, C = rng.normal(size=(n, noises)) if noises else None, rng.normal(size=(1 + n // 5, n))
    model = simulated(A, G, C, 1.0, 1, seed=seed, **given)
    return model._replace(y=rng.normal(size=(steps, len(C))))


def seasonal(season, steps, offset=0.0, **given):
    """A local linear trend, and a fixed seasonal pattern that sums to zero."""
    turn = np.eye(season - 1, k=-1)
    turn[0] = -1
    A, cells = block_diag([[1, 1], [0, 1]], turn), np.eye(season + 1)
    C, x0 = cells[:1] + cells[2], offset * cells[0]
    return simulated(A, 1e-5 * cells[:, 1:2], C, 1e-2, steps, x0, **given)


def clock(steps):
    """Unix seconds, read to a millisecond."""
    A, G = np.array([[2.0, -1], [1, 0]]), np.array([[1e-7], [0]])
    return simulated(A, G, np.eye(2)[:1], 1e-3, steps, 1.7e9 - np.arange(2), prior=None)


def kalman(model):
    """The textbook recursion. An unknown start has the deviation 10⁶⁰."""
    flint = pytest.importorskip("flint")
    before, flint.ctx.prec = flint.ctx.prec, 2000
    A, G, C, x = (flint.arb_mat(m.tolist()) for m in (*model[:3], model.x0[:, None]))
    n, total = len(model.A), flint.arb(0)
    P = flint.arb_mat(np.eye(n).tolist()) * flint.arb(model.prior or 1e60) ** 2
    R = flint.arb_mat(np.eye(len(model.C)).tolist()) * flint.arb(model.std) ** 2
    for t, reading in enumerate(model.y):
        if t:
            x, P = (A * x).mid(), (A * P * A.transpose() + G * G.transpose()).mid()
        seen, surprise = (C * P).mid(), flint.arb_mat(reading[:, None].tolist()) - C * x
        S = (seen * C.transpose() + R).mid()
        inverse = S.inv().mid()
        total += (surprise.transpose() * inverse * surprise)[0, 0] + S.det().log()
        gain = (seen.transpose() * inverse).mid()
        x, P = (x + gain * surprise).mid(), P - gain * seen
        P = ((P + P.transpose()) / 2).mid()
    flint.ctx.prec = before
    log_likelihood = -(float(total) + model.y.size * np.log(2 * np.pi)) / 2
    if model.prior is None:
        log_likelihood += n * np.log(1e60 * np.sqrt(2 * np.pi))
    mean, var = np.array([[float(x[i, 0]), float(P[i, i])] for i in range(n)]).T
    return Answer(mean, var, log_likelihood)


def error(found, right):
    """At most 1 if right: to 10⁻⁴ deviations or the values' rounding, and 10⁻⁵ in a variance."""
    var = np.maximum(right.var, 0) + 1e-20 * right.var.max() + 1e-22
    room = 1e-4 * np.sqrt(var) + 2e-15 * np.abs(right.mean)
    room[var < 1e-20] += 2e-15 * np.abs(right.mean).max()
    parts = [np.abs(found.mean - right.mean) / room, np.abs(found.var - right.var) / (1e-5 * var)]
    return float(np.nan_to_num(np.max(parts), nan=np.inf))


def graph(model):
    g = xo.Graph()
    x = g.variable("x", shape=len(model.y), dim=len(model.A))
    if model.prior:
        g.observe(x[0], model.x0, std=model.prior)
    g.observe(x[1:] - model.A @ x[:-1], 0, gain=model.G)
    g.observe(model.C @ x, model.y, std=model.std, name="y")
    return g


def by_sweep(model):
    run = xo.Filter.sweep(graph(model))
    found = run._found
    mean = np.where(found.free[-1] > 0, np.nan, found.means[-1])
    at = run._select("x")[1]
    return Answer(mean[at], np.diag(found.covariances[-1])[at], run.log_likelihood)


def by_steps(model):
    f = xo.Filter()
    x = f.variable("x", shape=2, dim=len(model.A))
    now, change, seen = x[-1], x[-1] - model.A @ x[-2], model.C @ x[-1]
    if model.prior:
        f.observe(now, model.x0, std=model.prior)
    for t, reading in enumerate(model.y):
        if t:
            f.advance(x)
            f.observe(change, 0, gain=model.G)
        f.observe(seen, reading, std=model.std)
    return Answer(f.mean(now), f.var(now), f.log_likelihood)


def by_algebra(model):
    Linear, (A, G, C, std, x0, prior, y) = xo.algebra.Linear, model
    known = Linear({0: np.eye(len(A))}, x0, std=prior or np.inf)
    for t, reading in enumerate(y):
        if t:
            known = (known & Linear({t: np.eye(len(A)), t - 1: -A}, gain=G)).extract(t)
        known &= Linear({t: C}, reading, std=std)
    return Answer(known.mean(t), np.diag(known.cov(t)), known.log_likelihood)


def by_descriptor(model):
    A, G, C, std, x0, prior, y = model
    start = {"x0": x0, "P0": prior**2} if prior else {}
    system = xo.descriptor.System.from_state_space(np.eye(len(A)), A, C=C, G=G, R=std**2, **start)
    with warnings.catch_warnings(action="ignore", category=xo.UnestimableWarning):  # at first
        found = system.filter(y)
    return Answer(found.mean[-1], found.var[-1])


def by_hybrid(model):
    """A switch at the last step, between two sensors that are alike, leaves the answer alone."""
    g = graph(model._replace(y=np.vstack([model.y[:-1], np.nan * model.y[-1]])))
    mode = g.variable("mode", states=2)
    g.factor([mode], [0.75, 0.25])
    for state in range(2):
        g.observe(model.C @ g["x"][-1], model.y[-1], std=model.std, when=(mode, state))
    post = xo.solve(g, xo.GaussianSum())
    return Answer(post.mean("x")[-1], post.var(g["x"][-1]), post.log_likelihood)
