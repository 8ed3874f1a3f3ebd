import pickle

import networkx as nx
import numpy as np
import pytest

import xograph as xo
from tests.random_graphs import faults, random_case
from tests.shapes import (
    assert_marginals,
    assert_same_answers,
    chain,
    from_edges,
    grid,
    tables,
    tangle,
)

pytestmark = pytest.mark.usefixtures("interpreted")


def acyclic(tree, g=None):
    reduced = tree.to_graph(g)
    assert reduced.is_acyclic()
    assert nx.is_forest(reduced.to_networkx())
    return reduced


@pytest.mark.parametrize("method", ["auto", "nested-dissection", "fold", "odd-even"])
@pytest.mark.parametrize("g", [chain(15), grid(5, 6), tangle(25, 30)], ids=str)
def test_the_acyclic_graph_has_the_same_answers(g, method):
    tree = xo.to_tree(g, method)
    reduced = acyclic(tree)
    assert_same_answers(g, reduced)
    assert_same_answers(g, acyclic(xo.to_tree(reduced)))


@pytest.mark.parametrize("seed", range(20))
def test_exact_missing_and_free_parts_survive(seed):
    case = random_case(seed)
    order = np.random.default_rng(seed).permutation(len(case.graph.variables))
    assert faults(case, xo.solve(acyclic(xo.to_tree(case.graph, order=order))), 1e-8) == []


@pytest.mark.parametrize("seed", range(5))
def test_tables_survive(seed):
    g, joint = tables(8, 11, seed)
    assert_marginals(acyclic(xo.to_tree(g)), joint)


@pytest.mark.parametrize("kernel", ["HybridMAP", "GaussianSum"])
def test_switches_survive(kernel):
    g = chain(4)
    x, mode = g["x"], g.variable("mode", shape=3, states=2)
    g.factor([mode[:-1], mode[1:]], [[0.8, 0.2], [0.3, 0.7]])
    for state, std in enumerate([0.5, 3]):
        g.observe(x[1:] - x[:-1], 1, std=std, when=(mode, state))
    reduced = acyclic(xo.to_tree(g, "odd-even"))
    expected, found = (xo.solve(graph, getattr(xo, kernel)()) for graph in (g, reduced))
    np.testing.assert_allclose(found.mean(x), expected.mean(x))


def test_nodes_stay_as_small_as_the_cliques():
    tree = xo.to_tree(grid(9), "nested-dissection")
    sizes = [dim for _, dim in acyclic(tree).to_networkx().nodes(data="dim") if dim]
    assert max(sizes) <= tree.width + 1


def test_wide_o_nodes_become_partial_sums():
    g = from_edges(220, [(i, i + 1) for i in range(219) if i != 100])
    x = g["x"]
    g.constrain(x.sum() + 1, 5)
    g.observe(xo.stack([x[::3].mean(), x[0] - x[1]]), [1, 2], std=0.1)
    tree = xo.to_tree(g)
    reduced = acyclic(tree)
    assert tree.width == 1
    assert xo.to_tree(reduced).width <= 2
    assert_same_answers(g, reduced)


def test_a_tree_remembers_its_graph_as_it_was_but_does_not_pickle_it():
    g = chain(5, closed=True)
    before, tree = g.copy(), xo.to_tree(g)
    g.observe(g["x"][2], 9, std=0.1)
    assert_same_answers(before, acyclic(tree))
    restored = pickle.loads(pickle.dumps(tree))
    with pytest.raises(xo.ModelError, match=r"to_graph\(g\)"):
        restored.to_graph()
    assert_same_answers(g, acyclic(restored, g))


def test_a_graph_that_does_not_fit_is_refused():
    with pytest.raises(xo.ModelError, match="other x-nodes"):
        xo.to_tree(chain(4)).to_graph(chain(5))
    g, _ = tables(4, 0)
    tree = xo.to_tree(g)
    g.factor([g["v0"], g["v1"]], np.ones([len(g[v].states) for v in ("v0", "v1")]), name="late")
    with pytest.raises(xo.ModelError, match="'late'"):
        tree.to_graph(g)


def test_the_empty_graph():
    assert xo.to_tree(xo.Graph()).to_graph().is_acyclic()
