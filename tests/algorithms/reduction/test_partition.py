"""Nested dissection without geometry, with pymetis and without it."""

import sys
import tomllib

import networkx as nx
import numpy as np
import pytest
from packaging.requirements import Requirement
from scipy.spatial import Delaunay

import xograph as xo
from tests.conftest import ROOT
from tests.shapes import assert_clique_tree, from_edges
from xograph.algorithms.reduction import partition, separators


def mesh(count, dimensions):
    corners = Delaunay(np.random.default_rng(0).random((count, dimensions))).simplices
    pairs = [corners[:, [i, j]] for i in range(dimensions + 1) for j in range(i)]
    return nx.Graph(np.concatenate(pairs).tolist())


def dissected(G):
    g = xo.Graph()
    x, (i, j) = g.variable("x", len(G)), np.random.default_rng(0).permutation(len(G))[G.edges].T
    g.observe(x[i] - x[j], 0, std=1)
    return xo.to_tree(g, "nested-dissection")


AWKWARD = [
    nx.star_graph(60),
    nx.complete_graph(25),
    nx.path_graph(90),
    nx.disjoint_union_all([mesh(70, 2), nx.empty_graph(5), nx.cycle_graph(40), mesh(30, 3)]),
]


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize("G", AWKWARD)
def test_any_graph_gets_a_tree_without_pymetis(monkeypatch, G):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    monkeypatch.setattr(partition, "_LEAF", 8)
    monkeypatch.setattr(separators, "_COARSEST", 12)
    g = from_edges(len(G), G.edges)
    assert_clique_tree(g, xo.to_tree(g, "nested-dissection"))


@pytest.mark.usefixtures("interpreted")
def test_a_separator_parts_each_component_evenly():
    G = nx.disjoint_union(nx.grid_2d_graph(12, 30), nx.grid_2d_graph(5, 20))
    links = nx.to_scipy_sparse_array(G, range(460), np.float32)
    side = separators.separated(links, np.repeat([0, 1], [360, 100]), np.random.default_rng(0))
    assert not any({side[a], side[b]} == {0, 1} for a, b in G.edges)
    for own, least in (side[:360], 12), (side[360:], 5):
        counts = np.bincount(own)
        assert counts[2] <= least + 1 and counts.max() <= 0.6 * len(own)


@pytest.mark.slow
@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize(
    "make",
    [
        lambda: mesh(20_000, 2),
        lambda: mesh(8000, 3),
        lambda: nx.connected_watts_strogatz_graph(10_000, 6, 0.02, seed=0),
    ],
)
def test_it_costs_about_what_metis_does(monkeypatch, make):
    pytest.importorskip("pymetis")
    theirs = dissected(G := make()).cost.flops
    monkeypatch.setitem(sys.modules, "pymetis", None)
    assert dissected(G).cost.flops < 1.25 * theirs


@pytest.mark.usefixtures("interpreted")
def test_metis_in_another_process_gives_the_same_order_and_may_fail(monkeypatch):
    pytest.importorskip("pymetis")
    here = dissected(G := mesh(200, 2)).order
    monkeypatch.setattr(partition, "_BRIEF", 0)
    assert np.array_equal(dissected(G).order, here)
    monkeypatch.setattr(partition, "_METIS_APART", "raise SystemExit(1)")
    assert sorted(dissected(G).order) == list(range(200))


@pytest.mark.parametrize(
    ("system", "processor", "has_wheel"),
    [
        ("linux", "x86_64", True),
        ("darwin", "arm64", True),
        ("linux", "aarch64", False),
        ("win32", "AMD64", False),
    ],
)
def test_pymetis_is_required_only_where_it_has_a_wheel(system, processor, has_wheel):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (marker,) = (Requirement(line).marker for line in listed if line.startswith("pymetis"))
    assert marker.evaluate({"sys_platform": system, "platform_machine": processor}) == has_wheel
