from itertools import combinations

import matplotlib
import networkx as nx
import numpy as np
import pytest
from matplotlib import pyplot as plt
from scipy.spatial.distance import pdist

import xograph as xo
from tests.shapes import chain, from_edges, grid, heap, tangle
from tests.viz.pictures import close_figures, layer, segments, words  # noqa: F401

pytestmark = pytest.mark.usefixtures("interpreted", "close_figures")


def points(ax, gid):
    return np.asarray(layer(ax, gid).get_offsets())


def test_a_chain_lies_in_a_line():
    ax = xo.viz.draw(chain(5))
    assert points(ax, "x-nodes").tolist() == [[i, 0] for i in range(5)]
    steps, gauges = np.split(points(ax, "o-nodes"), [4])
    assert steps.tolist() == [[i + 0.5, 0] for i in range(4)]
    np.testing.assert_allclose(gauges, [[i, -0.45] for i in range(5)], atol=1e-12)
    assert len(segments(ax, "arcs")) == 13
    assert ax.get_legend() is None


def test_a_shuffled_chain_lies_in_a_line_too():
    order = np.random.default_rng(0).permutation(30)
    at = points(xo.viz.draw(from_edges(30, nx.utils.pairwise(order))), "x-nodes")[order]
    assert np.ptp(at[:, 1]) == 0
    assert set(np.diff(at[:, 0])) in ({1}, {-1})


def test_a_ring_lies_on_a_circle_that_folds():
    at = points(xo.viz.draw(chain(8, closed=True)), "x-nodes")
    np.testing.assert_allclose(np.hypot(*at.T), np.hypot(*at[0]))
    np.testing.assert_allclose(at[::-1], at * (1, -1), atol=1e-12)


def test_a_grid_lies_on_its_grid():
    ax = xo.viz.draw(grid(3, 4))
    assert points(ax, "x-nodes").tolist() == [[j, -i] for i in range(3) for j in range(4)]
    assert pdist(np.vstack([points(ax, "x-nodes"), points(ax, "o-nodes")])).min() > 0.3


def test_a_shared_unknown_stands_above_the_grid():
    g = grid(3)
    g.observe(g["u"] + g.variable("bias"), 0, std=1)
    ax = xo.viz.draw(g)
    *cells, bias = points(ax, "x-nodes")
    assert bias[1] > 1
    assert np.abs(points(ax, "o-nodes")[-9:] - cells).max() < 0.5


def test_an_aggregated_graph_shows_its_groups_as_nodes():
    ax = xo.viz.draw(xo.aggregate(g := chain(6), x=[g["x"][:4], g["x"][4:]]))
    assert {"{x[0] + 3 more}", "{x[4], x[5]}"} <= set(words(ax))
    assert len(points(ax, "x-nodes")) == 2


def test_a_tree_hangs_in_levels():
    at = points(xo.viz.draw(heap(15)), "x-nodes")
    np.testing.assert_allclose(at[:, 1] / at[1, 1], np.floor(np.log2(np.arange(1, 16))))
    np.testing.assert_allclose(at[:7, 0], (at[1::2, 0] + at[2::2, 0]) / 2)


@pytest.mark.parametrize("side", [5, 13])
def test_the_general_layout_recovers_a_shuffled_mesh(side):
    mesh = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))
    order = np.random.default_rng(0).permutation(side**2)
    at = points(xo.viz.draw(from_edges(side**2, order[np.array(mesh.edges)])), "x-nodes")[order]
    assert np.corrcoef(pdist(at), pdist(list(np.ndindex(side, side))))[0, 1] > 0.97
    assert pdist(at).min() > 0.3


def test_the_users_positions_are_kept():
    at = np.array([[0, 0], [100, 0], [0, 300]], np.float32)
    for pos in at, {"x": at.tolist()}:
        assert points(xo.viz.draw(chain(3), pos=pos), "x-nodes").tolist() == at.tolist()


def test_each_kind_of_node_has_its_mark():
    g = xo.Graph()
    x = g.variable("x", shape=3)
    g.observe(x, [1, np.nan, 2], std=[0, 1, 1])
    g.observe(x[:2], [1, np.nan], cov=np.eye(2))  # partly read, so not missing
    g.factor([g.variable("m", shape=3, states=2)], [1, 2])
    ax = xo.viz.draw(g)
    counts = {"x-nodes": 3, "discrete x-nodes": 3, "o-nodes": 5}
    assert {gid: len(points(ax, gid)) for gid in counts} == counts
    assert points(ax, "exact o-nodes")[:, 0] == pytest.approx([0], abs=0.46)
    assert points(ax, "missing o-nodes")[:, 0] == pytest.approx([1], abs=0.46)
    assert len(ax.get_legend().get_texts()) == 5


def overlaps(ax):
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts if text.get_visible()]
    return sum(a.overlaps(b) for a, b in combinations(boxes, 2))


@pytest.mark.parametrize("thing", [tangle(30, 45), xo.to_tree(tangle(20, 25))], ids=str)
def test_labels_never_overlap_even_after_a_resize(thing):
    ax = xo.viz.draw(thing, labels=True)
    assert len(ax.texts) > 12
    assert overlaps(ax) == 0
    ax.figure.set_size_inches(3, 2)
    assert overlaps(ax) == 0
    assert not any("x[" in text for text in words(xo.viz.draw(thing, labels=False)))


def test_a_tree_shows_its_cliques_by_cost():
    tree = xo.to_tree(grid(4, 3), "rows")
    ax = xo.viz.draw(tree)
    assert {"u[0, :]\n| u[1, :]", "u[1, :]\n| u[2, :]", "u[2:4, :]"} <= set(words(ax))
    flops = np.array([cost for _, cost in tree.to_networkx().nodes(data="flops")])
    sizes = layer(ax, "cliques").get_sizes()
    np.testing.assert_allclose(sizes / sizes.max(), flops / flops.max())
    at = points(ax, "cliques")
    assert segments(ax, "links") == [{tuple(at[c]), tuple(at[c + 1])} for c in (0, 1)]


def test_a_long_chain_is_summarised_by_its_ends():
    ax = xo.viz.draw(chain(500))
    assert "A summary of 500 x-nodes and 999 o-nodes. Shown: the ends." in words(ax)
    assert {"x[0]", "x[499]"} <= set(words(ax))
    assert len(points(ax, "x-nodes")) == 12
    shown = words(xo.viz.draw(xo.to_tree(chain(500))))
    assert "490 more" in shown
    assert "summary: the top 9 of 499 cliques" in shown[0]


def test_many_readings_of_one_unknown_are_summarised():
    g = xo.Graph()
    g.observe(g.variable("a"), np.zeros(300), std=1)
    ax = xo.viz.draw(g)
    assert "summary" in words(ax)[0]
    assert pdist(points(ax, "o-nodes")).min() > 0.15


def test_a_large_grid_is_reduced_as_images():
    _, chordal, groups, _ = xo.viz.reduction(g := grid(21), xo.to_tree(g, "rows")).axes
    assert set(np.unique(chordal.images[0].get_array())) == {0, 1, 2}
    assert groups.images[0].get_array()[:, 3].tolist() == [*range(19, -1, -1), 0]


@pytest.mark.slow
@pytest.mark.parametrize("make", [lambda: grid(1000), lambda: heap(10**6), lambda: chain(10**6)])
def test_a_million_nodes_are_summarised(make, compiled):
    figure = xo.viz.reduction(make())
    assert "summary of 1,000,000 x-nodes" in words(figure.axes[0])[0]
    assert len(points(figure.axes[0], "x-nodes")) <= 100


@pytest.mark.parametrize("n", [0, 1])
def test_the_smallest_graphs(n):
    g = from_edges(n, [])
    figure = xo.viz.reduction(g)
    assert ("An empty graph" in words(figure.axes[0])) == (n == 0)
    assert ("An empty graph" in words(figure.axes[3])) == (n == 0)
    assert len(points(xo.viz.draw(xo.to_tree(g)), "cliques")) == n
    assert xo.viz.sparsity(g).axes[0].images[0].get_array().sum() == n
    assert len(xo.viz.animate_elimination(g).frame(-1).axes) == 2
    assert len(xo.viz.animate_messages(xo.to_tree(g)).frame(-1).axes) == 1


def test_the_users_axes_and_style_are_respected(monkeypatch):
    monkeypatch.setattr(plt, "show", None)
    figure, (left, right) = plt.subplots(1, 2, sharex=True, sharey=True)
    before = dict(matplotlib.rcParams)
    assert xo.viz.draw(chain(3), left) is left
    assert xo.viz.draw(grid(2), ax=right) is right
    figure.canvas.draw()
    assert plt.get_fignums() == [figure.number]
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g: xo.viz.draw([g]), "not list"),
        (lambda g: xo.viz.draw(g, ax="left"), "one matplotlib Axes"),
        (lambda g: xo.viz.draw(g, labels="all"), "True, False or None"),
        (lambda g: xo.viz.draw(g, pos=np.zeros((2, 3))), r"shape \(3, 2\)"),
        (lambda g: xo.viz.draw(g, pos={}), r"no place for x\[0\]"),
        (lambda g: xo.viz.draw(g, pos=np.full((3, 2), np.nan)), "finite"),
        (lambda g: xo.viz.reduction(g, xo.to_tree(chain(4))), "other x-nodes"),
        (lambda g: xo.viz.reduction(g, "rows"), "xo.to_tree"),
        (lambda g: xo.viz.elimination_map(xo.to_tree(g)), "two axes"),
    ],
)
def test_bad_arguments_are_explained(call, message):
    with pytest.raises(xo.ModelError, match=message):
        call(chain(3))
    assert plt.get_fignums() == []


def test_the_map_shows_the_dissections_first_cut():
    tree = xo.to_tree(grid(7, 15), "nested-dissection")
    steps = xo.viz.elimination_map(tree).images[0].get_array()
    assert np.flatnonzero(steps == 0).tolist() == sorted(tree.frontal(-1))
    assert (steps[:, 6:9] == 0).all(axis=0).any()  # a whole column, near the middle


def test_sparsity_is_that_of_the_precision_and_its_factor():
    g = tangle(12, 18)
    tree = xo.to_tree(g, "min-fill")
    network = nx.gnm_random_graph(12, 18, seed=0)
    precision = 9 * np.eye(12) - nx.to_numpy_array(network)
    ordered = precision[np.ix_(tree.order, tree.order)]
    factor = np.linalg.cholesky(ordered) != 0
    before, after, filled = (ax.images[0].get_array() for ax in xo.viz.sparsity(g, tree).axes)
    np.testing.assert_array_equal(before, precision != 0)
    np.testing.assert_array_equal(after, ordered != 0)
    np.testing.assert_array_equal(filled == 2, (factor | factor.T) & (ordered == 0))
