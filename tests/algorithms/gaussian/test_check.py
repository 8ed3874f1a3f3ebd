"""The check can fail: each method's work is spoilt on purpose, and must be caught."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xograph as xo
from tests.graphs import field
from tests.oracles import solve_densely
from xograph.algorithms.gaussian import methods, solver

pytestmark = pytest.mark.usefixtures("compiled")

SIDE = 24
METHODS = [(s, m.name) for s in ("rts", "two-pass") for m in methods.methods_for(s, True)]


def declare():
    g = field(SIDE)
    g.constrain(g["x"][0, 1:] - g["x"][0, :-1], 0.25, name="slope")
    return g


@pytest.fixture(scope="module")
def truth():
    n, step = SIDE * SIDE, np.diff(np.eye(SIDE), axis=0)
    across = np.kron(np.eye(SIDE), step)
    A = np.vstack([np.kron(step, np.eye(SIDE)), across, np.eye(n), across[: SIDE - 1]])
    counts = [n - SIDE, n - SIDE, n, SIDE - 1]
    z = np.repeat([0, 0, 0, 0.25], counts)
    z[2 * (n - SIDE) :][:n] = np.random.default_rng(0).standard_normal(n)
    mean, cov, _ = solve_densely(A, z, np.repeat([1.0, 2, 3, 0], counts))
    return mean.reshape(SIDE, SIDE), np.diag(cov).reshape(SIDE, SIDE)


def spoilt_up(method, where, factor):
    """The method with one entry of its first row of [U b] multiplied: 0 is the pivot, -1 is b."""

    def step_up(given, inbox):
        state, contribution, report = method.step_up(given, inbox)
        part, rows = state.part, state.conditionals
        clique = len(part.frontal) - 1
        rows.values[rows.start[clique] :][: part.members.lengths[clique] + 1][where] *= factor
        return state, contribution, report

    return method._replace(step_up=step_up)


def spoilt_down(method):
    def step_down(*arguments):
        contributions, (variances, *rest) = method.step_down(*arguments)
        return contributions, (1.001 * variances, *rest)

    return method._replace(step_down=step_down)


@pytest.fixture
def solve_with(monkeypatch):
    """Solves by one method after a change to it, and then by `later` sound ones."""

    def solve(schedule, name, change, later):
        (method,) = (m for m in methods.methods_for(schedule, True) if m.name == name)
        listed = [change(method), *[methods.PRECISE_QR._replace(name="sound")] * later]
        monkeypatch.setattr(solver, "methods_for", lambda *_: listed)
        return xo.solve(declare(), schedule=schedule)

    return solve


@pytest.mark.parametrize(("schedule", "name"), METHODS)
def test_an_unspoilt_method_passes(solve_with, truth, schedule, name):
    post = solve_with(schedule, name, lambda method: method, later=1)
    assert (post.diagnostics.method, post.diagnostics.rejected) == (name, ())
    assert_allclose([post.mean("x"), post.var("x")], truth, 1e-8, 1e-9)


@pytest.mark.parametrize("factor", [1 + 1e-6, 2.0, np.nan])
@pytest.mark.parametrize(("schedule", "name"), METHODS)
def test_one_wrong_entry_passes_the_work_on(solve_with, truth, schedule, name, factor):
    post = solve_with(schedule, name, lambda method: spoilt_up(method, 0, factor), later=1)
    assert post.diagnostics.method == "sound"
    assert [method for method, _ in post.diagnostics.rejected] == [name]
    assert_allclose([post.mean("x"), post.var("x")], truth, 1e-8, 1e-9)


@pytest.mark.parametrize(("schedule", "name"), METHODS)
def test_with_no_method_left_it_warns_and_gives_the_size_of_the_error(solve_with, schedule, name):
    with pytest.warns(xo.AccuracyWarning, match=r"measured error .* Most to blame: '") as caught:
        post = solve_with(schedule, name, lambda method: spoilt_up(method, 0, 1.001), later=0)
    assert caught[0].filename == __file__
    assert 1e-4 < post.diagnostics.error < 1e-1


@pytest.mark.parametrize("factor", [0.0, np.nan, np.inf])
@pytest.mark.parametrize(("schedule", "name"), METHODS)
def test_a_breakdown_is_neither_unestimable_nor_a_contradiction(solve_with, schedule, name, factor):
    with pytest.warns(xo.AccuracyWarning):
        post = solve_with(schedule, name, lambda method: spoilt_up(method, 0, factor), later=0)
    assert post.estimable("x").all()


@pytest.mark.parametrize(("schedule", "name"), METHODS)
def test_a_wrong_mean_is_refined(solve_with, truth, schedule, name):
    post = solve_with(schedule, name, lambda method: spoilt_up(method, -1, 5.0), later=0)
    assert_allclose(post.mean("x"), truth[0], 0, 1e-9)


@pytest.mark.parametrize(("schedule", "name"), METHODS)
def test_a_wrong_pass_down_is_caught(solve_with, truth, schedule, name):
    assert_allclose(solve_with(schedule, name, spoilt_down, later=1).var("x"), truth[1], 1e-8)
    post = solve_with(schedule, name, spoilt_down, later=0)
    with pytest.warns(xo.AccuracyWarning, match="the variances asked for is 1.0e-03"):
        post.var("x")
