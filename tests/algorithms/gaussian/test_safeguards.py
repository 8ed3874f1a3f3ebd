"""Each of Cholesky's checks and remedies, on a problem that goes wrong without it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xograph as xo
from tests.graphs import field

pytestmark = pytest.mark.usefixtures("compiled")


def test_a_row_too_heavy_for_cholesky_is_noticed():
    g, std = xo.Graph(), np.where(np.arange(2999) == 100, 1.1e-6, 0.7)
    x = g.variable("x", shape=3000)
    g.observe(x[0], 0, std=1), g.observe(x[1:] - x[:-1], 1, std=std)
    assert_allclose(xo.solve(g).var(x), np.cumsum(np.append(1, std**2)), 1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_a_free_direction_is_found_where_all_its_rows_came_from_below(seed):
    g, rng = xo.Graph(), np.random.default_rng(seed)
    x = g.variable("x", shape=(110, 110))
    for steps in np.diff(x, axis=0), np.diff(x, axis=1):
        g.observe(steps, 0, std=rng.uniform(1, 2, steps.shape))
    post = xo.solve(g)
    assert post.diagnostics.method == "Cholesky"
    assert_allclose(post.free_directions()["x"], np.ones((1, 110, 110)), 1e-8)


def test_an_exact_function_whose_terms_cancel_has_variance_zero():
    g, share = field(40), np.random.default_rng(0).uniform(0.1, 3, (40, 40))
    x, known, scaled = g["x"], g.variable("known", (40, 40)), g.variable("scaled", (40, 40))
    g.constrain(known - scaled + share * x, 1), g.constrain(scaled - share * x)
    post = xo.solve(g, tree=xo.to_tree(g, order=[known, scaled, x]))
    assert post.diagnostics.method == "Cholesky"
    assert not post.var(known).any()


def test_a_small_exact_pivot_does_not_spoil_the_mean():
    rng, g = np.random.default_rng(0), xo.Graph()
    x = g.variable("x", shape=2000, dim=2)
    row, z = np.array([3e-7, 1.0]), rng.standard_normal((2000, 2))
    g.observe(x, z, std=1), g.constrain(row @ x, 1.3)
    expected = z + np.outer(1.3 - z @ row, row) / (row @ row)
    assert_allclose(xo.solve(g).mean(x), expected, 0, 1e-11)


def test_the_mean_of_an_ill_conditioned_field_is_refined():
    g, truth = xo.Graph(), np.random.default_rng(0).integers(900, 1100, (200, 200))
    x = g.variable("x", shape=truth.shape)
    for axis in (0, 1):
        g.observe(np.diff(x, axis=axis), np.diff(truth, axis=axis), std=0.7)
    g.observe(x[0, 0], truth[0, 0], std=200)
    post = xo.solve(g)
    assert post.diagnostics.method == "Cholesky"
    assert_allclose(post.mean(x), truth, 0, 1e-9)
