"""The examples of Nikoukhah, Campbell and Delebecque, and the claim that MAP is ML."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import xograph as xo
from tests.algorithms.descriptor.systems import canonical

System = xo.descriptor.System


def same_rows(ours, theirs):
    """Whether two sets of equations differ by row operations alone."""
    ranks = [np.linalg.matrix_rank(m) for m in (ours, theirs, np.vstack([ours, theirs]))]
    return ranks == [len(ours)] * 3


@pytest.mark.parametrize("alpha", [0.5, 1.0, 3.0])
def test_example_1_1_as_worked_in_section_6(alpha):
    system = System.from_state_space([[0, 1], [0, 0]], np.eye(2), [0, 1], [0, 1], G=[0, alpha], R=1)
    rng = np.random.default_rng(0)
    y, u = rng.normal(size=8), rng.normal(size=9)
    first, share = -u[1:], alpha**2 / (1 + alpha**2)
    second = (1 - share) * np.r_[-u[0], first[:-1]] + share * y
    P = np.diag([alpha**2, share])
    for form in (system, system.shuffled()):
        found = form.filter(y, u)
        assert_allclose(found.mean, np.c_[first, second], atol=1e-14)
        assert_allclose(found.cov, [P] * 8, atol=1e-14)
    steady = system.steady_state()
    assert_allclose(steady.cov, P, atol=1e-14)
    assert_allclose(steady.filter(y, u), np.c_[first, second], atol=1e-14)
    assert system.lookahead == 1
    assert_allclose(system.filter(y, 0 * u).mean, np.c_[0 * y, share * y], atol=1e-14)


def test_the_shuffle_of_section_6_ends_at_its_tables():
    system = System(
        [[0, -1], [0, 0], [0, 1]],
        [[-1, 0], [0, -1], [0, 0]],
        G=[0, 0, 1],
        H=[[0, 0], [2, 0], [0, 1]],
        L=[0, -1, 0],
        K=[0, 1],
        M=1,
    )
    s = system.shuffled()
    E, G, F = [[0, -1], [0, 1], [1, 0]], [[0], [1], [0]], [[-1, 0], [0, 0], [0, 0]]
    table = np.hstack([E, G, F, [[0, 0, 0], [0, 0, 0], [0, 0, -1]]])
    ours = np.hstack([s.E, s.G, s.F, *s.L])
    assert same_rows(ours, table)
    mixing = table @ np.linalg.pinv(ours)
    assert_allclose(mixing @ s.H @ s.H.T @ mixing.T, np.diag([0, 1, 4]), atol=1e-14)
    table = np.array([[0, 1, 0, 0], [0, 1, -1, 0], [1, 0, 0, -1]])
    ours = np.hstack([s.K, *s.J])
    assert same_rows(ours, table)
    mixing = table @ np.linalg.pinv(ours)
    assert_allclose(mixing @ s.M @ s.M.T @ mixing.T, np.diag([1, 4, 4]), atol=1e-14)


def test_example_4_1():
    system = System([[1], [0]], [[0], [-1]], G=[1, 0], H=[1, 1], L=[0, 1], K=1, M=1, mu=0.7)
    s = system.shuffled()
    # y(k) − u(k) = x(k+1) − x(k) exactly, and u(k+1) = x(k+1) + noise.
    table = np.array([[1, 1, 1, -1, 0], [1, 0, 0, 0, 1]])
    ours = np.hstack([s.E, s.G, s.F, *s.L])
    assert same_rows(ours, table)
    assert_allclose(np.abs(table @ np.linalg.pinv(ours) @ s.H), [[0], [1]], atol=1e-14)
    assert (s.K.tolist(), s.J.tolist(), s.M.tolist()) == (
        [[1], [1]],
        [[[0], [1]]],
        [[1, 0], [0, 1]],
    )

    # Each u(k) reads x(k), and the differences are exact, so the estimate is an average.
    rng = np.random.default_rng(1)
    y, u = rng.normal(size=6), rng.normal(size=7)
    climb, count = np.r_[0, np.cumsum(y - u[:-1])], np.arange(2, 9)
    found = system.filter(y, u)
    assert_allclose(found.mean[:, 0], climb + (0.7 + np.cumsum(u - climb)) / count)
    assert_allclose(found.var[:, 0], 1 / count)


def test_example_5_1():
    system = System([[1], [0]], [[0], [0]], G=[0, 1], H=[1, 0], L=[1, -1], K=1, M=1)
    report = system.report()
    assert report.well_posed and report.regular and report.causally_estimable
    assert report.detectable and report.stabilisable
    signal = np.array([3.0, -1, 4])
    found, steady = system.filter(signal, signal), system.steady_state()
    assert_allclose(found.mean[1:, 0], signal)
    assert_allclose(found.var, 1)
    assert_allclose(steady.cov, [[1]])
    assert_allclose(steady.filter(signal, signal)[1:, 0], signal)
    with pytest.raises(xo.Contradiction, match="At time 2"):
        system.filter([3, 0, 4], signal)


def bayes_in_kronecker_form(index, free_std, seed):
    """Write each block's states explicitly in independent noises, and condition on the readings.

    The blocks are an undetermined state, two ordinary ones, and a nilpotent block.
    """
    rng, times, states = np.random.default_rng(seed), 5, 3 + index
    E, A = canonical([0], [index], [[[0.5, 1], [0, -0.8]]])
    B, G = rng.normal(size=(states - 1, 1)), rng.normal(size=(states - 1, states - 1))
    C, u = rng.normal(size=(3, states)), rng.normal(size=(times + index, 1))
    y, start = rng.normal(size=(times, 3)), rng.normal(size=2)

    noises = np.eye(1 + 2 + times + (times + index) * (states - 1))
    one, first, free, w = np.split(noises, [1, 3, 3 + times])
    pushes = G @ w.reshape(times + index, states - 1, -1) + (u @ B.T)[..., None] * one
    x, ordinary = np.zeros((times, states, len(noises))), first + start[:, None] * one
    for k in range(times):
        x[k, 0], x[k, -2:] = free_std * free[k], ordinary
        for i in range(index):
            x[k, 1:-2] -= np.eye(index, k=i) @ pushes[k + i, :index]
        ordinary = A[-2:, -2:] @ ordinary + pushes[k, -2:]
    x = x.reshape(times * states, -1)
    prior, P, read = x[:, 0], x[:, 1:] @ x[:, 1:].T, np.kron(np.eye(times), C)
    S = read @ P @ read.T + np.eye(y.size)
    mode = prior + P @ read.T @ np.linalg.solve(S, y.ravel() - read @ prior)

    # Hide the structure, but leave the undetermined state its own coordinate, the last.
    left, mix = rng.normal(size=(2, states - 1, states - 1))
    change = np.roll(block_diag(1, mix), -1, axis=1)
    system = System.from_state_space(
        *(left @ E @ change, left @ A @ change, left @ B, C @ change),
        **{"G": left @ G, "R": 1, "V": change[-2:], "x0": start, "P0": 1},
    )
    return system, y, u, mode.reshape(times, states) @ np.linalg.inv(change).T


@pytest.mark.parametrize("index", [1, 2, 3])
def test_map_is_the_mode_of_the_posterior_and_tends_to_maximum_likelihood(index):
    system, y, u, mode = bayes_in_kronecker_form(index, 0.7, seed=index)
    assert_allclose(system.map_estimate(y, u, free_std=0.7), mode, atol=1e-9)
    likeliest = xo.solve(system.graph(y, u)).mean("x")
    assert_allclose(system.map_estimate(y, u), likeliest, atol=1e-12)
    gaps = [
        np.abs(bayes_in_kronecker_form(index, std, seed=index)[3] - likeliest).max()
        for std in (1e1, 1e2, 1e3)  # the dense covariances lose their digits beyond
    ]
    assert_allclose(np.divide(gaps[:-1], gaps[1:]), 100, rtol=0.1)
