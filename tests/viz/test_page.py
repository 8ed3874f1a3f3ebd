"""What `explore` writes. `test_browser.py` uses the page."""

import json
import re
import time
from html.parser import HTMLParser

import networkx as nx
import numpy as np
import pytest

import xograph as xo
from tests.shapes import chain, grid, heap, tables

pytestmark = pytest.mark.usefixtures("interpreted")


def data_of(page):
    return json.loads(re.search(r'application/json">(.*?)</script>', page.html)[1])


def test_each_ordering_is_that_of_to_tree():
    g = grid(3, 4)
    data = data_of(xo.viz.explore(g, xo.to_tree(g, "rows")))
    names, scopes = data["graph"]["xName"], data["graph"]["oScope"]
    assert data["orderings"][0]["method"] == "rows"
    assert {"min-fill", "columns"} <= {ordering["method"] for ordering in data["orderings"]}
    for ordering in data["orderings"]:
        tree = xo.to_tree(g, ordering["method"])
        assert str(tree.cost) in ordering["cost"]
        assert ordering["parent"] == tree.parent.tolist()
        for clique, facts in tree.to_networkx().nodes(data=True):
            for side in "frontal", "separator":
                assert tuple(names[x] for x in ordering[side][clique]) == facts[side]
        for scope, home in zip(scopes, ordering["home"], strict=True):
            assert set(scope) <= {*ordering["frontal"][home], *ordering["separator"][home]}


def test_the_messages_are_a_kalman_filters_predictions_in_either_direction():
    g = xo.Graph()
    x = g.variable("x", shape=5)
    g.observe(x[1:] - x[:-1], 0, std=[4, 4, 0, 4])
    g.observe(x, [np.nan, 1, 7, np.nan, 2], std=[3, 3, 0, 3, 3])
    post = xo.solve(g, tree=xo.to_tree(g, root=x[0]))
    for tree, expected in (
        (xo.to_tree(g, root=x[4]), ["says nothing", "1 ± 5", "7, exact"]),
        (None, ["2 ± 5", "2 ± 5", "7 ± 4"]),
    ):
        data = data_of(xo.viz.explore(post, tree))
        assert [m["brief"]["text"] for m in data["orderings"][0]["message"][:3]] == expected
        assert data["beliefs"][4] == [{"name": "x[4]", "text": "3.8 ± 2.4"}]


def test_a_message_that_only_ties_unknowns_is_an_equation():
    g = xo.Graph()
    x = g.variable("x", shape=4)
    g.observe(x - x[[1, 2, 3, 0]], [1, 0, 0, 2], std=[3, 1, 1, 4])
    data = data_of(xo.viz.explore(xo.solve(g, tree=xo.to_tree(g, order=[x]))))
    assert data["orderings"][0]["message"][0]["entries"] in (
        [{"name": "x[3] − x[1]", "text": "3 ± 5"}],
        [{"name": "x[1] − x[3]", "text": "-3 ± 5"}],
    )
    assert data["beliefs"][0][0]["text"] == "not determined"


def test_bars_are_the_marginals_given_the_evidence():
    g, joint = tables(6, 8)
    data = data_of(xo.viz.explore(xo.solve(g, evidence={"v0": 1})))
    assert data["fixed"] == [0]
    assert all("message" in ordering for ordering in data["orderings"])
    for axis, (bars,) in enumerate(data["beliefs"][1:]):
        expected = np.einsum(joint[1], range(5), [axis]) / joint[1].sum()
        np.testing.assert_allclose(bars["weights"], expected, rtol=1e-3)


def test_results_without_messages_say_so():
    g, _ = tables(3, 3)
    merged = xo.aggregate(g, x=[["v0", "v1"]])
    data = data_of(xo.viz.explore(xo.solve(merged, xo.MaxProduct(over=["v0"]))))
    assert "left out" in data["orderings"][0]["why"]
    g.observe(g.variable("x"), 0, std=1)
    data = data_of(xo.viz.explore(xo.solve(g)))
    assert data["beliefs"] is None
    assert "show their messages" in data["notes"][0]


@pytest.mark.parametrize("g", [grid(8), heap(64)])
def test_a_large_graph_keeps_its_top_and_counts_the_rest(g, monkeypatch):
    monkeypatch.setattr("xograph.viz.page.content.MOST_X_NODES", 50)
    monkeypatch.setattr("xograph.viz.page.content._TOP_CLIQUES", 7)
    tree = xo.to_tree(g, "min-fill")
    data = data_of(xo.viz.explore(g, tree))
    (ordering,) = data["orderings"]
    assert f"the top 7 of {len(tree)} cliques" in data["notes"][0]
    assert sum(ordering["leftOut"]) == len(tree) - 7
    assert [[*ordering["id"], -1][p] for p in ordering["parent"]] == [*tree.parent[ordering["id"]]]


@pytest.mark.slow
def test_a_million_nodes_make_a_small_page_quickly(compiled):
    xo.viz.explore(grid(100))  # compiles
    g, start = grid(1000), time.process_time()
    page = xo.viz.explore(g)
    assert time.process_time() - start < 10
    assert len(page.html.encode()) < 5e6
    assert "of 1,000,000 x-nodes" in data_of(page)["notes"][0]


def test_a_notebook_gets_the_whole_page_in_a_frame():
    page, found = xo.viz.explore(xo.Graph.from_networkx(nx.path_graph(['"><b>', "&lt;"]))), []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append((tag, dict(attributes)["srcdoc"]))
    parser.feed(page._repr_html_())
    assert found == [("iframe", page.html)]


def test_mistakes_are_explained(tmp_path):
    g = chain(4, closed=True)
    with pytest.raises(xo.ModelError, match=r"explore\(g, tree\)"):
        xo.viz.explore(xo.to_tree(g))
    with pytest.raises(xo.ModelError, match="fit"):
        xo.viz.explore(xo.solve(g), xo.to_tree(chain(4)))
    with pytest.raises(xo.ModelError, match=r"\.html"):
        xo.viz.save(xo.viz.explore(g), tmp_path / "page.png")


def test_orderings_say_whether_they_were_planned_with_the_evidence():
    first, *others = data_of(xo.viz.explore(xo.solve(tables(5, 8)[0], evidence={"v0": 0})))[
        "orderings"
    ]
    assert first["label"].endswith("with the evidence")
    assert {other["label"].split(", ")[1] for other in others} == {"planned without the evidence"}


def test_a_dense_row_is_explained():
    g = chain(6)
    tree = xo.to_tree(g)
    g.constrain(g["x"].sum(), 9, name="total")
    data = data_of(xo.viz.explore(g, tree))
    first = data["orderings"][0]
    assert [data["graph"]["oName"][o] for o in first["dense"]] == ["total"]
    assert "No clique holds total. A dense row is in no message" in first["note"]
