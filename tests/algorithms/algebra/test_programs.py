import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xograph as xo
from tests.series import seeds, undriven_system
from xograph.algorithms.algebra import (
    Finite,
    Linear,
    kalman_filter,
    merge,
    rts_smoother,
    two_filter_smoother,
)

pytestmark = pytest.mark.usefixtures("interpreted")


def descriptor_system(seed, steps=5):
    """The state changes size, E is not square, and dynamics and readings share singular noise."""
    rng = np.random.default_rng(seed)
    truth = [rng.integers(-3, 4, rng.integers(1, 4)) for _ in range(steps)]
    g, chain, graphs = xo.Graph(), [], []
    for k in range(steps):
        g.variable(k, dim=len(truth[k]))
        rows = rng.integers(1, len(truth[k]) + 3)
        A = {j: rng.integers(-2, 3, (rows, len(truth[j]))) for j in range(max(k - 1, 0), k + 1)}
        B = rng.integers(-2, 3, (rows, max(rows - rng.integers(2), 1)))
        z = sum(A[j] @ truth[j] for j in A) + B @ rng.integers(-2, 3, B.shape[1])
        chain.append(Linear(A, z, gain=B))
        g.observe(sum(A[j] @ g[j] for j in A), z, gain=B)
        graphs.append(g.copy())
    return chain, graphs


def assert_matches(o, post, k):
    known = post.estimable(k)
    assert_array_equal(o.estimable(k), known)
    rows = np.eye(len(known))[known]
    e = rows @ post._graph[k]
    assert_allclose(o.mean({k: rows}), post.mean(e), atol=1e-8)
    assert_allclose(o.cov({k: rows}), post.cov(e), atol=1e-8)


@pytest.mark.parametrize("seed", seeds(4, 40))
def test_the_three_programs_match_solve(seed):
    chain, graphs = descriptor_system(seed)
    filtered, innovations = kalman_filter(chain, range(5))
    for k, g in enumerate(graphs):
        post = xo.solve(g)
        assert_matches(filtered[k], post, k)
    assert sum(step.chi2 for step in innovations) == pytest.approx(post.chi2, abs=1e-8)
    assert sum(step.dof for step in innovations) == post.dof
    for smoother in (two_filter_smoother, rts_smoother):
        for k, smoothed in enumerate(smoother(chain, range(5))):
            assert_matches(smoothed, post, k)


def test_the_innovations_multiply_to_the_likelihood_through_a_long_exact_contraction():
    y = np.random.default_rng(0).normal(size=120)
    chain = [Linear({k: 1}, y[k], std=1) for k in range(120)]
    chain[1:] = [o & Linear({k + 1: 1, k: -0.001}, std=0) for k, o in enumerate(chain[1:])]
    weights = 0.001 ** np.arange(20)
    chi2 = y @ y - (weights @ y[:20]) ** 2 / (weights @ weights)
    expected = -(chi2 + 119 * np.log(2 * np.pi) + np.log(weights @ weights)) / 2
    innovations = kalman_filter(chain, range(120))[1]
    assert sum(step.log_likelihood for step in innovations) == pytest.approx(expected)


@pytest.mark.parametrize("seed", seeds(2, 10))
@pytest.mark.parametrize("smoother", [rts_smoother, two_filter_smoother])
def test_on_tables_the_smoothers_are_viterbi_and_forward_backward(seed, smoother):
    rng = np.random.default_rng(seed)
    start, moves = rng.random(3), rng.random((4, 3, 3)) * (rng.random((4, 3, 3)) < 0.7)
    joint = np.zeros([3] * 5)
    for path in itertools.product(range(3), repeat=5):
        joint[path] = start[path[0]] * moves[range(4), path[:-1], path[1:]].prod()

    def chain(kernel):
        steps = (Finite([k, k + 1], table, kernel=kernel) for k, table in enumerate(moves))
        return [Finite([0], start, kernel=kernel), *steps]

    best = [s.assignment(k) for k, s in enumerate(smoother(chain(None), range(5)))]
    assert joint[tuple(best)] == joint.max() > 0
    logs = [step.log_likelihood for step in kalman_filter(chain(None), range(5))[1]]
    assert sum(logs) == pytest.approx(np.log(joint.max()))
    for k, s in enumerate(smoother(chain(xo.SumProduct()), range(5))):
        assert_allclose(s.table(k), np.einsum(joint, range(5), [k]) / joint.sum())


@pytest.mark.parametrize("seed", [3, pytest.param(24, marks=pytest.mark.slow)])
def test_modes_that_decay_undriven_do_not_drown_the_others(seed):
    A, G, C, y, means, _ = undriven_system(seed, 100 if seed == 24 else 40)
    chain = [Linear({0: 1}, 0 * C, std=1)]
    chain += [Linear({k: 1, k - 1: -A}, gain=G) for k in range(1, len(y))]
    chain = [o & Linear({k: C}, y[k], std=1) for k, o in enumerate(chain)]
    last = len(y) - 1
    assert_allclose(
        kalman_filter(chain, range(len(y)))[0][last].mean(last), means[last], atol=1e-10
    )


def test_what_is_no_chain_is_refused():
    o = [Linear({k: 1, "bias": 1}, std=1) for k in range(3)]
    for observations, names in [(o, range(3)), (o, range(2)), ([], []), (o, [0, 0, 1]), (o[0], 0)]:
        with pytest.raises(xo.ModelError, match="chain"):
            rts_smoother(observations, names)


@pytest.mark.parametrize("seed", seeds(2, 10))
def test_lq_control_is_a_gaussian_graph(seed):
    """Unstable dynamics, and a cost that sees only part of the state."""
    rng, horizon = np.random.default_rng(seed), 8
    A, B, C, start = (rng.normal(size=shape) for shape in [(3, 3), (3, 2), (1, 3), 3])
    R = np.array([[2.0, 0.5], [0.5, 1.0]])
    g = xo.Graph()
    x, u = g.variable("x", shape=horizon + 1, dim=3), g.variable("u", shape=horizon, dim=2)
    g.constrain(x[0], start)
    g.constrain(x[1:] - A @ x[:-1] - B @ u)
    g.observe(C @ x, 0, std=1)
    g.observe(u, 0, cov=np.linalg.inv(R))
    post = xo.solve(g)

    P, to_go = C.T @ C, Linear({horizon: C}, std=1)
    for k in reversed(range(horizon)):
        K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
        P = C.T @ C + A.T @ P @ (A - B @ K)
        assert_allclose(post.mean(u[k]), -K @ post.mean(x[k]), atol=1e-9)
        stage = Linear({k + 1: -1, k: A, "u": B}, std=0) & Linear({"u": 1}, cov=np.linalg.inv(R))
        assert_allclose((to_go & stage).conditional(k).gain("u", k), -K, atol=1e-9)
        to_go = merge([to_go, stage, Linear({k: C}, std=1)], k)
        root = to_go.canonical().noisy.A[k]
        assert_allclose(root.T @ root, P, atol=1e-9 * np.abs(P).max())
    assert post.chi2 == pytest.approx(start @ P @ start)
