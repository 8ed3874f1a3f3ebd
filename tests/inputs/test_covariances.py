"""A covariance is semidefinite to the precision that it came in, or else it is refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import xograph as xo


def observed(cov):
    g = xo.Graph()
    g.observe(x := g.variable("x", dim=len(cov)), 0, cov=cov)
    return xo.solve(g).cov(x)


def filtered(cov):
    f = xo.Filter()
    f.observe(x := f.variable("x", len(cov)), 0, cov=cov)
    return f.cov(x)


def series(builder, key, **options):
    def last(cov):
        g, y = xo.Graph(), np.full((1 + (key == "Q"), len(cov)), 0 if key == "R" else np.nan)
        given = {"Q": 1, "R": 1, "P0": None if key == "R" else 0, key: cov}
        getattr(xo.models, builder)(g, "x", y, **given, **options)
        return xo.solve(g).cov(g["x"][-1])

    return last


def pyramid(cov):
    g = xo.Graph()
    levels = xo.models.multiscale(g, "x", 4, cov=cov, dim=len(cov), hurst=0.3)
    g.constrain(levels[0])
    return xo.solve(g).cov(levels[1][0]) / 2**0.6


def tree(cov):
    g = xo.Graph()
    x = xo.models.tree_process(g, "x", [-1, 0], cov=cov, dim=len(cov))
    g.constrain(x[0])
    return xo.solve(g).cov(x[1])


def described(cov):
    eye = np.eye(len(cov))
    system = xo.descriptor.System.from_state_space(eye, eye, C=eye, R=1, Q=cov, P0=0)
    return system.filter(np.full((2, len(cov)), np.nan)).cov[-1]


TAKERS = {
    "observe": observed,
    "Filter": filtered,
    **{f"state_space {key}": series("state_space", key) for key in ("Q", "R", "P0")},
    "switching": series("switching", "Q", transition=[[1]]),
    "multiscale": pyramid,
    "tree_process": tree,
    "Linear": lambda cov: xo.algebra.Linear({"x": 1}, np.zeros(len(cov)), cov=cov).cov("x"),
    "descriptor": described,
}


def single(seed, size=4):
    factor = np.random.default_rng(seed).normal(size=(size, size // 2)) * np.geomspace(
        1e-2, 1e3, size
    ).reshape(-1, 1)
    return (factor @ factor.T).astype(np.float32)


def oscillator(steps):
    """The moves and noises of a damped oscillator whose stationary covariance is `P`."""
    P = np.diag([1.3, 1.3 * 0.49])
    A = np.array([expm(np.array([[0, 1], [-0.49, -0.3]]) * step) for step in steps])
    return A, P - A @ P @ A.mT, P


@pytest.mark.parametrize("taker", TAKERS)
def test_every_function_allows_for_rounding_and_no_more(taker):
    cov = single(0)
    units = np.sqrt(np.outer(np.diag(cov), np.diag(cov)), dtype=float)
    assert np.linalg.eigvalsh(cov / units)[0] < -1e-9
    assert_allclose(TAKERS[taker](cov) / units, cov / units, atol=1e-6)
    cancelled = np.array([[-(2.0**-52), 3e-13], [3e-13, 2.0**-20 + 2.0**-52]])
    assert_allclose(TAKERS[taker](cancelled), cancelled, atol=1e-14)
    with pytest.raises(xo.ModelError, match="semidefinite"):
        TAKERS[taker](np.float32([[0.3, 0.3001], [0.3001, 0.3]]))


def test_single_precision_of_any_size():
    for seed, size in enumerate([2, 3, 6, 20, 60] * 4):
        g, cov = xo.Graph(), single(seed, size)
        turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(size, size)))[0].astype("f4")
        for given in (cov, cov.tolist(), turn @ cov @ turn.T):
            g.observe(g.variable(object(), size), 0, cov=given)


def test_short_steps_one_at_a_time():
    for Q in oscillator(np.geomspace(1e-9, 1e-2, 40))[1]:
        assert_allclose(filtered(Q), Q, rtol=0, atol=1e-11)


@pytest.mark.parametrize("scale", [1, 7.7e3])
def test_a_series_with_close_samples_matches_its_dense_covariance(scale):
    times = np.cumsum([0, 1, 1e-6, 2, 1e-8, 1e-5, 1, 1e-11, 1])
    (A, Q, P), y, g = oscillator(np.diff(times)), np.cos(times), xo.Graph()
    x = xo.models.state_space(g, "x", y, A=A, C=[1, 0], Q=scale * Q, R=scale / 9, P0=scale * P)
    K = (oscillator(np.abs(times - times[:, None]).ravel())[0] @ P)[:, 0, 0].reshape(9, 9)
    assert_allclose(xo.solve(g).mean(x[:, 0]), K @ np.linalg.solve(K + np.eye(9) / 9, y), atol=1e-7)


@pytest.mark.parametrize(
    "cov",
    [
        [[1, 1 + 1e-8], [1 + 1e-8, 1]],
        np.float32([[1e6, 0], [0, -1]]),
        np.float32([[0.3, 0], [0, -1e-6]]),
        np.array([[1, 2], [2, 1]]) * 2.0**-60,
        [1e16 * np.eye(2), [[1, 2], [2, 1]]],
        [1e16 * np.eye(2), [[0.3, 0], [0, -0.1]]],
    ],
)
def test_what_rounding_cannot_explain_is_refused(cov):
    g = xo.Graph()
    with pytest.raises(xo.ModelError, match=r"'fix'.*not positive semidefinite"):
        g.observe(g.variable("x", 2, 2), 0, cov=cov, name="fix")
