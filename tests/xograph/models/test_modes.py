"""`switching` against the same model declared node by node."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import xograph as xo
from tests.histories import Model, brute_force

STICKY = [[0.8, 0.2], [0.3, 0.7]]


def test_everything_by_mode_and_time():
    rng, steps = np.random.default_rng(0), 4
    A, C = rng.normal(size=(2, steps - 1, 2, 2)), rng.normal(size=(2, 3, 2))
    G, b, d = rng.normal(size=(2, 2, 2)), rng.normal(size=(2, steps, 2)), rng.normal(size=(2, 3))
    y, likelihood = rng.normal(size=(steps, 3)), rng.random((steps, 2))
    y[1, 0] = y[2] = likelihood[3] = np.nan
    transition, R = rng.dirichlet([1, 1], (steps - 1, 2)), [0.5, 4]
    model, eye = Model(steps, 2, steps, 2), np.eye(2)
    model.observe({0: eye}, [1, 2], 3 * eye)
    model.factor([0], [0.9, 0.1])
    for t, k in np.ndindex(steps, 2):
        model.observe({t: C[k]}, y[t] - d[k], R[k] ** 0.5 * np.eye(3), (t, k))
        if t < steps - 1:
            model.observe({t + 1: eye, t: -A[k, t]}, b[k, t], G[k], (t, k))
            model.factor([t, t + 1] if k else [t], transition[t] if k else likelihood[t])
    truth, g = brute_force(model), xo.Graph()
    x, mode = xo.models.switching(
        g, "x", y, transition=transition, start=[0.9, 0.1], log_likelihood=np.log(likelihood),
        states=[1, 0], A=A, C=C, Q=G @ G.mT, R=R, b=b, d=d, x0=[1, 2], P0=9,
    )  # fmt: skip
    post = xo.solve(g, xo.GaussianSum())
    assert_allclose(post.log_likelihood, logsumexp(truth.masses))
    assert_allclose(post.mean(x).ravel(), truth.moments()[0])
    assert_allclose(post.marginal(mode)[:, 1], truth.weights @ truth.histories)


@pytest.mark.parametrize("y", [[3], [1, np.nan, 4], np.arange(8, dtype=np.float32)[::2]], ids=len)
def test_modes_that_change_nothing_leave_the_plain_smoother(y):
    g, plain, given = xo.Graph(), xo.Graph(), {"A": 0.9, "Q": 2, "R": 3}
    x, mode = xo.models.switching(g, "x", y, transition=STICKY, **given)
    post, level = xo.solve(g, xo.GaussianSum()), xo.models.state_space(plain, "x", y, **given)
    assert x.shape == mode.shape == (len(y),)
    assert_allclose(post.mean(x), xo.solve(plain).mean(level))
    assert_allclose(post.log_likelihood, xo.solve(plain).log_likelihood, atol=1e-12)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"y": []}, "not empty"),
        ({"transition": np.transpose(STICKY)}, "Transpose"),
        ({"transition": [0.5, 0.5]}, "transition has shape"),
        ({"transition": [[2, -1], [0, 1]]}, "not negative"),
        ({"start": [1, 1]}, "start must sum to 1"),
        ({"start": [1]}, "start has shape"),
        ({"states": ["a", "b", "c"]}, "3 labels"),
        ({"log_likelihood": np.ones((2, 3))}, "log_likelihood has shape"),
        ({"log_likelihood": np.ones((2, 2))}, "needs 3 rows"),
        ({"transition": np.ones((2, 2))}, "must sum to 1"),
        ({"R": [1, 2, 3]}, "R is given for 3 modes"),
        ({"R": [1, -2]}, "not positive semidefinite"),
        ({"Q": np.nan}, "Q must be finite"),
        ({"A": np.eye(2), "C": [[1], [0]]}, "C has shape"),
        ({"A": np.eye(2), "C": [1, 0]}, "C has shape"),
        ({"b": np.ones((2, 2))}, "b has shape"),
    ],
)
def test_bad_input_leaves_the_graph_as_it_was(wrong, message):
    g = xo.Graph()
    with pytest.raises(xo.ModelError, match=message):
        xo.models.switching(
            g, "x", **{"y": [1, 2, 3], "transition": STICKY, "Q": 1, "R": 1} | wrong
        )
    assert not g.variables
    assert not g.observations
