"""Reading back what a picture holds."""

import pytest
from matplotlib import pyplot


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
