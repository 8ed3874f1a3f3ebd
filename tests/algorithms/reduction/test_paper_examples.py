"""Examples 1 to 5 of Nikoukhah, Taylor, Levy and Willsky, reduced as the paper does it."""

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import block_diag

import xograph as xo
from tests.shapes import is_chain

pytestmark = pytest.mark.usefixtures("interpreted")


class Example:
    """A graph of 2-vectors with random matrices, and the same problem as one dense system."""

    def __init__(self, shape=None, names=()):
        self.g, self.rng = xo.Graph(), np.random.default_rng(0)
        if names:
            self.x = xo.stack([self.g.variable(name, dim=2) for name in names])
        else:
            self.x = self.g.variable("x", shape=shape, dim=2)
        self.A, self.G, self.z = [], [], []

    def observe(self, name, nodes, rows=3):
        """The noise has one component fewer than the readings, so part of each is exact."""
        A = np.zeros((rows, *self.x.shape))
        for node in nodes:
            A[(slice(None), *np.atleast_1d(node))] = self.rng.normal(size=(rows, 2))
        G, z = self.rng.normal(size=(rows, rows - 1)), self.rng.normal(size=rows)
        self.g.observe(A.reshape(rows, -1) @ self.x.ravel(), z, gain=G, name=name)
        self.A.append(A.reshape(rows, -1)), self.G.append(G), self.z.append(z)

    def check(self, reduced, tree=None):
        A, G, z = np.vstack(self.A), block_diag(*self.G), np.concatenate(self.z)
        m, n = A.shape
        inverse = np.linalg.inv(np.block([[G @ G.T, A], [A.T, np.zeros((n, n))]]))  # Theorem 1
        post = xo.solve(reduced, tree=tree)
        np.testing.assert_allclose(post.mean(self.x).ravel(), inverse[m:, :m] @ z, atol=1e-8)
        np.testing.assert_allclose(post.cov(self.x.ravel()), -inverse[m:, m:], atol=1e-8)


def arcs(g):
    view = g.to_networkx()
    return {o: set(view[o]) for o, side in view.nodes(data="bipartite") if side}


def is_linear(g):
    view = g.to_networkx()
    return nx.is_tree(view) and max(degree for _, degree in view.degree) <= 2


def test_example_1_is_acyclic_with_x1_and_x2_aggregated():
    example = Example(names=["x1", "x2", "x3", "x4", "x5"])
    for name, nodes in {"o1": [0, 1], "o2": [0, 1, 2], "o3": [2, 3], "o4": [3, 4]}.items():
        example.observe(name, nodes)
    g = example.g
    assert not g.is_acyclic()
    figure_7 = {
        "o1": {"{x1, x2}"},
        "o2": {"{x1, x2}", "x3"},
        "o3": {"x3", "x4"},
        "o4": {"x4", "x5"},
    }
    for reduced in xo.aggregate(g, x=[[g["x1"], g["x2"]]]), xo.to_tree(g).to_graph():
        assert reduced.is_acyclic()
        assert arcs(reduced) == figure_7
        example.check(reduced)
    for other in xo.aggregate(g, x=[["x1", "x2", "x3"]]), xo.aggregate(g, o=[["o1", "o2"]]):
        assert other.is_acyclic()
        example.check(other)
    assert not xo.aggregate(g, x=[["x4", "x5"]]).is_acyclic()


def descriptor_system(N):
    example = Example(N + 1)
    for k in range(N):
        example.observe(f"o{k + 1}", [k, k + 1])
    return example


@pytest.mark.parametrize("root", [0, 3, 6])
def test_example_2_is_a_linear_tree_swept_any_way(root):
    example = descriptor_system(6)
    example.observe("first", [0], rows=2)
    example.observe("last", [6], rows=2)
    assert is_linear(example.g)
    example.check(example.g, xo.to_tree(example.g, root=example.x[root]))


@pytest.mark.parametrize("N", [6, 7])
def test_example_3_folds_into_a_linear_tree(N):
    example = descriptor_system(N)
    example.observe("o0", [0, N])
    g, x = example.g, example.x
    figure_8 = xo.aggregate(g, x=[[x[i], x[N - i]] for i in range(N // 2 + 1)])
    figure_9 = xo.aggregate(figure_8, o=[[f"o{i}", f"o{N + 1 - i}"] for i in range(1, N // 2 + 1)])
    assert not g.is_acyclic()
    assert not figure_8.is_acyclic()
    assert is_linear(figure_9)
    tree = xo.to_tree(g, "fold")
    assert arcs(tree.to_graph()) == arcs(figure_9)
    example.check(figure_9)
    example.check(g, tree)


@pytest.mark.parametrize(
    "method", ["rings", "rings-outward", "rows", "columns", "nested-dissection"]
)
def test_example_4_reduces_to_rings_rows_or_a_pyramid(method):
    n = 5
    example = Example((n, n))
    for i, j in np.ndindex(n, n):
        if max(i, j) < n - 1:
            example.observe((i, j), [(i, j), (i + 1, j), (i, j + 1), (i + 1, j + 1)])
        if min(i, j) == 0 or max(i, j) == n - 1:
            example.observe(("edge", i, j), [(i, j)], rows=2)
    tree = xo.to_tree(example.g, method)
    reduced = tree.to_graph()
    assert not example.g.is_acyclic()
    assert reduced.is_acyclic()
    assert is_chain(tree) == (list(reduced.variables) == ["x"]) == (method != "nested-dissection")
    example.check(example.g, tree)
    example.check(reduced)


def test_example_5_is_a_tree_already():
    example = Example(15)
    for k in range(7):
        example.observe(f"o{k}", [k, 2 * k + 1, 2 * k + 2], rows=5)
    tree = xo.to_tree(example.g, root=example.x[0])
    assert example.g.is_acyclic()
    assert (tree.width, tree.depth, len(tree)) == (2, 3, 7)
    example.check(example.g, tree)
