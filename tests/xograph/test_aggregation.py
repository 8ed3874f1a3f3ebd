import networkx as nx
import numpy as np
import pytest

import xograph as xo
from tests.random_graphs import faults, random_case
from tests.shapes import assert_marginals, assert_same_answers, chain, grid, tables
from tests.wrong_things import crashes

pytestmark = pytest.mark.usefixtures("interpreted")


def nodes(g, side):
    return [key for key, found in g.to_networkx().nodes(data="bipartite") if found == side]


def test_nodes_slices_and_labels_say_the_same():
    g = grid(2, 2)
    u = g["u"]
    for x in (
        [u[0], u[1]],
        [[u[0, 0], u[0, 1]], (u[1, :1], u[1, 1:])],
        {u: [[7], [3]]},
        {"u": np.array([[0, 0], [1, 1]], np.uint8)},
        np.array([5, 5, 0, 0]),
    ):
        assert nodes(xo.aggregate(g, x=x), 0) == ["{u[0, 0], u[0, 1]}", "{u[1, 0], u[1, 1]}"]
    assert len(nodes(g, 0)) == 4


def test_o_nodes_by_name_index_or_label():
    g = chain(4)
    for o in (
        [("step", np.s_[:2])],
        [("step", [0, 1])],
        [[("step", 0), ("step", 1)]],
        {"step": [0, 0, -1]},
    ):
        assert nodes(xo.aggregate(g, o=o), 1)[:2] == ["{step[0], step[1]}", "step[2]"]
    for o in [["step", "gauge"]], [("step", "gauge")], {"step": 0, "gauge": 0}:
        assert len(nodes(xo.aggregate(g, o=o), 1)) == 1


def test_labels_of_vectors_go_by_node():
    g = xo.Graph()
    track = g.variable("track", shape=4, dim=2)
    assert len(nodes(xo.aggregate(g, x={track: [0, 0, 1, 1]}), 0)) == 2
    assert len(nodes(xo.aggregate(g, x=[track[1:]]), 0)) == 2


def test_an_aggregated_graph_aggregates_and_grows():
    g = chain(6)
    x = g["x"]
    twice = xo.aggregate(xo.aggregate(g, x=[x[:2]]), x=[x[1:3]], o=[["step"]])
    assert nodes(twice, 0) == ["{x[0], x[1], x[2]}", "x[3]", "x[4]", "x[5]"]
    twice.observe(twice.variable("y") - x[0], 2, std=1)
    post = xo.solve(twice)
    assert post.mean("y") == pytest.approx(xo.solve(g).mean(x[0]) + 2)
    assert "y" not in g


def test_rows_of_a_grid_make_a_chain():
    g = grid(4, 3)
    row = np.arange(4)[:, None]
    rows = xo.aggregate(g, x={"u": row}, o={"down": row[:3]})
    assert rows.is_acyclic()
    assert xo.to_tree(rows).width == 1
    assert_same_answers(g, rows)


def scrambled(g, seed):
    rng = np.random.default_rng(seed)
    x, o = (rng.integers(-2, 3, len(nodes(g, side))) for side in (0, 1))
    return xo.aggregate(g, x=x, o=o)


@pytest.mark.parametrize("seed", range(15))
def test_any_aggregation_keeps_the_gaussian_answers(seed):
    case = random_case(seed)
    merged = scrambled(case.graph, seed)
    assert faults(case, xo.solve(merged), 1e-8) == []
    for g in case.graph, merged:
        assert g.is_acyclic() == nx.is_forest(g.to_networkx())


@pytest.mark.parametrize("seed", range(4))
def test_any_aggregation_keeps_the_discrete_answers(seed):
    g, joint = tables(7, 10, seed)
    assert_marginals(scrambled(g, seed), joint)


def test_nothing_to_aggregate():
    assert xo.aggregate(xo.Graph(), x=[], o={}).is_acyclic()
    assert repr(xo.aggregate(chain(3), x=[[]])) == repr(chain(3))


G = chain(4)
X = G["x"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": [X[:2], X[1:]]}, r"x\[1\] is in two groups"),
        ({"x": [X[0], X[1]]}, r"x=\[\[a, b\]\]"),
        ({"x": X}, "list of groups"),
        ({"x": [["y"]]}, "No variable is named 'y'"),
        ({"x": [X[1:] - X[:-1]]}, "Only variables"),
        ({"x": [chain(4)["x"]]}, "another graph"),
        ({"x": {X: [0, 1]}}, r"shape \(2,\)"),
        ({"x": {X: [0, 0, np.nan, 1]}}, "whole numbers"),
        ({"o": [["stp"]]}, "Did you mean 'step'"),
        ({"o": [[("step", 3)]]}, "Cannot take 3"),
        ({"o": "step"}, "list of groups"),
    ],
)
def test_bad_groups_are_explained(options, message):
    with pytest.raises(xo.ModelError, match=message):
        xo.aggregate(G, **options)


def test_a_mistake_in_any_argument_works_or_is_explained():
    g = grid(2, 2)

    def call(graph, labels, member, index):
        xo.aggregate(graph, {"u": labels}, [[member, ("down", index)]])

    good = {"graph": g, "labels": np.array([[0, 0], [1, 1]]), "member": "across", "index": 0}
    call(**good)
    assert crashes(call, good) == []
    assert crashes(xo.aggregate, {"g": g, "x": np.array([0, 0, 1, 1]), "o": [["down"]]}) == []
