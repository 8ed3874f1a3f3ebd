"""Bayesian networks in layers, and pyramids."""

import re

import numpy as np
import pytest

import xograph as xo
from tests.shapes import tables
from tests.viz.pictures import close_figures, layer, random_network, words  # noqa: F401

pytestmark = pytest.mark.usefixtures("interpreted", "close_figures")


def test_every_arrow_points_down_at_its_child():
    g, dag = random_network(14)
    ax = xo.viz.draw(g)
    at = dict(
        zip(g.variables, np.asarray(layer(ax, "discrete x-nodes").get_offsets()), strict=True)
    )
    assert all(at[parent][1] > at[child][1] for parent, child in dag.edges)
    tables_at = np.asarray(layer(ax, "o-nodes").get_offsets())
    for child, head in enumerate(layer(ax, "arrows").get_paths()):
        tip, back = head.vertices[:2]
        assert tip[0] == pytest.approx(at[f"node {child}"][0])
        assert at[f"node {child}"][1] < tip[1] < back[1] < tables_at[child, 1]


def cyclic():
    g = xo.Graph()
    x = g.variable("x", shape=3, states=2)
    g.factor([x, x[[1, 2, 0]]], [[0.5, 0.5], [0.1, 0.9]])
    return g


def unnormalised():
    g = xo.Graph()
    a, b = g.variable("a", states=2), g.variable("b", states=2)
    g.factor([a], [0.5, 0.5])
    g.factor([a, b], [[0.2, 0.9], [0.8, 0.1]])
    return g


@pytest.mark.parametrize("g", [cyclic(), unnormalised(), tables(5, 5)[0]])
def test_other_tables_get_no_arrows(g):
    assert "arrows" not in {artist.get_gid() for artist in xo.viz.draw(g).get_children()}
    assert "dir=" not in xo.viz.to_dot(g)


def visible(ax):
    ax.figure.canvas.draw()
    return [text.get_text() for text in ax.texts if text.get_visible()]


def test_alarm_shows_every_name_and_every_clique(data):
    g = xo.read(data / "bif" / "alarm.bif")
    assert set(visible(xo.viz.draw(g))) == set(g.variables)
    tree = xo.to_tree(g)
    labels = {frozenset(re.findall(r"\w+", text)) for text in visible(xo.viz.draw(tree))}
    assert {frozenset(members) for _, members in tree.to_networkx().nodes(data="members")} <= labels


@pytest.mark.parametrize("shape", [(8,), (4, 4), (3, 6)])
def test_a_pyramid_widens_level_by_level(shape):
    g = xo.Graph()
    levels = xo.models.multiscale(g, "h", shape, std=1)
    at = np.asarray(layer(xo.viz.draw(g), "x-nodes").get_offsets())
    placed = np.split(at, np.cumsum([level.size for level in levels])[:-1])
    for upper, lower in zip(placed, placed[1:], strict=False):  # noqa: RUF007
        assert upper[:, 1].min() > lower[:, 1].max()
        assert np.ptp(upper[:, 0]) < np.ptp(lower[:, 0])
    assert len(np.unique(placed[-1][:, 1].round(9))) == np.prod(shape[:-1])


def test_a_large_pyramid_shows_its_top():
    g = xo.Graph()
    xo.models.multiscale(g, "h", (32, 32), std=1)
    assert words(xo.viz.draw(g))[0].endswith("Shown: the top 5 levels.")
