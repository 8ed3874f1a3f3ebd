"""The usual wrong things, given to the core: each works as the right thing does, or is refused."""

import numpy as np
import pandas as pd  # noqa: F401  (the tables of code use it)
import pytest
from numpy import nan
from numpy.testing import assert_allclose
from scipy import sparse

import xograph as xo

FORMS = {
    "list": np.ndarray.tolist,
    "int8": lambda a: a.astype(np.int8),
    "unsigned": lambda a: a.astype(np.uint64),
    "read-only": lambda a: np.lib.stride_tricks.as_strided(a, writeable=False),
    "strided": lambda a: a.repeat(2, axis=-1)[..., ::2],
    "column-major": np.asfortranarray,
}

# `A` makes an array of numbers in the form under test, and `I` one of indices.
SAME = """
p.mean(A([1, 2, 3]) - x / A([1, 2, 4]) + A([3, 2, 1]))
p.std(x @ A([[1, 2], [3, 4], [5, 7]]))
p.var(sparse.csr_array(A([[1, 0, 2], [0, 3, 4]])) @ x)
p.cov(x[I([2, 0])], A([[1, 2, 3]]) @ x)
p.mean(x.reshape(I([3, 1])).transpose(I([1, 0])).sum(I([0])))
p.mean(xo.stack([x, A([1, 2, 3])], axis=I([1])[0]))
p.estimable(x[I([1])])
p.sample(x, I([2])[0], rng=I([1, 2]))
p.with_readings({"y": A([5, 0, 7])}).leave_one_out("y")
g.observe(x, A([1, 2, 3]), gain=A([[1, 0], [2, 1], [0, 3]])) or xo.solve(g).mean(x)
g.constrain(x[:2], A([4, 6])) or xo.solve(g).normalized_residuals("y")
g.variable("v", I([2, 3]), I([4])[0]).shape
h.factor([s[0], s[1]], A([[1, 2], [3, 5]])) or xo.solve(h, evidence={s[:1]: I([1])}).marginal(s)
g.observe(x, 0, std=1, when=(g.variable("m", 3, states=2), I([0, 1, 0]))) or xo.solve(g).mean(x)
xo.to_tree(g, order=I([1, 2, 0])).order
xo.to_tree(g, root=I([0])).order
list(dict(xo.triangulate(g, order=I([1, 2, 0])).degree).values())
t.frontal(I([1])[0])
xo.solve(g, threads=I([2])[0], max_memory=A([100])[0] * 1e7).mean(x)
xo.fit(spread, A([2]), bounds=A([[1, 9]])).params
"""

EDGES = {
    "[query(x[[]]).shape for query in (p.mean, p.var, p.std, p.estimable)]": [(0,)] * 4,
    "p.cov(x, x[:0]).shape, p.sample(x, 0).shape, p.sample(x[:0], 2).shape": (
        (3, 0), (0, 3), (2, 0),
    ),
    "p.mean(x[:0].sum()), p.var(x[:0].sum()), (np.zeros((0, 3)) @ x).size": (0, 0, 0),
    "p.cov(x[:1]).shape, p.sample(x[:1], 1).shape, xo.stack([x[:1]]).shape": [(1, 1)] * 3,
    "g.observe(x[:0], [], std=[]) or xo.solve(g).chi2 - p.chi2": 0,
    "g.observe(x[:0], [], cov=np.eye(0)) or xo.solve(g).chi2 - p.chi2": 0,
    "g.observe(x, [3, 1, 2], gain=np.zeros((3, 0))) or xo.solve(g).mean(x)": [3, 1, 2],
    "p.with_readings({}).chi2 - p.chi2": 0,
    "p.with_readings({'y': [7]}).mean(x)": [7, 7, 7],
    "p.with_readings({'y': [nan] * 3}).estimable(x)": [False] * 3,
    "xo.solve(empty).log_likelihood, len(xo.to_tree(empty)), len(xo.triangulate(empty))": (0, 0, 0),
    "len(xo.to_tree(empty).to_graph().variables), xo.compare_methods(empty)['auto'].width": (0, 0),
    "len(xo.compare_methods(g, [])), len(xo.compare_methods(g, 'rows'))": (0, 1),
    "p.mean([(x[0], x[1]), [x[2], 5]]).ravel() - [*p.mean(x), 5]": [0, 0, 0, 0],
    "xo.solve(g, max_memory=np.inf).chi2 - p.chi2": 0,
}  # fmt: skip

REFUSED = {
    "g.variable('v', nan)": "whole numbers",
    "g.variable('v', states=np.eye(2))": "distinct labels",
    "g.observe([], [], std=1)": "Make one with g.variable",
    "g.observe(x, [], std=1)": "Reshape",
    "g.observe(x, [[1], [2], [3]], std=1)": "Reshape",
    "g.observe(x, 0, std=[[1], [2], [3]])": "does not fit",
    "g.observe(x, 0, gain=np.ones((2, 3)))": r"need \(3, any\)",
    "g.observe(x, 0, std=1, when=[])": "must be a pair",
    "g[[]]": "The choices are 'x'",
    "xo.Graph.from_networkx(np.eye(2))": "needs a NetworkX graph",
    "x[nan]": "only integers",
    "x[np.float32([0, 1])]": "integer",
    "[] @ x": "one column per element",
    "sparse.csr_array(np.ones((3, 2))) @ x": "Transpose it",
    "x @ np.ones((2, 3))": "Transpose it",
    "x.sum(nan)": "cannot be used",
    "x.reshape([])": "Cannot reshape",
    "x.transpose([])": "name each",
    "xo.stack([])": "at least one expression",
    "g.constrain(xo.stack([x, nan]))": "must be finite",
    "xo.stack([x, x], axis=nan)": "whole number",
    "pd.DataFrame(np.eye(3)) @ x": "to_numpy",
    "g.constrain(x[0] == 1)": "in place of e == value",
    "t.frontal(9)": "from 0 to 1",
    "xo.to_tree(g, [2, 1, 0])": "Write order=",
    "xo.solve(g, t)": "Write tree=",
    "p.sample(x, 2, rng=-1)": "a seed such as 0",
    "xo.fit(spread, 1, tree='rows')": "xo.to_tree",
    "xo.fit(spread, 1, data=np.ones(3))": "names of observations",
    "xo.to_tree(g, order=[])": "Name each once",
    "xo.to_tree(g, order=np.float32([2, 1, 0]))": "not float32",
    "xo.to_tree(g, root=nan)": "not float",
    "xo.triangulate([])": "needs an xo.Graph",
    "xo.triangulate(g, 'minfill')": "Did you mean 'min-fill'",
    "xo.compare_methods([])": "needs an xo.Graph",
    "xo.compare_methods(g, ['rws'])": "Did you mean 'rows'",
    "t.to_graph([])": "needs an xo.Graph",
    "t.to_graph(empty)": "Make a tree for this graph",
    "xo.solve(g, tree='rows')": "xo.to_tree",
    "xo.solve(g, 'gaussian')": r"xo.Gaussian\(\)",
    "xo.solve(g, schedule='twopass')": "Did you mean 'two-pass'",
    "xo.solve(g, threads=nan)": "whole number",
    "xo.solve(g, max_memory=nan)": "such as 2e9",
    "xo.solve(h, evidence=[])": "must be a dict",
    "xo.solve(h, evidence={s: 0.5})": "has no state 0.5",
    "xo.solve(h, evidence={s: [[0], [1]]})": "one state per x-node",
    "p.mean([])": "Expected a variable",
    "p.std('xx')": "Did you mean 'x'",
    "p.sample(x, nan)": "whole number",
    "p.normalized_residuals('yy')": "Did you mean 'y'",
    "p.leave_one_out(x)": "The choices are",
    "p.with_readings([1, 2, 3])": "needs a dict",
    "p.with_readings({'y': [[1], [2], [3]]})": "Reshape",
    "xo.fit(spread, [])": "at least one parameter",
    "xo.fit(spread, 1, bounds=nan)": "one pair",
    "xo.fit(spread, [1, 1, 1], bounds=[[0, 0, 0], [9, 9, 9]])": "3 pairs",
    "xo.fit(spread, 1, data=[])": "at least one observation",
    "xo.fit(spread, 1, tolerance=nan)": "positive number",
}


def spread(std):
    g = xo.Graph()
    g.observe(g.variable("mean"), [2, 4, 9], std=std)
    return g


def run(code, numbers=np.array, indices=np.array):
    g, h = xo.Graph(), xo.Graph()
    x, s = g.variable("x", 3), h.variable("s", 2, states=2)
    g.observe(x[1:] - x[:-1], 0, std=1)
    g.observe(x, [1, 2, 4], std=1, name="y")
    names = {
        "g": g,
        "h": h,
        "x": x,
        "s": s,
        "t": xo.to_tree(g),
        "p": xo.solve(g),
        "empty": xo.Graph(),
    }
    names |= {"A": lambda a: numbers(np.array(a, float)), "I": lambda a: indices(np.array(a))}
    return eval(code, globals() | names | {"sparse": sparse, "nan": nan})


@pytest.mark.parametrize("code", SAME.strip().splitlines())
def test_the_form_of_an_array_changes_nothing(code):
    expected = run(code)
    assert_allclose(run(code, np.float32), expected, 1e-12, err_msg="float32")
    for name, form in FORMS.items():
        assert_allclose(run(code, form, form), expected, 1e-12, err_msg=name)


@pytest.mark.parametrize("code", EDGES)
def test_nothing_or_one_element(code):
    assert_allclose(run(code), EDGES[code], atol=1e-12)


@pytest.mark.parametrize("code", REFUSED)
def test_refused_in_plain_words(code):
    with pytest.raises(xo.ModelError, match=REFUSED[code]):
        run(code)
