import numpy as np
import pytest

import xograph as xo
from tests.viz.pictures import close_figures, layer, words  # noqa: F401

pytestmark = pytest.mark.usefixtures("interpreted", "close_figures")


def readings(z, std):
    g = xo.Graph()
    g.observe(g.variable("$u$", shape=np.shape(z)), z, std=std)
    return xo.solve(g)


def test_a_series_has_its_band_and_hatches_the_gap():
    z = [1, 2, np.nan, np.nan, 5, 6]
    ax = xo.viz.series(readings(z, 0.5), "$u$", times=10 * np.arange(6), readings=z, sigmas=3)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), z)
    band = {tuple(point) for path in layer(ax, "band").get_paths() for point in path.vertices}
    assert band == {(10 * i, z[i] + side) for i in (0, 1, 4, 5) for side in (-1.5, 1.5)}
    (gap,) = layer(ax, "unestimable").get_paths()
    assert set(gap.vertices[:, 0]) == {15, 35}
    key = [text.get_text() for text in ax.get_legend().get_texts()]
    assert key == ["mean", "± 3 std", "readings", "unestimable"]
    assert (ax.get_ylabel(), ax.yaxis.label.get_parse_math()) == ("$u$", False)


def test_a_series_with_nothing_estimable_says_so():
    ax = xo.viz.series(readings([np.nan], 1), "$u$")
    assert set(layer(ax, "unestimable").get_paths()[0].vertices[:, 0]) == {-0.5, 0.5}


def test_a_field_has_its_uncertainty_and_hatches_the_hole():
    figure = xo.viz.field(readings([[1, 2], [np.nan, 4]], [0.5, 2]), "$u$")
    mean, std = figure.axes[:2]
    assert mean.images[0].get_array().tolist() == [[1, 2], [None, 4]]
    assert std.images[0].get_array().tolist() == [[0.5, 2], [None, 2]]
    assert layer(std, "unestimable").get_hatch()
    assert figure.legends[0].get_texts()[0].get_text() == "unestimable"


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


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: xo.viz.series(readings([[1.0]], 1), "$u$"), "one axis"),
        (lambda: xo.viz.series(readings([1.0], 1), "$u$", times=[1, 2]), "times="),
        (lambda: xo.viz.series(readings([1.0], 1), "$u$", sigmas=np.nan), "positive"),
        (lambda: xo.viz.field(readings([1.0], 1), "$u$"), "two axes"),
        (lambda: xo.viz.field(weather(), "day"), "xo.solve"),
        (lambda: xo.viz.marginals(readings([1.0], 1)), "discrete"),
        (lambda: xo.viz.marginals(xo.solve(weather(), xo.MaxProduct())), "SumProduct"),
    ],
)
def test_bad_arguments_are_explained(call, message):
    with pytest.raises(xo.ModelError, match=message):
        call()
