"""Reading back what a picture holds."""

import networkx as nx
import numpy as np
import pytest
from matplotlib import pyplot

import xograph as xo


@pytest.fixture
def close_figures():
    pyplot.close("all")
    yield
    pyplot.close("all")


def layer(ax, gid):
    (found,) = [artist for artist in ax.get_children() if artist.get_gid() == gid]
    return found


def segments(ax, gid):
    """The two ends of each line."""
    lines = layer(ax, gid).get_segments()
    return [{tuple(line[0].round(6)), tuple(line[-1].round(6))} for line in lines]


def words(ax):
    return [
        " ".join(t.get_text().split("\n")) if "summary" in t.get_text() else t.get_text()
        for t in ax.texts
    ]


def random_network(n, seed=0):
    """A Bayesian network declared in no particular order, and its arcs."""
    rng, g, dag = np.random.default_rng(seed), xo.Graph(), nx.empty_graph(n, nx.DiGraph)
    variables = {int(i): g.variable(f"node {i}", states=2) for i in rng.permutation(n)}
    for child in range(n):
        parents = rng.permutation(child)[:2].tolist()
        dag.add_edges_from((parent, child) for parent in parents)
        table = rng.dirichlet([1, 1], [2] * len(parents))
        g.factor([variables[i] for i in [*parents, child]], table)
    return g, nx.relabel_nodes(dag, "node {}".format)
