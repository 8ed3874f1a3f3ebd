import networkx as nx
import numpy as np
import pytest

import xograph as xo
from tests.random_graphs import random_case
from tests.shapes import assert_marginals, chain, grid, tables
from tests.wrong_things import crashes

pytestmark = pytest.mark.usefixtures("interpreted")


def test_the_bipartite_view():
    view = chain(2).to_networkx()
    assert dict(view.nodes(data="bipartite")) == {
        "x[0]": 0,
        "x[1]": 0,
        "step[0]": 1,
        "gauge[0]": 1,
        "gauge[1]": 1,
    }
    assert {key: arc["A"].tolist() for key, arc in view["step[0]"].items()} == {
        "x[0]": [[-1]],
        "x[1]": [[1]],
    }


def test_names_that_clash_stay_apart():
    g = xo.Graph()
    g.variable("a", shape=1)
    g.observe(g.variable("a[0]") + g.variable("flow"), 1, std=1, name="flow")
    assert list(g.to_networkx()) == ["a[0]", ("x", "a[0]"), "flow", ("o", "flow")]


def test_without_numbers_the_view_can_be_written(tmp_path):
    nx.write_graphml(grid(2).to_networkx(numbers=False), tmp_path / "g.graphml")
    back = xo.Graph.from_networkx(nx.read_graphml(tmp_path / "g.graphml"))
    assert nx.utils.graphs_equal(
        back.to_networkx(numbers=False), grid(2).to_networkx(numbers=False)
    )
    assert not xo.solve(back).estimable("u[0, 0]")


@pytest.mark.filterwarnings("ignore::xograph.UnestimableWarning")
@pytest.mark.parametrize("seed", range(12))
def test_gaussian_numbers_make_the_round_trip(seed):
    g = random_case(seed).graph
    back = xo.Graph.from_networkx(g.to_networkx())
    assert nx.utils.edges_equal(back.to_networkx().edges, g.to_networkx().edges)
    expected, found = xo.solve(g), xo.solve(back)
    for name in g.variables:
        np.testing.assert_allclose(found.mean(name), expected.mean(name), atol=1e-9)
        np.testing.assert_allclose(found.var(name), expected.var(name), atol=1e-9)


def test_tables_make_the_round_trip():
    g, joint = tables(5, 7)
    assert_marginals(xo.Graph.from_networkx(g.to_networkx()), joint)


def test_switches_and_labels_make_the_round_trip():
    g = xo.Graph()
    mode = g.variable("mode", states=[1, 0])
    g.observe(g.variable("a") + 1, 3, std=2, when=(mode, 0), name="gauge")
    view = xo.Graph.from_networkx(g.to_networkx()).to_networkx()
    assert view.nodes["mode"]["states"] == [1, 0]
    assert view.nodes["gauge"] == {"bipartite": 1, "z": [2], "std": [2], "when": ("mode", 1)}


def test_a_model_written_in_networkx():
    view = nx.Graph()
    view.add_nodes_from("ab", bipartite=0)
    view.add_node("prior", bipartite=1, z=1, std=2)
    view.add_node("step", bipartite=1, z=10, std=0)
    view.add_edges_from([("a", "prior"), ("b", "step"), ("step", "a", {"A": -1})])
    post = xo.solve(xo.Graph.from_networkx(view))
    assert (post.mean("b"), post.std("b")) == pytest.approx((11, 2))


def test_bad_networkx_graphs_are_explained():
    view = nx.path_graph("abc")
    nx.set_node_attributes(view, {"a": 0, "b": 0}, "bipartite")
    with pytest.raises(xo.ModelError, match="'c' needs the attribute"):
        xo.Graph.from_networkx(view)
    view.nodes["c"]["bipartite"] = 1
    with pytest.raises(xo.ModelError, match="joins two x-nodes"):
        xo.Graph.from_networkx(view)
    with pytest.raises(xo.ModelError, match="not list"):
        xo.Graph.from_networkx([(0, 1)])


def test_the_clique_tree():
    view = xo.to_tree(chain(6, closed=True), "fold").to_networkx()
    assert list(view.edges(data="separator")) == [(0, 1, ("x[1]", "x[4]"))]
    assert view.nodes[0]["frontal"] == ("x[0]", "x[5]")
    assert view.nodes[1]["members"] == ("x[1]", "x[4]", "x[2]", "x[3]")


SWITCHED = {
    "side": 0, "dim": 2, "states": 2, "z": np.ones(3), "std": np.ones(3), "A": np.ones((3, 2)),
    "when": ("m", 1), "table": np.ones(2), "scope": ["m"],
}  # fmt: skip


def switched(side, dim, states, z, std, A, when, table, scope):
    view = nx.MultiGraph([("a", "o", {"A": A}), ("m", "o", {}), ("m", "t", {})])
    view.add_node("a", bipartite=side, dim=dim)
    view.add_node("m", bipartite=0, states=states)
    view.add_node("o", bipartite=1, z=z, std=std, when=when)
    view.add_node("t", bipartite=1, table=table, scope=scope)
    return view


def test_a_mistake_in_any_attribute_works_or_is_explained():
    assert xo.Graph.from_networkx(switched(**SWITCHED)).observations == ["o", "t"]
    assert crashes(lambda **given: xo.Graph.from_networkx(switched(**given)), SWITCHED) == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda view: view.nodes["o"].pop("when"), "switched o-node needs"),
        (lambda view: view.remove_edge("m", "o"), "switched o-node needs"),
        (lambda view: view.nodes["o"].update(when=("m", -1)), "state's index"),
        (lambda view: view.add_edge("a", "t"), "must list its neighbours"),
        (lambda view: view.add_edge("a", "o", A=2), "differ in A"),
    ],
)
def test_no_attribute_is_guessed_or_dropped(change, message):
    change(view := switched(**SWITCHED))
    with pytest.raises(xo.ModelError, match=message):
        xo.Graph.from_networkx(view)
