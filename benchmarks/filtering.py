"""A Kalman filter's step, and a whole recorded series, beside filterpy."""

from functools import partial

import numpy as np

from benchmarks import chains
from benchmarks.case import Case


def track(steps):
    """Four states and two sensors, with dense noise; every step is read."""
    given = chains.series(4, steps)
    return given._replace(y=np.nan_to_num(given.y))


def step_by_step(given):
    import xograph as xo

    A, Q, C, y = given
    R, means = np.eye(len(C)), np.empty((len(y), len(A)))
    f = xo.Filter()
    x = f.variable("x", shape=2, dim=len(A))
    now, change, seen = x[-1], x[-1] - A @ x[-2], C @ x[-1]
    f.observe(now, 0, std=1)
    for t, reading in enumerate(y):
        if t:
            f.advance(x)
            f.observe(change, 0, cov=Q)
        f.observe(seen, reading, cov=R)
        means[t] = f.mean(now)
    return means


def peer(given):
    from filterpy.kalman import KalmanFilter

    kalman = KalmanFilter(len(given.A), len(given.C))
    kalman.F, kalman.Q, kalman.H = given.A, given.Q, given.C
    return kalman


def peer_step_by_step(given):
    kalman, means = peer(given), np.empty((len(given.y), len(given.A)))
    for t, reading in enumerate(given.y):
        if t:
            kalman.predict()
        kalman.update(reading)
        means[t] = kalman.x[:, 0]
    return means


def recorded(given):
    import xograph as xo

    run = xo.Filter.sweep(chains.declare(given))
    return run.mean("x"), run.cov("x")


def peer_recorded(given):
    means, covariances, _, _ = peer(given).batch_filter(given.y[..., None], update_first=True)
    return means[..., 0], covariances


CASES = [
    Case(
        "Filter step by step, 4 states, 20,000 steps",
        "filterpy",
        partial(track, 20_000),
        step_by_step,
        peer_step_by_step,
    ),
    Case(
        "Filter a recorded series, 4 states, 50,000 steps",
        "filterpy",
        partial(track, 50_000),
        recorded,
        peer_recorded,
    ),
]
