"""Difference penalties, and state-space models with singular noise."""

import math
from functools import partial

import numpy as np
from scipy import signal

import xograph as xo
from tests.survey.families.family import Family, waves


def with_gaps(z, share, rng):
    return np.where(rng.random(z.shape) < share, np.nan, z)


def differences(order, std, size, offset, rng):
    g = xo.Graph()
    x = g.variable("x", size)
    g.observe(np.diff(x, order), 0, std=std)
    z = offset + waves((size,)) + rng.normal(0, 0.1, size)
    g.observe(x, with_gaps(z, 0.1, rng), std=0.1, name="readings")
    return g


def clock(size, offset, rng):
    """The prior is finer than the rounding of the values."""
    g = xo.Graph()
    x = g.variable("x", size)
    g.observe(np.diff(x, 2), 0, std=1e-7)
    g.observe(x, offset + np.arange(size) + rng.normal(0, 1e-3, size), std=1e-3, name="readings")
    return g


def tracker(dim, step, size, offset, rng):
    """Position and its derivatives, all driven by one noise, from an unknown start."""
    steps = size // dim
    taylor = [step**k / math.factorial(k) for k in range(dim + 1)]
    A = sum(taylor[k] * np.eye(dim, k=k) for k in range(dim))
    g = xo.Graph()
    x = g.variable("x", steps, dim=dim)
    g.observe(x[1:] - A @ x[:-1], 0, gain=np.array(taylor[:0:-1])[:, None])
    z = offset + np.sin(step * np.arange(steps) / 5) + rng.normal(0, 0.1, steps)
    g.observe(x[:, 0], with_gaps(z, 0.1, rng), std=0.1, name="readings")
    return g


def arima(ar, ma, gaps, size, offset, rng):
    """ARIMA(2, 1, 2), read exactly. The state is the level, then Harvey's form of its changes."""
    steps = size // 4
    A = np.zeros((4, 4))
    A[1:3, 1], A[1, 2], A[2, 3] = ar, 1, 1
    A[0] = A[1] + [1, 0, 0, 0]
    changes = signal.lfilter([1, *ma], [1, -ar[0], -ar[1]], rng.normal(size=steps))
    g = xo.Graph()
    x = g.variable("x", steps, dim=4)
    g.observe(x[0, 1:], 0, std=2)
    g.observe(x[1:] - A @ x[:-1], 0, gain=np.array([1, 1, *ma])[:, None])
    g.constrain(x[:, 0], with_gaps(offset + np.cumsum(changes), gaps, rng), name="readings")
    return g


def modes(rates, driven, size, offset, rng):
    """Modes about a level, mixed so that every state holds several. Noise may drive the last."""
    dim = len(rates)
    steps = size // dim
    lower = np.tril(np.ones((dim, dim)))
    mixing = lower @ lower.T  # its inverse is whole too, so the rates are met exactly
    A = mixing @ np.diag(rates) @ np.linalg.inv(mixing).round()
    g = xo.Graph()
    x = g.variable("x", steps, dim=dim)
    g.observe(x[1:] - A @ x[:-1], offset * (1 - A.sum(axis=1)), gain=driven * mixing[:, -1:])
    g.observe(x[:, 0], offset + rng.normal(size=steps), std=1, name="readings")
    return g


def hidden_mode(size, offset, rng):
    """A slow decay that the readings cannot see is a free direction of very uneven size."""
    steps, rate = size // 2, 1 - 2**-9
    g = xo.Graph()
    x = g.variable("x", steps, dim=2)
    g.observe(x[1:] - [[1, 0], [1 - rate, rate]] @ x[:-1], 0, gain=[[0.125], [0.25]])
    g.observe(x[:, 0], offset + rng.normal(size=steps), std=1, name="readings")
    return g


def _families():
    for order in range(1, 7):
        heavy = 10.0 ** -(2 * order + 1)
        for label, std, sizes in [
            ("light", 1e4, (300,)),
            ("heavy", heavy, (300, 100_000 if order == 2 else 3000 if order % 2 else 10_000)),
            ("exact", 0, (300, 20_000, 100_000) if order == 4 else (300, 4000)),
        ]:
            yield Family(f"differences-{order}-{label}", partial(differences, order, std), sizes)
    yield Family("differences-clock", clock, (500, 5000, 100_000))
    for dim, step, sizes in [
        (2, 1e-1, (400, 100_000)),
        (2, 1e-6, (400, 10_000)),
        (3, 1e-3, (300, 15_000)),
        (3, 1e-5, (300, 3000)),
    ]:
        yield Family(f"tracker-{dim}-step-{step:.0e}", partial(tracker, dim, step), sizes)
    for label, ar, ma, gaps, sizes in [
        ("complete", (0.5, -0.3), (0.4, 0.2), 0, (400, 4000, 40_000)),
        ("gaps", (1.2, -0.5), (-0.6, 0.3), 0.05, (400, 8000)),
        ("unit-root", (0.5, -0.3), (-1.5, 0.5), 0, (400, 8000)),
        ("not-invertible", (0.5, -0.3), (2.5, 1.0), 0.01, (400, 4000)),
    ]:
        yield Family(f"arima-{label}", partial(arima, ar, ma, gaps), sizes, fades=True)
    for label, rates, driven, sizes in [
        ("halving", (0.5,), 0, (300, 2000, 100_000)),
        ("doubling", (2.0,), 0, (300, 5000)),
        ("decaying", (0.125, 0.75, 1 - 2**-7), 0, (300, 6000)),
        ("both-ways", (2.0, 0.5, 1.0), 0, (300, 30_000)),
        ("one-driven", (1.125, 0.5, 0.875), 1, (300, 6000)),
    ]:
        yield Family(f"modes-{label}", partial(modes, rates, driven), sizes, fades=True)
    yield Family("modes-hidden", hidden_mode, (400, 16_000))


FAMILIES = list(_families())
