"""State-space smoothing and likelihood, beside statsmodels."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from benchmarks.case import THREADS, Case


class Series(NamedTuple):
    """x[t+1] = A x[t] + N(0, Q), y[t] = C x[t] + N(0, I), x[0] ~ N(0, I)."""

    A: np.ndarray
    Q: np.ndarray
    C: np.ndarray
    y: np.ndarray


def series(states, steps):
    """Dense dynamics and noise, half as many sensors as states, and 10% of the steps missing."""
    rng = np.random.default_rng(0)
    root = rng.standard_normal((states, 2 * states))
    y = rng.standard_normal((steps, max(states // 2, 1)))
    y[rng.random(steps) < 0.1] = np.nan
    A = 0.95 * np.linalg.qr(rng.standard_normal((states, states)))[0]
    return Series(A, root @ root.T / (2 * states), rng.standard_normal((y.shape[1], states)), y)


def declare(given):
    import xograph as xo

    g = xo.Graph()
    x = g.variable("x", shape=len(given.y), dim=len(given.A))
    g.observe(x[0], 0, std=1)
    g.observe(x[1:] - given.A @ x[:-1], 0, cov=given.Q)
    g.observe(given.C @ x, given.y, std=1)
    return g


def smooth(given, tree=None):
    import xograph as xo

    post = xo.solve(declare(given), tree=tree)
    return post.mean("x"), post.cov("x")


@cache
def objective():
    """What `fit` makes once, and then calls with the graph of each set of parameters."""
    from xograph.algorithms.fitting.likelihood import Likelihood

    return Likelihood(declare(series(4, 1000)), None, {})


def likelihood(given):
    return np.array(objective()(declare(given)))


def reused(function, given):
    import xograph as xo

    return partial(function, given, xo.to_tree(declare(given)))


def peer_model(given):
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    sensors, states = given.C.shape
    model = KalmanSmoother(sensors, states)
    model.bind(given.y)
    model.initialize_known(np.zeros(states), np.eye(states))
    model["design"], model["obs_cov"] = given.C, np.eye(sensors)
    model["transition"], model["selection"], model["state_cov"] = given.A, np.eye(states), given.Q
    return model


def peer_smooth(given):
    from statsmodels.tsa.statespace.kalman_smoother import SMOOTHER_STATE, SMOOTHER_STATE_COV

    result = peer_model(given).smooth(smoother_output=SMOOTHER_STATE | SMOOTHER_STATE_COV)
    return result.smoothed_state.T, result.smoothed_state_cov.transpose(2, 0, 1)


CASES = [
    Case(
        f"Smoother, {states} state{'s' * (states > 1)} × {steps:,}",
        "statsmodels",
        partial(series, states, steps),
        smooth,
        peer_smooth,
        partial(reused, smooth),
        settings=THREADS[::2],
    )
    for states, steps in [(1, 10**5), (4, 10**5), (16, 20_000), (64, 3000)]
] + [
    # As `fit` calls it: we keep the tree, and the peer keeps its model.
    Case(
        "Log-likelihood, 4 states × 1,000",
        "statsmodels",
        partial(series, 4, 1000),
        likelihood,
        lambda model: np.array(model.loglike()),
        prepare=peer_model,
    )
]
