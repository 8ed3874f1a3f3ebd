import networkx as nx
import numpy as np
import pytest

import xograph as xo
from tests.shapes import chain, from_edges, grid, heap, members, tangle

pytestmark = pytest.mark.usefixtures("interpreted")


def fill(chordal):
    return [(a, b) for a, b, added in chordal.edges(data="fill") if added]


@pytest.mark.parametrize("method", ["auto", "min-degree", "nested-dissection", "fold"])
@pytest.mark.parametrize("seed", range(3))
def test_the_triangulation_has_the_trees_cliques(method, seed):
    edges = nx.relabel_nodes(nx.gnm_random_graph(15, 25, seed=seed), "x[{}]".format).edges
    g = tangle(15, 25, seed)
    chordal = xo.triangulate(g, method)
    assert nx.is_chordal(chordal)
    assert {frozenset(e) for e in chordal.edges} - {frozenset(e) for e in fill(chordal)} == {
        frozenset(e) for e in edges
    }
    assert set(map(frozenset, nx.find_cliques(chordal))) == {
        frozenset(f"x[{i}]" for i in clique) for clique in members(xo.to_tree(g, method))
    }


def test_fill_is_added_only_to_loops():
    assert fill(xo.triangulate(heap(20))) == []
    forest = from_edges(5, [(0, 3), (0, 4)])
    forest.observe(forest["x"][:3].sum(), 0, std=1)
    assert fill(xo.triangulate(forest)) == []
    assert len(fill(xo.triangulate(chain(9, closed=True)))) == 6
    assert len(xo.triangulate(xo.Graph())) == 0


def test_a_wide_o_node_is_a_clique():
    g = chain(210)
    g.observe(g["x"][::6].sum(), 0, std=1)
    chordal = xo.triangulate(g)
    assert chordal.edges["x[0]", "x[204]"] == {"fill": False}
    assert nx.is_chordal(chordal)


def test_too_many_edges_are_refused():
    with pytest.raises(xo.TooLarge, match="edges"):
        xo.triangulate(grid(2, 2500), "rows")


def ring_of_unsortable_names():
    ring = nx.cycle_graph([0, "a", (1, 2), 2.5])
    ring.add_edge(0, 0)
    g = xo.Graph()
    for name in ring:
        g.variable(name, states=2)
    for a, b in ring.edges:
        g.factor([g[a], g[b]], [[1, 0], [0, 3]] if a == b else [[2, 1], [1, 2]])
    return ring, g


def test_self_loops_and_unsortable_names():
    ring, model = ring_of_unsortable_names()
    for g in xo.Graph.from_networkx(ring), model:
        chordal, tree = xo.triangulate(g), xo.to_tree(g)
        assert list(chordal) == list(ring)
        assert len(fill(chordal)) == 1
        assert [len(clique) for clique in members(tree)] == [3, 3]
        assert tree.width == 2


def test_self_loops_and_unsortable_names_as_a_model():
    post = xo.solve(ring_of_unsortable_names()[1])
    assert np.exp(post.log_likelihood) == pytest.approx(164)
    assert post.marginal(0) == pytest.approx([1 / 4, 3 / 4])
