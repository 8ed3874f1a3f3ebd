import base64
import shutil
import subprocess
from xml.etree import ElementTree

import networkx as nx
import pytest
from matplotlib import pyplot

import xograph as xo
from tests.shapes import chain, grid
from tests.viz.pictures import close_figures, random_network  # noqa: F401

pytestmark = pytest.mark.usefixtures("interpreted", "close_figures")
NAMES = ["$a_1$", r"$\oops{$", "<b>&amp;", 'say "hi"', "λ Ж", "温度", "a--b"]


def awkward(names=NAMES):
    return xo.Graph.from_networkx(nx.path_graph(names))


def svg_texts(svg):
    return {text.text for text in ElementTree.fromstring(svg).findall(".//{*}text")}


def test_names_come_out_as_typed_in_svg_and_notebooks(tmp_path):
    xo.viz.save(awkward(), tmp_path / "g.svg")
    assert set(NAMES) <= svg_texts((tmp_path / "g.svg").read_bytes())
    assert set(NAMES) <= svg_texts(awkward()._repr_mimebundle_()["image/svg+xml"])
    assert set(NAMES[:5]) <= svg_texts(xo.to_tree(awkward())._repr_mimebundle_()["image/svg+xml"])
    assert r"a\x07" in svg_texts(awkward(["a\a", "b"])._repr_mimebundle_()["image/svg+xml"])
    assert pyplot.get_fignums() == []


@pytest.mark.filterwarnings("error:Glyph")
def test_names_are_no_mathematics_in_png(tmp_path):
    names = [*NAMES[:5], "⌓"]  # the last is not in the default font, but in another of matplotlib's
    figure = xo.viz.reduction(awkward(names))
    xo.viz.save(figure, tmp_path / "g.png")
    assert (tmp_path / "g.png").read_bytes().startswith(b"\x89PNG")
    assert not any(text.get_parse_math() for ax in figure.axes for text in ax.texts)
    assert set(names) <= {text.get_text() for text in figure.axes[0].texts}


def test_a_large_graph_displays_itself_as_pixels():
    png = chain(300)._repr_mimebundle_(include=None, exclude=None)["image/png"]
    assert base64.b64decode(png).startswith(b"\x89PNG")


def test_dot_escapes_names():
    dot = xo.viz.to_dot(awkward())
    for quoted in r'"$\\oops{$"', '"<b>&amp;amp;"', r'"say \"hi\""', '"温度"':
        assert f"[label={quoted}," in dot
    assert dot.count(" -- ") == 12


@pytest.mark.filterwarnings("ignore:.setParseAction")
def test_dot_of_a_tree_parses():
    pydot = pytest.importorskip("pydot")
    (parsed,) = pydot.graph_from_dot_data(xo.viz.to_dot(xo.to_tree(awkward(["a", '"b', "c"]))))
    assert parsed.get_node("c0")[0].get_label() == r'"a\n| \"b"'
    assert [(e.get_source(), e.get_destination()) for e in parsed.get_edges()] == [("c1", "c0")]


def rendered(thing):
    """What Graphviz draws: the words, and the width over the height."""
    if not shutil.which("dot"):
        pytest.skip("Graphviz is not installed")
    text = xo.viz.to_dot(thing).encode()
    done = subprocess.run(["dot", "-Tsvg"], input=text, capture_output=True, check=True)
    assert done.stderr == b""
    width, height = map(float, ElementTree.fromstring(done.stdout).get("viewBox").split()[2:])
    return svg_texts(done.stdout), width / height


def test_graphviz_draws_names_as_typed_in_a_picture_of_sensible_shape():
    assert set(NAMES) <= rendered(awkward())[0]
    for thing in grid(6), xo.to_tree(grid(6)), random_network(30)[0]:
        assert 1 / 3 < rendered(thing)[1] < 3


def test_graphviz_draws_alarm(data):
    g = xo.read(data / "bif" / "alarm.bif")
    texts, shape = rendered(g)
    assert texts == set(g.variables)
    assert 1 / 2 < shape < 2
