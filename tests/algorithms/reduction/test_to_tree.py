import pickle

import networkx as nx
import numpy as np
import pytest

import xograph as xo
from tests.shapes import (
    assert_clique_tree,
    assert_same_answers,
    chain,
    from_edges,
    grid,
    heap,
    is_chain,
    members,
    tables,
    tangle,
)
from xograph.tree import forest_of

pytestmark = pytest.mark.usefixtures("interpreted")

ANY_GRAPH = ["auto", "min-fill", "min-degree", "nested-dissection", "fold", "odd-even"]
ON_GRIDS = ["rows", "columns", "rings", "rings-outward"]
GRAPHS = {
    "empty": xo.Graph,
    "one node": lambda: from_edges(1, []),
    "isolated nodes": lambda: from_edges(5, []),
    "forest": lambda: from_edges(9, [(0, 4), (4, 2), (4, 7), (1, 8)]),
    "ring": lambda: chain(9, closed=True),
    "complete": lambda: tangle(6, 15),
    "loops": lambda: tangle(30, 50),
    "loops and islands": lambda: tangle(40, 35, seed=1),
    "tables": lambda: tables(8, 12)[0],
    "named ring": lambda: xo.Graph.from_networkx(nx.cycle_graph("abcdefg")),
    "aggregated": lambda: xo.aggregate(grid(4), x={"u": np.arange(16).reshape(4, 4) // 2}),
}


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("method", ANY_GRAPH)
def test_every_method_gives_a_clique_tree(method, name):
    g = GRAPHS[name]()
    assert_clique_tree(g, xo.to_tree(g, method))


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (2, 2), (5, 4), (6, 7)])
@pytest.mark.parametrize("method", ANY_GRAPH + ON_GRIDS)
def test_every_method_solves_a_grid(method, shape):
    g = grid(*shape)
    assert_clique_tree(g, tree := xo.to_tree(g, method))
    assert_same_answers(g, g, tree)


@pytest.mark.parametrize("method", ["auto", "min-degree", "nested-dissection"])
def test_padded_trees_are_clique_trees(method):
    g = tangle(410, 480)
    assert_clique_tree(g, xo.to_tree(g, method))


@pytest.mark.parametrize(
    "stencil",
    [
        [(0, 0), (0, 1), (1, 0), (1, 1)],
        [(1, 1), (0, 1), (2, 1), (1, 0), (1, 2)],
        [(0, 0), (1, 3)],
        [(0, 2), (1, 1), (2, 0)],
    ],
)
@pytest.mark.parametrize("periodic", [False, True])
def test_dissection_takes_any_stencil(stencil, periodic):
    n = 14
    g = xo.Graph()
    u = g.variable("u", shape=(n, n))
    i, j = np.indices((n, n) if periodic else (n - 3, n - 3))
    g.observe(sum(u[(i + a) % n, (j + b) % n] for a, b in stencil), 0, std=1)
    tree = xo.to_tree(g, "nested-dissection")
    assert_clique_tree(g, tree)
    assert tree.width < (8 if periodic else 4) * n


def test_dissection_beats_rows_on_a_grid():
    trees = xo.compare_methods(grid(31), ["rows", "nested-dissection"])
    assert list(trees) == ["nested-dissection", "rows"]
    assert 3 * trees["nested-dissection"].cost.flops < trees["rows"].cost.flops


def test_auto_sees_chains_and_trees_in_any_numbering():
    shuffled = np.random.default_rng(0).permutation(500)
    for g in chain(500), heap(500), from_edges(500, nx.utils.pairwise(shuffled)):
        tree = xo.to_tree(g)
        assert (tree.method, tree.width, len(tree)) == ("sweep", 1, 499)


def test_auto_adds_no_needless_edge_between_large_tables():
    g = xo.Graph()
    hub, a, b, big, bigger = (g.variable(i, states=n) for i, n in enumerate([2, 2, 2, 50, 60]))
    for scope in [hub, a, b], [hub, big], [hub, bigger]:
        g.factor(scope, np.ones([len(variable.states) for variable in scope]))
    assert not any({3, 4} <= clique for clique in members(xo.to_tree(g)))


def frontals(tree):
    return [tree.frontal(clique).tolist() for clique in range(len(tree))]


def test_rows_and_columns_make_a_chain_of_layers():
    g = grid(4, 3)
    assert frontals(xo.to_tree(g, "rows")) == [[0, 1, 2], [3, 4, 5], [6, 7, 8, 9, 10, 11]]
    assert frontals(xo.to_tree(g, "columns")) == [[0, 3, 6, 9], [1, 4, 7, 10, 2, 5, 8, 11]]
    assert frontals(xo.to_tree(g, "rows", root=g["u"][0]))[0] == [9, 10, 11]


@pytest.mark.parametrize(("method", "sign"), [("rings", 1), ("rings-outward", -1)])
def test_rings_go_inward_or_outward(method, sign):
    tree = xo.to_tree(grid(9, 8), method)
    i, j = np.divmod(tree.order, 8)
    assert is_chain(tree)
    assert len(tree) == (3 if sign > 0 else 4)  # going out, the corners come last
    assert (sign * np.diff(np.min([i, j, 8 - i, 7 - j], axis=0)) >= 0).all()


def test_tables_are_swept_a_node_at_a_time():
    g = xo.Graph()
    s = g.variable("s", shape=(6, 5), states=2)
    g.factor([s[1:], s[:-1]], np.ones((2, 2)))
    g.factor([s[:, 1:], s[:, :-1]], np.ones((2, 2)))
    assert (xo.to_tree(g, "rows").width, xo.to_tree(g, "columns").width) == (5, 6)


def test_an_unknown_shared_by_the_grid_goes_last():
    g = grid(5)
    g.observe(g["u"] + g.variable("bias"), 1, std=1)
    for method in [*ON_GRIDS, "fold", "odd-even"]:
        assert_clique_tree(g, tree := xo.to_tree(g, method))
        assert tree.order[-1] == 25


@pytest.mark.parametrize("g", [chain(8, closed=True), xo.Graph.from_networkx(nx.cycle_graph(8))])
def test_fold_pairs_the_ends(g):
    tree = xo.to_tree(g, "fold")
    assert frontals(tree) == [[0, 7], [1, 6], [2, 5, 3, 4]]
    assert is_chain(tree)


def test_odd_even_has_logarithmic_depth():
    shuffled = np.random.default_rng(0).permutation(255)
    second_order = chain(255)
    x = second_order["x"]
    second_order.observe(x[2:] - 2 * x[1:-1] + x[:-2], 0, std=1)
    cases = [(chain(255), 2), (from_edges(255, nx.utils.pairwise(shuffled)), 2), (second_order, 5)]
    for g, width in cases:
        tree = xo.to_tree(g, "odd-even")
        assert tree.depth <= 8
        assert tree.width == width
        assert_same_answers(g, g, tree)


def test_odd_even_splits_a_chain_into_parts_that_run_together():
    from xograph.algorithms.scheduling.parts import Parts

    def ready_at_once(tree):
        return int(
            (Parts(forest_of(tree).cliques, np.ones(len(tree)), 100).children.lengths == 0).sum()
        )

    g = chain(1000)
    assert ready_at_once(xo.to_tree(g)) == 1
    assert ready_at_once(xo.to_tree(g, root=g["x"][500])) == 2
    assert ready_at_once(xo.to_tree(g, "odd-even")) >= 4


def test_the_root_steers_a_chain():
    g = chain(7)
    x = g["x"]
    assert xo.to_tree(g, root=x[-1]).order.tolist() == [0, 1, 2, 3, 4, 5, 6]
    assert xo.to_tree(g, root=x[0]).order.tolist() == [6, 5, 4, 3, 2, 1, 0]
    both = xo.to_tree(g, root=3)
    order = both.order.tolist()
    assert [i for i in order if i <= 3] == [0, 1, 2, 3]
    assert [i for i in order if i >= 3] == [6, 5, 4, 3]
    assert (both.width, both.depth) == (1, 4)


@pytest.mark.parametrize("method", ANY_GRAPH)
def test_a_root_keeps_the_cliques(method):
    g = tangle(20, 24)
    cliques = sorted(map(sorted, members(xo.to_tree(g, method))))
    for root in range(0, 20, 3):
        assert_clique_tree(g, tree := xo.to_tree(g, method, root=root))
        assert sorted(map(sorted, members(tree))) == cliques
        assert tree.order[-1] == root
    assert_same_answers(g, g, tree)


def test_a_root_of_distant_nodes_ties_them():
    g = chain(9)
    assert_clique_tree(g, tree := xo.to_tree(g, root=[g["x"][0], g["x"][8]]))
    assert tree.order[-2:].tolist() == [0, 8]


def test_memory_can_be_favoured():
    g = grid(22)
    quick, lean = xo.to_tree(g), xo.to_tree(g, favour="memory")
    assert lean.cost.bytes < quick.cost.bytes
    assert_same_answers(g, g, lean)
    for make in GRAPHS.values():
        assert_clique_tree(g := make(), lean := xo.to_tree(g, favour="memory"))
        assert lean.cost.bytes <= xo.to_tree(g).cost.bytes


def test_a_users_order_is_followed():
    g = chain(4)
    x, y = g["x"], g.variable(("y", 1), dim=2)
    g.observe(y.sum() + x[0], 0, std=1)
    for order in [x[::-1], y], [3, 2, 1, 0, ("y", 1)], np.array([3, 2, 1, 0, 4], np.uint8):
        assert xo.to_tree(g, order=order).order.tolist() == [3, 2, 1, 0, 4]
    assert xo.to_tree(g, order=["x", y]).width == 2
    assert xo.to_tree(g, root=("y", 1)).order[-1] == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "min-fil"}, "Did you mean 'min-fill'"),
        ({"method": "columns"}, "two axes"),
        ({"order": [0, 1, 2]}, r"leaves out 1 .*x\[3\]"),
        ({"order": [0, 1, 1, 2, 3]}, r"repeats 1 .*x\[1\]"),
        ({"order": [0, 1, 2, 4]}, "from 0 to 3"),
        ({"order": ["y"]}, "No variable is named 'y'"),
        ({"order": [0.5]}, "not float"),
        ({"order": [chain(4)["x"]]}, "another graph"),
        ({"order": ["x"], "method": "rows"}, "not both"),
        ({"order": ["x"], "root": 0}, "not both"),
        ({"root": 9}, "root must number"),
        ({"root": []}, "names no x-node"),
        ({"favour": "memry"}, "Did you mean 'memory'"),
        ({"favour": "memory", "method": "rows"}, "'auto' alone"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(xo.ModelError, match=message):
        xo.to_tree(chain(4), **options)


def test_a_tree_is_refused_by_a_graph_that_it_does_not_fit():
    tree = xo.to_tree(chain(5))
    with pytest.raises(xo.ModelError, match="other x-nodes"):
        xo.solve(chain(6), tree=tree)
    with pytest.raises(xo.ModelError, match="observation ends"):
        xo.solve(chain(5, closed=True), tree=tree)


def test_comparison_tabulates_the_methods_that_apply():
    trees = xo.compare_methods(grid(5))
    assert set(trees) == {*ANY_GRAPH, *ON_GRIDS}
    header, *lines = [line.split() for line in str(trees).splitlines()]
    assert header == ["method", "width", "operations", "memory", "depth", "cliques"]
    assert [(line[0], int(line[1]), int(line[-2])) for line in lines] == [
        (method, tree.width, tree.depth) for method, tree in trees.items()
    ]
    assert trees._repr_html_().count("<tr>") == 11
    assert str(pickle.loads(pickle.dumps(trees))) == str(trees)
    assert set(xo.compare_methods(tables(5, 6)[0])) == set(ANY_GRAPH)
    with pytest.raises(xo.ModelError, match="two axes"):
        xo.compare_methods(chain(5), ["rings"])
