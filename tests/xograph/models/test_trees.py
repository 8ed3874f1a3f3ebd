import numpy as np
import pytest
from numpy.testing import assert_allclose

import xograph as xo


@pytest.mark.parametrize("shape", [(1,), (11,), (5, 3), (2, 3, 4)])
def test_cells_covary_by_the_ancestors_that_they_share(shape):
    g = xo.Graph()
    levels = xo.models.multiscale(g, "x", shape, std=0.5, hurst=0.7)
    g.constrain(levels[0])
    cells = np.indices(shape).reshape(len(shape), -1).T
    expected = np.zeros((len(cells), len(cells)))
    for up in range(len(levels) - 1):
        shared = (cells[:, None] >> up == cells >> up).all(axis=-1)
        expected += shared * (0.5 * 2 ** (0.7 * up)) ** 2
    assert_allclose(xo.solve(g).cov(g["x"].ravel()), expected, atol=1e-12)


def test_a_vector_pyramid_is_a_tree_process_and_takes_data_at_any_level():
    A, cov = np.array([[0.9, 0.3], [0, 0.5]]), np.array([[2.0, 1.0], [1.0, 1.0]])
    z = np.random.default_rng(0).normal(size=(6, 2))
    g, twin = xo.Graph(), xo.Graph()
    _, middle, leaves = xo.models.multiscale(g, "x", 3, dim=2, A=A, cov=cov)
    g.observe(middle, z[1:3], std=2)
    g.observe(leaves, z[3:], std=2)
    covs = np.multiply.outer([np.nan, 2, 2, 1, 1, 1], cov)
    x = xo.models.tree_process(twin, "x", [-1, 0, 0, 1, 1, 2], dim=2, A=[A] * 6, cov=covs)
    twin.observe(x[1:], z[1:], std=2)
    post, expected = xo.solve(g), xo.solve(twin)
    assert_allclose(post.mean(leaves), expected.mean(x[3:]))
    assert_allclose(post.cov(leaves), expected.cov(x[3:]))


def test_a_forest_in_any_order_matches_its_recursion():
    rng = np.random.default_rng(0)
    parent = np.array([3, -1, 0, 1, -1, 4, 0])
    A, std = rng.normal(size=7), rng.uniform(1, 2, 7)
    g = xo.Graph()
    x = xo.models.tree_process(g, "x", parent, A=A, std=std)
    g.observe(x[parent < 0], 0, std=std[parent < 0])
    gain = np.linalg.inv(np.eye(7) - A[:, None] * (parent[:, None] == np.arange(7))) * std
    assert_allclose(xo.solve(g).cov(x), gain @ gain.T, atol=1e-12)


def test_a_quadtree_needs_no_fill():
    g = xo.Graph()
    g.observe(xo.models.multiscale(g, "x", (40, 50), std=1)[-1], 1, std=1)
    assert xo.to_tree(g).width == 1


@pytest.mark.parametrize(
    "builder, argument, options, message",
    [
        ("tree_process", [1, 2, 1, -1], {"std": 1}, "Node 2 is its own ancestor"),
        ("tree_process", [0, 0], {"std": 1}, "Node 0 is its own ancestor"),
        ("tree_process", [-1, 2], {"std": 1}, "index of each node's parent"),
        ("tree_process", [-1, 0], {"std": [1, 2, 3]}, "std has shape"),
        ("tree_process", [-1, 0], {"cov": 1}, "Give std"),
        ("tree_process", [-1, 0], {"cov": 1, "dim": 2, "A": np.eye(3)}, "A has shape"),
        ("multiscale", 4, {}, "Give std"),
        ("multiscale", 4, {"std": -1}, "std is -"),
        ("multiscale", 4, {"std": [1, 2]}, "tree_process"),
        ("multiscale", 4, {"std": 1, "hurst": np.nan}, "hurst"),
    ],
)
def test_bad_input_is_named_and_leaves_the_graph_alone(builder, argument, options, message):
    g = xo.Graph()
    with pytest.raises(xo.ModelError, match=message):
        getattr(xo.models, builder)(g, "x", argument, **options)
    assert (len(g.variables), g.observations) == (0, [])
