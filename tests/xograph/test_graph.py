"""Declaring: what is accepted, what is refused, and what the graph keeps."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xograph as xo
from tests.conftest import ROOT
from xograph._model.structure import structure_of
from xograph.graph import graph_of, model_of


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ("g.variable('x')", "already has a variable named 'x'"),
        ("g.variable('v', shape=-1)", "'v': shape"),
        ("g.variable('v', shape=2.5)", "'v': shape"),
        ("g.variable('v', dim=0)", "'v': dim"),
        ("g.variable('v', dim=2, states=2)", "both"),
        ("g.variable('v', states=['a', 'a'])", "distinct"),
        ("g.variable('v', states='ab')", "states"),
        ("g.variable('v', shape=(10**6, 10**6))", "smaller"),
        ("g.variable([1])", "cannot name"),
        ("g['xx']", "Did you mean 'x'"),
        ("g.observe(x, 0, std=1, name='taken')", "already has an observation named 'taken'"),
        ("g.observe(x, 0)", "exactly one"),
        ("g.observe(x, 0, std=1, cov=1)", "exactly one"),
        ("g.observe(x, np.zeros((2, 3)), std=1)", r"shape \(2, 3\)"),
        ("g.observe(x[:, 0], np.zeros((3, 1)), std=1)", "do not fit"),
        ("g.observe(x, np.inf, std=1)", "infinite"),
        ("g.observe(x, None, std=1)", "None"),
        ("g.observe(x, 'one', std=1)", "real numbers"),
        ("g.observe(x, [[1], [2, 3]], std=1)", "regular array"),
        ("g.observe(x, 0, std=[1, np.nan])", r"nan at \[1\]"),
        ("g.observe(x, 0, std=np.ones(3))", "does not fit"),
        ("g.observe(x, 0, cov=-1)", "-1"),
        ("g.observe(x, 0, cov=[1, 2])", "use std="),
        ("g.observe(x, 0, cov=np.eye(3))", r"need \(2, 2\)"),
        ("g.observe(x, 0, cov=[[1, 0.5], [0, 1]])", "not symmetric"),
        ("g.observe(x, 0, cov=[[0, 1], [1, 1e12]])", "semidefinite"),
        ("g.observe(x, 0, cov=[[1e-20, 1e-3], [1e-3, 1e12]])", "semidefinite"),
        ("g.observe(x, 0, cov=[[-1e-12, 0], [0, 1]])", "semidefinite"),
        ("g.observe(x, 0, cov=[[1, np.nan], [np.nan, 1]])", "finite"),
        ("g.observe(x, 0, gain=np.ones((1, 2)))", r"\(2, any\)"),
        ("g.observe(x, 0, std=1e-200)", "std=0"),
        ("g.observe(xo.Graph().variable('x'), 0, std=1)", "another graph"),
        ("g.observe(np.zeros(2), 0, std=1)", "Expected a variable"),
        ("g.observe(m, 0, std=1)", "discrete"),
        ("g.observe(x, 0, std=1, when=m)", "pair"),
        ("g.observe(x, 0, std=1, when=(m, 'of'))", "Did you mean 'off'"),
        ("g.observe(x[0], 0, std=1, when=(m, 'on'))", "do not fit"),
        ("g.factor([x], [1, 1])", "continuous"),
        ("g.factor([m], [1, 1, 1])", r"must be \(2,\)"),
        ("g.factor([m], [1, -1])", "log=True"),
        ("g.factor([m], [1, np.nan], log=True)", "nan"),
        ("g.factor([m, m[:2]], np.ones((2, 2)))", "broadcast"),
    ],
)
def test_a_refusal_leaves_the_graph_as_it_was(call, words):
    g = xo.Graph()
    names = {"g": g, "x": g.variable("x", 3, dim=2), "m": g.variable("m", 3, states=["on", "off"])}
    g.observe(g["x"], 0, std=1, name="taken")
    before = pickle.dumps(g)
    with pytest.raises(xo.ModelError, match=words):
        eval(call, globals(), names)
    assert pickle.dumps(g) == before


def test_changing_an_input_later_does_not_change_the_graph():
    g = xo.Graph()
    x = g.variable("x", shape=3, dim=2)
    inputs = [np.eye(2), np.ones((3, 2)), np.eye(2) + 1, np.ones(2), np.ones((2, 1)), np.arange(3)]
    M, z, cov, std, gain, index = inputs
    (
        g.observe(M @ x, z, cov=cov),
        g.observe(z * x[index] + z, 4, std=std),
        g.observe(x, 1, gain=gain),
    )
    before = xo.solve(g).mean(x)
    for array in inputs:
        array[...] = 0
    assert np.array_equal(xo.solve(g).mean(x), before)


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        lambda a: a.astype(np.int16),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">f8"),
        lambda a: np.repeat(a, 2, -1)[..., ::2],
        np.asfortranarray,
        np.ma.masked_array,
        read_only,
    ],
)
def test_any_kind_of_array(compiled, form):
    def mean(form):
        g = xo.Graph()
        x = g.variable("x", dim=2)
        M, z, cov = (form(np.array(a, float)) for a in ([[1, 2], [3, 5]], [1, 4], [[2, 1], [1, 3]]))
        g.observe(M @ x, z, cov=cov), g.observe(z * x, z, std=z)
        return xo.solve(g).mean(x)

    assert_allclose(mean(form), mean(np.array), 1e-14)


def test_what_counts_as_one_o_node():
    g = xo.Graph()
    v, s = g.variable("v", shape=3, dim=2), g.variable("s", shape=3)
    g.observe(v[1:] - v[:-1], 0, std=1, name="vector")
    g.observe(v[:, 0], 0, std=1, name="component")
    g.observe(np.array([[1, 0, 1], [0, 0, 2]]) @ s, 0, std=1, name="rows")
    g.observe(s, np.nan, cov=np.eye(3), name="tied")
    scopes = structure_of(model_of(g)).scopes
    found = [sorted(scopes.row(node)) for node in range(scopes.rows)]
    assert found == [[0, 1], [1, 2], [0], [1], [2], [3, 5], [5], [3, 4, 5]]


def test_a_shared_matrix_is_stored_once():
    g = xo.Graph()
    x, ones = g.variable("x", shape=1000, dim=30), np.ones((30, 30))
    g.observe(x[1:] - ones @ x[:-1], 0, cov=ones + np.eye(30))
    assert len(pickle.dumps(g)) < 4 * x.size * 4


def test_a_small_solve_loads_nothing_heavy(monkeypatch):
    monkeypatch.delenv("XOGRAPH_COMPILE", raising=False)
    program = """
import sys, xograph as xo
heavy = lambda: [name for name in ("numba", "matplotlib", "networkx") if name in sys.modules]
print(heavy())
g = xo.Graph(); x = g.variable("x", shape=(10, 10))
g.observe(x[1:] - x[:-1], 0, std=1); g.observe(x[:, 1:] - x[:, :-1], 0, std=1)
g.observe(x, 2, std=1)
post = xo.solve(g)
print(post.mean(x).mean().round(9), post.var(x).min() > 0, heavy())
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.splitlines() == ["[]", "2.0 True []"], done.stderr


def test_a_covariance_that_rounding_took_below_zero_is_exact_there():
    g = xo.Graph()
    x = g.variable("x", dim=2)
    g.observe(x, [1, 2], cov=[[-1e-17, 2e-17], [2e-17, 4]])
    assert_allclose(xo.solve(g).var(x), [0, 4])


@pytest.mark.parametrize(
    "noise", [{"cov": [[2e-250, 1e-250], [1e-250, 2e-250]]}, {"gain": [[1e-120], [1]]}]
)
def test_a_matrix_of_noise_has_the_same_floor_as_std(noise):
    g = xo.Graph()
    with pytest.raises(xo.ModelError, match=r"'fix'.*above 1e-100"):
        g.observe(g.variable("x", dim=2), [1, 2], name="fix", **noise)


@pytest.mark.parametrize("wrong", ["b", "a" * 149])
def test_a_very_long_name_is_clipped_in_a_suggestion(wrong):
    g = xo.Graph()
    g.variable("a" * 150)
    with pytest.raises(xo.ModelError, match=r"(are|mean) 'a{76}\.\.\.[.?]"):
        g[wrong]


def test_a_record_is_fixed_and_graphs_grow_apart_from_it():
    g = xo.Graph()
    a = g.variable("a")
    model = model_of(g)
    twin = graph_of(model)
    b, c = g.variable("b"), twin.variable("c")
    twin.observe(a - c, 0, std=1)
    assert (list(model.variables), model.observations, model.unknowns) == (["a"], {}, 1)
    for declared, stranger in (model, b), (model, c), (model_of(g), c), (model_of(twin), b):
        assert declared.own(a) is a
        with pytest.raises(xo.ModelError, match="belongs to another graph"):
            declared.own(stranger)
