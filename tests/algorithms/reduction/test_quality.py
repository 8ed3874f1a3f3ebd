"""A poor ordering still gives right answers, so each is held to its own definition."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from scipy.spatial import Delaunay

import xograph as xo
from tests.shapes import assert_clique_tree, from_edges, grid
from xograph._support.ragged import uniform
from xograph.algorithms.reduction import min_degree
from xograph.algorithms.reduction.min_fill import min_fill

pytestmark = pytest.mark.usefixtures("interpreted")


def mesh(count, seed):
    triangles = Delaunay(np.random.default_rng(seed).random((count, 2))).simplices.tolist()
    return nx.Graph(edge for corners in triangles for edge in combinations(corners, 2))


def missing_edges(G, node):
    return [pair for pair in combinations(G[node], 2) if not G.has_edge(*pair)]


def eliminate(G, node):
    G.add_edges_from(missing_edges(G, node))
    G.remove_node(node)


@pytest.mark.parametrize("seed", range(3))
def test_min_fill_adds_the_fewest_edges_at_every_step(seed):
    G = mesh(50, seed)
    for node in min_fill(uniform(np.array(G.edges)), np.ones(50), None).tolist():
        assert len(missing_edges(G, node)) == min(len(missing_edges(G, other)) for other in G)
        eliminate(G, node)


@pytest.mark.parametrize("renumbered", [False, True])
def test_approximate_degrees_cost_little_more_than_exact_ones(monkeypatch, renumbered):
    monkeypatch.setattr(min_degree, "_BEYOND_CACHE", 0 if renumbered else np.inf)
    G, order = mesh(400, 0), []
    g = from_edges(400, G.edges)
    while G:
        order.append(min(G, key=G.degree))
        eliminate(G, order[-1])
    assert_clique_tree(g, tree := xo.to_tree(g, "min-degree"))
    assert tree.cost.flops < 1.15 * xo.to_tree(g, order=order).cost.flops


def test_diagonal_cuts_beat_straight_ones_on_a_five_point_grid():
    five, nine = grid(110), grid(110)
    u = nine["u"]
    nine.observe(u[1:, 1:] - u[:-1, :-1], 0, std=1)  # these cross a diagonal, but not a row
    nine.observe(u[1:, :-1] - u[:-1, 1:], 0, std=1)
    assert xo.to_tree(five).cost.flops < 0.75 * xo.to_tree(nine).cost.flops
