import numpy as np
import pytest

import xograph as xo
from tests.viz.pictures import close_figures, layer  # noqa: F401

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


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: xo.viz.series(readings([[1.0]], 1), "$u$"), "one axis"),
        (lambda: xo.viz.series(readings([1.0], 1), "$u$", times=[1, 2]), "times="),
        (lambda: xo.viz.series(readings([1.0], 1), "$u$", sigmas=np.nan), "positive"),
        (lambda: xo.viz.field(readings([1.0], 1), "$u$"), "two axes"),
        (lambda: xo.viz.field(xo.Graph(), "day"), "xo.solve"),
        (lambda: xo.viz.series(readings([1.0], 1), "$u$", times=[np.nan]), "missing"),
    ],
)
def test_bad_arguments_are_explained(call, message):
    with pytest.raises(xo.ModelError, match=message):
        call()


def test_times_may_be_dates():
    days = np.arange("2020-01-01", "2020-01-03", dtype="datetime64[D]")
    for times in days, days.tolist():
        ax = xo.viz.series(readings([1, 2], 1), "$u$", times=times)
        assert ax.lines[0].get_xydata()[:, 0].tolist() == [18262, 18263]
