"""The figure of a reduction, read back from its marks and checked by NetworkX."""

import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import pdist

import xograph as xo
from tests.shapes import chain, grid, tables
from tests.viz.pictures import close_figures, layer, words  # noqa: F401
from xograph.graph import model_of
from xograph.viz.scene import scene_of

pytestmark = pytest.mark.usefixtures("interpreted", "close_figures")
BRANCHES = ["x to x", "o to o", "x to o"]


def drawn(ax, *gids):
    """The graph of those layers' lines, on their ends."""
    lines = [line for c in ax.collections if c.get_gid() in gids for line in c.get_segments()]
    return nx.Graph([(tuple(line[0].round(6)), tuple(line[-1].round(6))) for line in lines])


def test_example_1_gains_one_branch_and_becomes_figure_7():
    g = xo.Graph()
    x = [g.variable(f"x{i}") for i in range(1, 6)]
    for name, nodes in {"o1": [0, 1], "o2": [0, 1, 2], "o3": [2, 3], "o4": [3, 4]}.items():
        g.observe(sum(x[i] for i in nodes), 0, std=1, name=name)
    graph, added, groups, result = xo.viz.reduction(g).axes
    x1, x2 = map(tuple, layer(graph, "x-nodes").get_offsets()[:2])
    assert list(map(set, drawn(added, *BRANCHES).edges)) == [{x1, x2}]
    assert groups.get_title() == "Aggregated: 1 x-group, no o-groups"
    assert set(words(result)) == {"{x1, x2}", "x3", "x4", "x5", "o1", "o2", "o3", "o4"}


@pytest.mark.parametrize(("g", "method"), [(chain(8, True), "fold"), (grid(3, 4), "rows")])
def test_the_branches_triangulate_and_the_groups_give_the_last_panel(g, method):
    _, added, groups, result = xo.viz.reduction(g, xo.to_tree(g, method)).axes
    assert not nx.is_chordal(drawn(added, "arcs"))
    assert nx.is_chordal(drawn(added, "arcs", *BRANCHES))
    shaded = list(nx.connected_components(drawn(groups, "group links", "o-group links")))
    cliques = nx.connected_components(drawn(added, "x to x", "o to o"))
    assert set(map(frozenset, shaded)) == set(map(frozenset, cliques))
    merged = nx.relabel_nodes(drawn(groups, "arcs"), {n: min(s) for s in shaded for n in s})
    assert nx.is_tree(merged)
    assert nx.is_isomorphic(merged, xo.to_tree(g, method).to_graph().to_networkx())
    assert nx.is_tree(drawn(result, "arcs"))


def test_the_last_panel_is_the_acyclic_graph_and_copies_are_announced():
    g = grid(6)
    tree = xo.to_tree(g, "min-fill")
    acyclic = tree.to_graph()
    *_, groups, result = xo.viz.reduction(g, tree).axes
    shown, expected = drawn(result, "arcs"), acyclic.to_networkx()
    assert nx.is_tree(shown)
    for graph in shown, expected:  # the picture shows at most six readings of one x-node
        graph.remove_nodes_from([node for node, degree in graph.degree if degree == 1])
    assert nx.is_isomorphic(shown, expected)
    copies = f"{acyclic['copy'].size} copies"
    assert copies in result.get_title()
    assert any(copies in text for text in words(groups))


def test_a_tree_that_relies_on_evidence_is_shown_as_a_clique_tree():
    g, _ = tables(5, 8)
    result = xo.viz.reduction(g, xo.solve(g, evidence={"v0": 0}).tree).axes[3]
    assert result.get_title().startswith("The clique tree")
    assert "no acyclic xo-graph" in " ".join(words(result)[0].split())


def observed_chain():
    g = xo.Graph()
    x = g.variable("x", shape=5, states=2)
    g.factor([x[:-1], x[1:]], [[3, 1], [1, 3]])
    return g, xo.solve(g, evidence={x[2]: 0}).tree


def test_figures_under_evidence_agree_with_themselves():
    g, tree = observed_chain()
    graph, matrix, _, result = xo.viz.reduction(g, tree).axes
    filled = xo.viz.sparsity(g, tree).axes[2]
    assert filled.get_title() == "With no fill: 2 edges"
    for ax in matrix, filled:
        assert (ax.images[0].get_array() > 0).sum() == 5 + 2 * 2
    assert "red" not in matrix.get_xlabel()
    assert layer(graph, "x-nodes cut off by evidence").get_offsets().tolist() == [[2, 0]]
    assert "evidence" in words(result)[0]


def test_the_marks_of_a_hybrid_result_stand_apart():
    g = xo.Graph()
    mode, x = g.variable("mode", shape=5, states=2), g.variable("x", shape=5)
    g.factor([mode[:-1], mode[1:]], [[9, 1], [3, 7]])
    for state in 0, 1:
        g.observe(x[1:] - x[:-1], 0, std=1 + state, when=(mode[1:], state))
    g.observe(x, [0, 1, np.nan, 2, 9], std=1)
    scene = scene_of(model_of(xo.solve(g).tree.to_graph()))
    assert pdist(scene.points).min() > 0.3


def test_a_summary_keeps_each_kind_of_o_node():
    g = xo.Graph()
    x = g.variable("x")
    g.observe(x + np.zeros(9), 0, std=1)
    g.constrain(x, 3)
    ax = xo.viz.draw(g)
    assert len(layer(ax, "exact o-nodes").get_offsets()) == 1
    assert "of 1 x-node and" in words(ax)[0]


def test_a_long_result_is_shown_by_one_end():
    g = chain(130)
    tree = xo.to_tree(g)
    g.constrain(g["x"].sum(), 9)
    assert len(layer(xo.viz.reduction(g, tree).axes[3], "x-nodes").get_offsets()) == 12


def test_no_o_node_of_a_torus_lies_on_anothers_arc():
    g = xo.Graph()
    u, turn = g.variable("u", shape=(5, 5)), [1, 2, 3, 4, 0]
    for expression in u - u[turn], u - u[:, turn], u:
        g.observe(expression, 0, std=1)
    scene = scene_of(model_of(g))
    ink = np.linspace(scene.arcs[:, :-1], scene.arcs[:, 1:], 60)
    for o, at in enumerate(scene.o_at):
        assert np.linalg.norm(ink[:, scene.scopes.owners() != o] - at, axis=-1).min() > 0.15
