import base64
from xml.etree import ElementTree

import networkx as nx
import pytest
from matplotlib import pyplot

import xograph as xo
from tests.shapes import chain
from tests.viz.pictures import close_figures  # noqa: F401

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
        assert f"xlabel={quoted}," in dot
    assert dot.count(" -- ") == 12


@pytest.mark.filterwarnings("ignore:.setParseAction")
def test_dot_of_a_tree_parses():
    pydot = pytest.importorskip("pydot")
    (parsed,) = pydot.graph_from_dot_data(xo.viz.to_dot(xo.to_tree(awkward(["a", '"b', "c"]))))
    assert parsed.get_node("c0")[0].get_label() == r'"a | \"b"'
    assert [(e.get_source(), e.get_destination()) for e in parsed.get_edges()] == [("c1", "c0")]
