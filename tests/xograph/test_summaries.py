"""What a notebook shows for a posterior or a fit."""

from xml.etree import ElementTree

import numpy as np
import pytest

import xograph as xo
from tests.shapes import chain

pytestmark = pytest.mark.usefixtures("interpreted")
NAME = "<b>$a$ & b"


def rows(thing):
    page = ElementTree.fromstring(thing._repr_html_())
    return [[cell.text for cell in row] for row in page.iter("tr")][1:]


def test_a_gaussian_posterior():
    g = xo.Graph()
    x = g.variable(NAME, shape=3)
    g.observe(x, [1234567.891, 2, np.nan], std=[0.5, 0, 1])
    texts = ["1234567.891 ± 0.5", "2, exact", "not determined"]
    assert rows(xo.solve(g)) == [[f"{NAME}[{i}]", text] for i, text in enumerate(texts)]


def test_discrete_and_hybrid_posteriors():
    g = xo.Graph()
    a, b = g.variable("a", states=["<no>", "yes"]), g.variable("b", states=2)
    g.factor([a, b], [[1, 0], [1, 2]])
    assert rows(xo.solve(g))[0] == ["a", "<no>: 0.25, yes: 0.75"]
    assert rows(xo.solve(g, xo.Semiring(np.add, np.multiply, 0, 1)))[1] == ["b", "0: 2, 1: 2"]
    best = ["a", "yes, in the best assignment"]
    assert rows(xo.solve(g, xo.MaxProduct(over=[a]))) == [best, ["b", "summed out"]]
    g.observe(g.variable("x"), 3, std=2)
    assert rows(xo.solve(g))[::2] == [best, ["x", "3 ± 2"]]
    assert rows(xo.solve(g, xo.GaussianSum()))[1:] == [["b", "0: 0.5, 1: 0.5"], ["x", "3 ± 2"]]


def test_a_long_result_says_what_it_leaves_out(monkeypatch):
    post = xo.solve(chain(30))
    assert "12 of 30 unknowns are shown" in post._repr_html_()
    monkeypatch.setattr("xograph._model.summary._MOST_UNKNOWNS", 20)
    assert rows(post) == [["x", "(30,)"]]


def test_a_fit():
    def build(params):
        g = xo.Graph()
        g.observe(g.variable("mean"), [1, 2, 6], std=params[NAME], name="y")
        return g

    ((name, value, _),) = rows(xo.fit(build, {NAME: 1.0}, bounds={NAME: (0.1, 9)}))
    assert name == NAME
    assert float(value) == pytest.approx(np.std([1, 2, 6], ddof=1), rel=1e-3)
