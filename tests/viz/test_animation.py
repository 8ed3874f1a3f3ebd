import base64
import io

import numpy as np
import pytest
from matplotlib import pyplot
from PIL import Image

import xograph as xo
from tests.shapes import chain, grid, heap
from tests.viz.pictures import close_figures, layer, segments  # noqa: F401

pytestmark = pytest.mark.usefixtures("interpreted", "close_figures")


def test_the_elimination_adds_one_chord_at_a_time():
    g = chain(5, closed=True)
    film = xo.viz.animate_elimination(g, xo.to_tree(g, order=["x"]))
    assert len(film) == 4
    for step in 2, 1:
        graph, tree = film.frame(step).axes
        at = [tuple(point.round(6)) for point in np.asarray(layer(graph, "x-nodes").get_offsets())]
        assert graph.get_title() == f"Eliminate x[{step - 1}]"
        assert segments(graph, "fill edges") == [{at[step], at[4]}]
        assert len(layer(graph, "groups").get_offsets()) == step
        assert (layer(tree, "cliques").get_facecolor() < 1).any(axis=1).sum() == step
    assert pyplot.get_fignums() == []


def test_a_large_grid_is_revealed_as_a_map():
    film = xo.viz.animate_elimination(g := grid(21), xo.to_tree(g, "rows"))
    assert film.frame(3).axes[0].images[0].get_array().count(axis=1).tolist() == [21] * 3 + [0] * 18


def test_messages_go_up_from_the_leaves_and_come_down_from_the_root():
    tree = xo.to_tree(heap(15), root=0)
    film = xo.viz.animate_messages(tree)
    rises = [layer(film.frame(n).axes[0], "messages").V for n in range(1, len(film) - 1)]
    up, down = rises[: len(rises) // 2], rises[len(rises) // 2 :]
    assert len(up) == tree.depth - 1
    assert len(up[0]) == 8
    assert (np.concatenate(up) > 0).sum() == (np.concatenate(down) < 0).sum() == len(tree) - 1


def test_a_gif_on_disk_and_inline(tmp_path):
    film = xo.viz.animate_messages(xo.to_tree(chain(3)))
    film.save(tmp_path / "film.gif", seconds=0.2)
    with Image.open(tmp_path / "film.gif") as gif:
        assert (gif.n_frames, gif.info["duration"]) == (4, 200)
    inline = base64.b64decode(film._repr_html_().split("base64,")[1].rstrip('">'))
    assert Image.open(io.BytesIO(inline)).n_frames == 4
    xo.viz.save(film, tmp_path / "same.gif")
    assert (tmp_path / "same.gif").read_bytes() == inline
    with pytest.raises(xo.ModelError, match="from 0 to 3"):
        film.frame(4)
    with pytest.raises(xo.ModelError, match=r"choices are '\.gif'"):
        film.save(tmp_path / "film.mp4")


@pytest.mark.parametrize("name", ["u", "a very long name " * 9])
def test_no_title_is_clipped(name):
    g = xo.Graph()
    u = g.variable(name, shape=(4, 4))
    g.observe(u[1:] - u[:-1], 0, std=1)
    g.observe(u[:, 1:] - u[:, :-1], 0, std=1)
    figure = xo.viz.animate_elimination(g, xo.to_tree(g, "min-fill")).frame(-1)
    figure.canvas.draw()
    left, right = (ax.title.get_window_extent() for ax in figure.axes)
    assert figure.axes[0].get_title().startswith(f"Eliminate {name[:9]}")
    assert not left.overlaps(right)
    assert all(figure.bbox.contains(*corner) for box in (left, right) for corner in box.corners())
