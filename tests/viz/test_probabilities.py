import pytest

import xograph as xo
from tests.viz.pictures import close_figures, words  # noqa: F401

pytestmark = pytest.mark.usefixtures("interpreted", "close_figures")


def weather():
    g = xo.Graph()
    g.factor([g.variable("day", shape=2, states=["_dry", "$wet$"])], [[3, 1], [1, 4]])
    return g


def test_marginals_as_bars():
    g = weather()
    ax = xo.viz.marginals(xo.solve(g), [g["day"][::-1]])
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([0.2, 0.8, 0.75, 0.25])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["day[1]", "day[0]"]
    assert "$wet$  0.80" in words(ax)


def test_marginals_along_an_axis():
    ax = xo.viz.marginals(xo.solve(weather()), "day")
    assert ax.patches[0].get_data().values == pytest.approx([0.75, 0.2])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_dry", "$wet$"]


def test_only_probabilities_are_drawn():
    g = xo.Graph()
    g.observe(g.variable("x"), 1, std=1)
    with pytest.raises(xo.ModelError, match="discrete"):
        xo.viz.marginals(xo.solve(g))
    with pytest.raises(xo.ModelError, match="SumProduct"):
        xo.viz.marginals(xo.solve(weather(), xo.MaxProduct()))
