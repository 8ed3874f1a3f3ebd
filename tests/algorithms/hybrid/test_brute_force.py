"""Both kernels against the enumeration of every history."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

import xograph as xo
from tests.histories import Model, brute_force, exact_force, random_model, singular_chain
from xograph.algorithms.hybrid import best

PRUNINGS = ["bounds", "envelope", "pairwise"]
SCHEDULES = ["rts", "two-pass"]


def seeds(quick, total):
    """The first few always run, and the rest with `-m slow`."""
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= quick)) for seed in range(total)]


def check_best(post, model, truth):
    assert post.optimal
    assert_allclose(post.log_value, truth.peaks.max(), rtol=1e-9, atol=1e-9)
    (found,) = np.flatnonzero((truth.histories == post.assignment(model.m)).all(axis=1))
    assert_allclose(truth.peaks[found], truth.peaks.max(), rtol=1e-9, atol=1e-9)
    x, known = model.x.ravel(), ~np.isnan(truth.means[found])
    assert_array_equal(post.estimable(x), known)
    assert_allclose(post.mean(x[known]), truth.means[found][known], rtol=1e-7, atol=1e-8)
    assert_allclose(post.var(x[known]), truth.covs[found].diagonal()[known], rtol=1e-7, atol=1e-8)


def check_sum(post, model, truth):
    assert post.exact
    assert_allclose(post.log_likelihood, logsumexp(truth.masses), rtol=1e-9, atol=1e-9)
    chosen = truth.histories[:, :, None] == np.arange(model.states)
    assert_allclose(post.marginal(model.m), np.tensordot(truth.weights, chosen, 1), atol=1e-9)
    mean, cov = truth.moments()
    nodes = np.arange(len(model.x))
    blocks = cov.reshape(*model.x.shape, *model.x.shape)[nodes, :, nodes]
    assert_allclose(post.mean(model.x).ravel(), mean, rtol=1e-7, atol=1e-8)
    assert_allclose(post.var(model.x).ravel(), cov.diagonal(), rtol=1e-7, atol=1e-8)
    assert_allclose(post.cov(model.x), blocks, rtol=1e-7, atol=1e-8)


def check_both(model, truth, **options):
    for pruning in PRUNINGS:
        check_best(xo.solve(model.g, xo.HybridMAP(pruning=pruning), **options), model, truth)
    for schedule in SCHEDULES:
        check_sum(xo.solve(model.g, xo.GaussianSum(), schedule=schedule, **options), model, truth)


@pytest.mark.parametrize("seed", seeds(12, 36))
def test_chains_and_trees(seed):
    model = random_model(seed)
    check_both(model, brute_force(model))


@pytest.mark.parametrize("seed", [0, 2, 4, pytest.param(6, marks=pytest.mark.slow)])
def test_twelve_steps(seed):
    model = random_model(seed, steps=12)
    truth = brute_force(model)
    check_best(xo.solve(model.g), model, truth)
    check_sum(xo.solve(model.g, xo.GaussianSum()), model, truth)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 220))
def test_many_more(seed):
    model = random_model(seed, steps=6 + seed // 12 % 7)
    check_both(model, brute_force(model))


@pytest.mark.parametrize("seed", seeds(6, 48))
def test_a_shallow_floor_is_never_trusted_wrongly(seed, monkeypatch):
    monkeypatch.setattr(best, "_DEPTHS", (0.25, 1.0, 2.0, 4.0))
    model = random_model(seed + 300, steps=7)
    check_best(xo.solve(model.g), model, brute_force(model))


@pytest.mark.parametrize("seed", seeds(3, 24))
def test_any_tree_gives_the_same_answers(seed):
    model = random_model(seed, steps=4)
    order = np.random.default_rng(seed).permutation(8)
    check_both(model, brute_force(model), tree=xo.to_tree(model.g, order=order))


@pytest.mark.parametrize("seed", seeds(2, 12))
def test_evidence(seed):
    model = random_model(seed + 4, steps=5)
    truth = brute_force(model)
    known = truth.histories[truth.peaks.argmin(), 1:4:2]
    truth = truth.where((truth.histories[:, 1:4:2] == known).all(axis=1))
    check_both(model, truth, evidence={model.m[1:4:2]: known})


@pytest.mark.parametrize("seed", seeds(2, 40))
def test_exact_rows(seed):
    model = singular_chain(seed, prior=True)
    check_both(model, exact_force(model))


@pytest.mark.parametrize("seed", seeds(2, 40))
def test_exact_rows_and_no_prior(seed):
    model = singular_chain(seed, prior=False)
    truth = exact_force(model)
    for pruning in PRUNINGS:
        check_best(xo.solve(model.g, xo.HybridMAP(pruning=pruning)), model, truth)


def test_a_loop_a_second_component_and_a_constant():
    rng = np.random.default_rng(0)
    model = Model(5, 1, 6, 2)
    model.factor([], 0.5)
    model.factor([5, 5], [[0.3, 9], [9, 0.7]])
    for node in range(5):
        model.observe({node: [[1]]}, rng.normal(0, 3, 1), [[1]])
        for state, std in enumerate([0.3, 4]):
            terms = {node: [[1]], (node + 1) % 4: [[-1]]} if node < 4 else {4: [[2]]}
            model.observe(terms, [0], [[std]], (node, state))
    check_both(model, brute_force(model))


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_queries_that_span_cliques(schedule):
    model = random_model(6, steps=5)
    truth, x, m = brute_force(model), model.x, model.m
    post = xo.solve(model.g, xo.GaussianSum(), schedule=schedule)
    mean, cov = truth.moments()
    assert_allclose(post.cov(x[4], x[0]), cov[8:, :2], atol=1e-9)
    assert_allclose(post.var(x.sum()), cov.sum(), rtol=1e-9)
    assert_allclose(post.mean(2 * x.sum() + 1), 2 * mean.sum() + 1, rtol=1e-9)
    chosen = truth.histories[:, :, None] == np.arange(3)
    pairs = np.einsum("h,hai,hbj->abij", truth.weights, chosen, chosen)
    assert_allclose(post.marginal(m[1:], m[:-1]), pairs[range(1, 5), range(4)], atol=1e-12)
    assert_allclose(post.marginal(m, m[0]), pairs[:, 0], atol=1e-12)


@pytest.mark.parametrize("seed", seeds(5, 24))
@pytest.mark.parametrize("cap", [1, 4])
def test_a_capped_answer_is_a_history_and_its_bound_holds(seed, cap):
    model = random_model(seed, steps=7)
    truth, post = brute_force(model), xo.solve(model.g, xo.HybridMAP(cap=cap))
    (found,) = np.flatnonzero((truth.histories == post.assignment(model.m)).all(axis=1))
    assert_allclose(post.log_value, truth.peaks[found], rtol=1e-9)
    assert post.log_bound >= truth.peaks.max() - 1e-8
    assert post.optimal == (post.log_bound == post.log_value)
    assert post.survivors.max() <= max(cap, model.states)


class FourMethods:
    """A kernel without its `solve_compiled`, so that the general scheduler runs it."""

    def __init__(self, kernel):
        self.kernel = kernel
        self.message, self.merge = kernel.message, kernel.merge
        self.split, self.extend = kernel.split, kernel.extend


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("seed", [0, 3, 5])
def test_the_four_plain_methods(seed, schedule):
    model = random_model(seed, steps=4)
    truth = brute_force(model)
    cases = [(xo.HybridMAP(), truth.peaks, np.max), (xo.GaussianSum(), truth.masses, logsumexp)]
    for kernel, logs, total in cases:
        beliefs = xo.solve(model.g, FourMethods(kernel), schedule=schedule)
        assert_allclose(sum(factor.log_scale[0] for factor in beliefs.total), total(logs))
        for step in range(4):
            table = np.zeros(model.states)
            for factor in beliefs.belief(model.m[step]):
                by_state = np.full(model.states, -np.inf)
                by_state[factor.states[:, 0] if factor.discrete else ...] = factor.log_scale
                table += by_state
            expected = [total(logs[truth.histories[:, step] == s]) for s in range(model.states)]
            assert_allclose(table, expected)


def fading_model(seed, steps, size=3):
    """One direction, along no axis, is driven by noise. The others decay with none."""
    rng = np.random.default_rng(seed)
    A = np.triu(rng.normal(0, 0.4, (size, size)), 1) + np.diag([0.9, 0.5, 0.125, -0.7][:size])
    U, C = np.linalg.qr(rng.normal(size=(size, size)))[0], rng.normal(size=(1, size))
    y = rng.normal(size=steps) * rng.choice([1, 1, 1, 8], steps)
    return U @ A @ U.T, np.outer(U[:, 0], U[:, 0]), C, rng.normal(size=size), y


def smoothed(A, Q, C, b, y, R):
    """Means, covariances, log-likelihood and chi2, in covariance form with no inverse of `P`."""
    m, P, steps, log_likelihood, chi2 = np.zeros(len(A)), np.eye(len(A)), [], 0.0, 0.0
    for reading, variance in zip(y, R, strict=True):
        F, v = (C @ P @ C.T)[0, 0] + variance, reading - C[0] @ m
        L = A - A @ P @ C.T @ C / F
        steps.append((m, P, F, v, L))
        log_likelihood, chi2 = log_likelihood - np.log(2 * np.pi * F) / 2, chi2 + v * v / F
        m, P = A @ (m + P @ C[0] * v / F) + b, A @ P @ L.T + Q
    r, N, moments = np.zeros(len(A)), np.zeros_like(A), []
    for m, P, F, v, L in reversed(steps):
        r, N = C[0] * v / F + L.T @ r, C.T @ C / F + L.T @ N @ L
        moments.append((m + P @ r, P - P @ N @ P))
    return *map(np.array, zip(*moments[::-1], strict=True)), log_likelihood - chi2 / 2, chi2


@pytest.mark.parametrize(
    ("seed", "steps"), [(0, 40), *(pytest.param(s, 400, marks=pytest.mark.slow) for s in range(6))]
)
def test_directions_that_fade_with_no_noise(seed, steps):
    """Their rows outgrow all others. Three modes are in doubt, and evidence fixes the rest."""
    (A, Q, C, b, y), R, g = fading_model(seed, steps, 3 + seed % 2), np.array([1, 50]), xo.Graph()
    fair = np.full((2, 2), 0.5)
    x, m = xo.models.switching(g, "x", y, transition=fair, A=A, Q=Q, C=C, R=R, b=[b], P0=1)
    doubtful = np.isin(np.arange(steps), [1, steps // 2, steps - 2])
    histories = np.zeros((8, steps), int)
    histories[:, doubtful] = list(np.ndindex(2, 2, 2))
    runs = [smoothed(A, Q, C, b, y, R[history]) for history in histories]
    means, covs, masses, chi2 = map(np.array, zip(*runs, strict=True))
    weights, evidence = np.exp(masses - logsumexp(masses)), {m[~doubtful]: 0}

    post = xo.solve(g, xo.GaussianSum(), evidence=evidence)
    mean = np.tensordot(weights, means, 1)
    spreads = np.einsum("htii->hti", covs) + (means - mean) ** 2
    assert_allclose(post.log_likelihood, logsumexp(masses) + steps * np.log(0.5), rtol=1e-9)
    assert_allclose(post.marginal(m)[:, 1], weights @ histories, atol=1e-8)
    assert_allclose(post.mean(x), mean, atol=1e-7)
    assert_allclose(post.var(x), np.tensordot(weights, spreads, 1), atol=1e-7)

    best = (-chi2 - np.log(R[histories]).sum(axis=1)).argmax()
    post = xo.solve(g, evidence=evidence)
    assert_array_equal(post.assignment(m), histories[best])
    if steps > 100:  # slow already, so it can wait for the Gaussian kernel's remedy to compile
        assert_allclose(post.mean(x), means[best], atol=1e-7)
