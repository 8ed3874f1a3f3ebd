"""The analysis is reused when only the numbers change, and a query changes no other answer."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xograph as xo
from tests.graphs import awkward_field
from tests.oracles import smooth_by_covariances

pytestmark = pytest.mark.usefixtures("compiled")

Y = np.random.default_rng(0).standard_normal((300, 2))


def series(A, std=1.0, y=Y):
    g = xo.Graph()
    x = g.variable("x", shape=len(y), dim=2)
    g.observe(x[0], 0, std=1)
    g.observe(x[1:] - A @ x[:-1], 0, std=1)
    g.observe(x, y, std=std)
    return g


def analysis(post):
    return post._solver.equations.analysis


def test_new_numbers_and_new_gaps_reuse_the_analysis():
    A = np.array([[0.5, 0.2], [-0.1, 0.7]])
    tree = xo.to_tree(series(A))
    first = xo.solve(series(A), tree=tree)
    for g in series(0.3 * A, 2.0), series(A, 0.0), series(A, y=np.where(Y > 1, np.nan, Y)):
        post, fresh = xo.solve(g, tree=tree), xo.solve(g)
        assert analysis(post) is analysis(first) and post.tree is tree
        assert_allclose(post.mean("x"), fresh.mean("x"), 0, 1e-11)
        assert_allclose(post.log_likelihood, fresh.log_likelihood, 1e-12)


MATRICES = [np.zeros((2, 2)), np.diag([0.5, 0.0]), np.array([[0.5, 0.2], [-0.1, 0.7]])]


@pytest.mark.parametrize("matrices", list(itertools.permutations(MATRICES)))
def test_a_coefficient_that_was_zero_does_not_make_the_tree_fail(matrices):
    tree = xo.to_tree(series(matrices[0]))
    for A in [*matrices, matrices[0]]:
        post = xo.solve(series(A), tree=tree)
        means, covs, log_likelihood = smooth_by_covariances(A, np.eye(2), np.eye(2), Y, 1.0)
        assert_allclose(post.mean("x"), means, 0, 1e-11)
        assert_allclose(post.cov("x"), covs, 0, 1e-11)
        assert_allclose(post.log_likelihood, log_likelihood, 1e-12)


def stiff_spline():
    g = xo.Graph()
    x = g.variable("x", 2000)
    g.observe(np.diff(x, 3), 0, std=1e-7)
    g.observe(x, 1e6 + np.sin(np.arange(2000) / 90), std=1, name="mean")
    return g


def fading_modes():
    g = xo.Graph()
    x = g.variable("x", shape=len(Y), dim=2)
    g.constrain(x[1:] - np.array([[0.9, 0.3], [0.0, 0.4]]) @ x[:-1])
    g.observe(x, Y, std=1, name="mean")
    return g


@pytest.mark.parametrize("declare", [lambda: awkward_field(20), stiff_spline, fading_modes])
def test_no_answer_depends_on_the_order_of_the_queries(declare):
    g = declare()
    x, tree = g["x"].ravel(), xo.to_tree(g)
    queries = [
        lambda post: post.log_likelihood,
        lambda post: post.mean(x),
        lambda post: post.var(x),
        lambda post: post.var(x[1:] - x[:-1]),
        lambda post: post.cov(x[[0, 7, -1]]),
        lambda post: post.leave_one_out("mean"),
        lambda post: post.sample(x[::50], 3, rng=0),
        lambda post: repr(post.diagnostics),
        lambda post: post.tree is tree,
    ]
    alone = [query(xo.solve(g, tree=tree)) for query in queries]
    assert alone[-1]
    for seed in range(3):
        post = xo.solve(g, tree=tree)
        for turn in np.random.default_rng(seed).permutation(2 * len(queries)) % len(queries):
            assert_array_equal(queries[turn](post), alone[turn])
