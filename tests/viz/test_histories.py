"""The hybrid pictures show the numbers of the result."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import xograph as xo
from tests.viz.pictures import layer

Y = [0.0, 0.2, 9.0, np.nan, 0.1, -0.3]


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture
def model():
    g = xo.Graph()
    given = {"transition": [[0.9, 0.1], [0.5, 0.5]], "Q": 0.1, "R": [1, 100], "P0": 4}
    return g, *xo.models.switching(g, "$x^{$", Y, states=["_fine", "$\\bad{$"], **given)


def test_the_tree_has_a_dot_for_each_survivor_and_a_cross_for_the_rest(model, ax):
    g, _, mode = model
    post = xo.solve(g)
    dots, crosses = xo.viz.history_tree(post, mode, steps=5, ax=ax).collections[-2:]
    kept = np.array([2, *post.survivors[:4]])
    assert_array_equal(np.bincount(dots.get_offsets()[:, 0].astype(int)), kept)
    assert len(crosses.get_offsets()) == (2 * kept[:-1] - kept[1:]).sum() > 0


def test_survivor_counts(model, ax):
    posts = {
        rule: xo.solve(model[0], xo.HybridMAP(pruning=rule)) for rule in ("pairwise", "bounds")
    }
    for line, post in zip(xo.viz.survivor_counts(posts, ax=ax).lines, posts.values(), strict=True):
        assert_array_equal(line.get_ydata(), post.survivors[:-1])


@pytest.mark.parametrize("kernel", [xo.HybridMAP(), xo.GaussianSum()], ids=repr)
def test_the_state_over_its_modes_with_names_as_typed(model, ax, kernel):
    g, x, mode = model
    post = xo.solve(g, kernel)
    xo.viz.state_over_modes(post, x, mode, readings=Y, ax=ax).figure.savefig(io.BytesIO(), dpi=20)
    assert_allclose(ax.lines[0].get_ydata(), post.mean(x))
    named = mode.states if isinstance(kernel, xo.HybridMAP) else [f"P({s})" for s in mode.states]
    assert [text.get_text() for text in ax.get_legend().get_texts()][:2] == named


def test_the_modes_follow_the_times_and_a_gap_is_hatched(ax):
    g = xo.Graph()
    x, mode = g.variable("x", 3), g.variable("mode", 3, states=2)
    g.factor([mode], [[1, 3], [3, 1], [1, 3]])
    g.observe(x, [1, np.nan, 2], std=1)
    xo.viz.state_over_modes(xo.solve(g), "x", "mode", times=[10, 20, 30], ax=ax)
    shares = ax.patches[0].get_data()
    assert (shares.values.tolist(), shares.edges.tolist()) == ([0, 1, 0], [5, 15, 25, 35])
    assert set(layer(ax, "unestimable").get_paths()[0].vertices[:, 0]) == {15, 25}


def test_steps_at_one_instant_still_have_a_width(model, ax):
    g, x, mode = model
    xo.viz.state_over_modes(xo.solve(g), x, mode, times=np.full(len(Y), 7), ax=ax)
    assert ax.get_xlim() == (6.5, 7.5)


def test_bad_input(model, ax):
    g, x, mode = model
    best, mixture = xo.solve(g), xo.solve(g, xo.GaussianSum())
    for action, message in [
        (lambda: xo.viz.history_tree(mixture, mode, ax=ax), "HybridMAP"),
        (lambda: xo.viz.history_tree(best, x, ax=ax), "discrete variable"),
        (lambda: xo.viz.history_tree(best, mode, steps=0, ax=ax), "at least 1"),
        (lambda: xo.viz.survivor_counts(mixture, ax=ax), "HybridMAP"),
        (lambda: xo.viz.state_over_modes(best, x[:2], mode, ax=ax), "each step"),
        (
            lambda: xo.viz.state_over_modes(best, x, mode, readings=[1], ax=ax),
            "readings= has shape",
        ),
    ]:
        with pytest.raises(xo.ModelError, match=message):
            action()
