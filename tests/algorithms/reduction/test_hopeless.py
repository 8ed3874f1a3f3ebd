"""Tables that no ordering can save are refused without a search, and no others are."""

import time

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xograph as xo
from tests.shapes import assert_clique_tree
from xograph.algorithms.hybrid import ordering
from xograph.algorithms.reduction import planner


def tangle(count):
    g, picks = xo.Graph(), np.random.default_rng(0).integers(0, count, (3, 4 * count))
    x = g.variable("x", shape=count, states=2)
    g.factor([x[column] for column in picks], np.arange(1, 9).reshape(2, 2, 2))
    return g


@pytest.mark.parametrize("marginal_map", [False, True])
@pytest.mark.parametrize(
    ("count", "mode"),
    [
        (300, "never"),
        (800, "never"),
        *(pytest.param(n, "always", marks=pytest.mark.slow) for n in (60, 130, 3000, 50_000)),
    ],
)
def test_the_refusal_is_quick(monkeypatch, count, mode, marginal_map):
    monkeypatch.setenv("XOGRAPH_COMPILE", mode)
    g = tangle(count)
    kernel = xo.MaxProduct(over=[g["x"][:5]]) if marginal_map else None
    for _ in range(1 + (mode == "always")):  # the first may compile
        began = time.process_time()
        with pytest.raises(xo.TooLarge, match="width"):
            xo.solve(g, kernel, max_memory=3e9)
    assert time.process_time() - began < 5


@pytest.mark.usefixtures("interpreted")
def test_a_search_that_gives_up_still_leaves_a_true_tree(monkeypatch):
    g = tangle(14)
    kernel = xo.MaxProduct(over=[g["x"][:3]])
    expected = xo.solve(g).marginal("x"), xo.solve(g, kernel).log_value
    monkeypatch.setattr(planner, "HOPELESS", 4.0)
    assert_clique_tree(g, xo.to_tree(g))
    assert_allclose(xo.solve(g).marginal("x"), expected[0])
    assert_allclose(xo.solve(g, kernel).log_value, expected[1])


@pytest.mark.usefixtures("interpreted")
def test_repeated_factors_do_not_make_a_wheel_look_hopeless(monkeypatch):
    """Every approximate degree is then the greatest possible, and the hub may be taken first."""
    monkeypatch.setattr(planner, "HOPELESS", 12.0)
    g = xo.Graph()
    hub, rim = g.variable("hub", states=2), g.variable("rim", shape=30, states=2)
    for _ in range(20):
        g.factor([hub, rim, rim[np.roll(range(30), 1)]], np.ones((2, 2, 2)))
    assert xo.to_tree(g).width == 3


def switched(g):
    z = g.variable("z")
    for state in 0, 1:
        g.observe(z, 0, std=1 + state, when=(g["x"][0], state))
    return g


@pytest.mark.parametrize("kernel", [xo.HybridMAP(), xo.GaussianSum(cap=4)])
@pytest.mark.parametrize(
    ("count", "mode"),
    [
        (300, "never"),
        *(pytest.param(n, "always", marks=pytest.mark.slow) for n in (60, 130, 3000)),
    ],
)
def test_a_hybrid_refusal_is_quick(monkeypatch, count, mode, kernel):
    monkeypatch.setenv("XOGRAPH_COMPILE", mode)
    g = switched(tangle(count))
    for _ in range(1 + (mode == "always")):
        began = time.process_time()
        with pytest.raises(xo.TooLarge, match="No cap makes it smaller"):
            xo.solve(g, kernel, max_memory=3e9)
    assert time.process_time() - began < 5


@pytest.mark.usefixtures("interpreted")
def test_observed_modes_do_not_make_a_hybrid_plan_hopeless(monkeypatch):
    monkeypatch.setattr(ordering, "HOPELESS", 4.0)
    g = switched(tangle(14))
    with pytest.raises(xo.TooLarge):
        xo.solve(g)
    assert xo.solve(g, evidence={g["x"][3:]: 0}).optimal


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize("kernel", [xo.HybridMAP(), xo.HybridMAP(cap=3), xo.GaussianSum(cap=3)])
def test_a_ring_of_modes_is_not_hopeless(monkeypatch, kernel):
    monkeypatch.setattr(ordering, "HOPELESS", 4.0)
    g, ahead = xo.Graph(), np.roll(range(7), 1)
    x, z = g.variable("x", 7, states=2), g.variable("z", 7)
    g.factor([x, x[ahead]], np.eye(2) + 1)
    g.observe(z - z[ahead], 0, std=3)
    for state in 0, 1:
        g.observe(z, state, std=1 + 9 * state, when=(x, state))
    assert np.isfinite(xo.solve(g, kernel).mean(z)).all()
