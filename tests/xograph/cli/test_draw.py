import pytest
from matplotlib import pyplot

import xograph as xo
from tests.shapes import chain
from tests.viz.pictures import close_figures  # noqa: F401
from xograph.cli import main

pytestmark = pytest.mark.usefixtures("interpreted", "close_figures")


@pytest.fixture
def model(tmp_path):
    g = chain(4, closed=True)
    xo.write(g, tmp_path / "ring.npz", tree=xo.to_tree(g, "fold"))
    return str(tmp_path / "ring.npz")


@pytest.mark.parametrize(
    ("name", "options", "mark"),
    [
        ("out.png", [], b"\x89PNG"),
        ("out.dot", [], b'xlabel="ends"'),
        ("out.svg", ["--show", "tree"], b"fold: width 3"),
        ("out.svg", ["--show", "reduction", "--method", "min-fill"], b"The acyclic xo-graph<"),
        ("out.html", [], b'"orderings":[{"method":"fold"'),
        ("out.gif", [], b"GIF89a"),
    ],
)
def test_the_command_draws(model, tmp_path, name, options, mark):
    assert main(["draw", model, "-o", str(tmp_path / name), *options]) == 0
    assert mark in (tmp_path / name).read_bytes()
    assert pyplot.get_fignums() == []


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("out.pgn", [], "Did you mean '.png'"),
        ("out.png", ["--show", "messages"], ".gif"),
        ("out.png", ["--show", "page"], ".html"),
        ("out.dot", ["--show", "map"], "The choices are '.png', '.svg', '.pdf'."),
        ("nowhere/out.dot", [], "No such file"),
    ],
)
def test_the_command_explains(model, tmp_path, capsys, name, options, message):
    assert main(["draw", model, "-o", str(tmp_path / name), *options]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / name).exists()
