"""Expressions do to unknowns what NumPy does to their values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import xograph as xo
from xograph.expression import affine_of

RNG = np.random.default_rng(0)
M, STACK, W = RNG.standard_normal((2, 3)), RNG.standard_normal((5, 6, 3)), RNG.random((4, 5, 3))
MASK = RNG.random((4, 5)) < 0.5


def apply(matrix, e):
    if isinstance(e, xo.Expression):
        return matrix @ e
    return ((matrix.toarray() if sparse.issparse(matrix) else matrix) @ e[..., None])[..., 0]


FORMULAS = [
    "x", "x[1]", "x[-1, 2, 0]", "x[..., 1]", "x[::-2, None, 1:]", "x[[0, 0, 3]]", "x[MASK]",
    "x[[0, 1], :, [2, 0]]", "x[:, [[1], [2]], [0, 1]]", "x[:0]", "x[W > 0.5]", "x[()]",
    "x + y", "2 - x", "x - x", "W * x / 3", "x / W + W", "-x[0] + s", "s * W", "+x * 0",
    "x[:, :1] + x[:1]", "0.1 * x + 0.2 * x - 0.3 * x + y", "(x + W)[1:, 2]", "(y + 1)[None] + W",
    "x.sum()", "(x + W).sum(0)", "(W * x - y).sum((0, -1), keepdims=True)", "x.mean(axis=1)",
    "(s + W).sum(1)", "x[:0].sum(0)", "np.sum(x, axis=1)", "(x + y).reshape(-1, 6)", "x.ravel()",
    "(x + W).T", "x.transpose(1, 0, 2)", "np.reshape(x, (60,))", "sum(x.reshape(-1))",
    "apply(M, x)", "apply(M, x + W)", "apply(STACK, x)", "apply(STACK, y)", "apply(M, y + s)",
    "apply(M.T, apply(M, W * x))", "apply(M, x[1:] + x[:-1])", "apply(M, x[..., :1] + W)",
    "apply(M, apply(M.T, apply(M, x) + x[..., :2]))", "apply(sparse.csr_matrix(M), x + W)",
    "apply(sparse.coo_array(M), y)[::-1] * 2 + y[1:]", "x @ M.T", "x @ M[0]", "M[0] @ y",
    "np.stack([x, 2 * x + W], -1)", "np.stack([y[0], s, 5 + 0 * s])", "np.stack([x, x], 1).sum(1)",
    "apply(M, np.stack([s, y[1], s - y[1]]))", "[1, 2, 3] * y", "np.float32(2) * y + np.arange(3)",
    "np.diff(x)", "np.diff(x + W, 2, axis=1)", "np.roll(x, 1, 0)",
    "np.roll(x, 7)", "np.concatenate([x, x[:1] + 1])", "np.concatenate([x, W[..., :1]], axis=-1)",
    "np.concatenate([[2, 3], y, s[None]])", "np.transpose(x, axes=(2, 0, 1))",
    "s * np.size(x, 1)", "np.roll(x + W, (1, -2), (0, -1))",
]  # fmt: skip


@pytest.mark.parametrize("formula", FORMULAS)
def test_as_numpy_would(formula):
    g = xo.Graph()
    unknowns = {"x": g.variable("x", (4, 5), dim=3), "y": g.variable("y", 3), "s": g.variable("s")}
    values = {name: RNG.standard_normal(v.shape) for name, v in unknowns.items()}
    flat = np.concatenate([value.ravel() for value in values.values()])
    e, expected = eval(formula, globals(), unknowns), eval(formula, globals(), values)
    assert isinstance(e, xo.Expression) and e.shape == np.shape(expected)
    forms = [
        affine_of(e).rows(),
        affine_of(e).blocks(False).to_rows(),
        affine_of(e).blocks(e.ndim > 0).to_rows(),
    ]
    for rows in forms:
        assert_allclose(rows.times(flat) + affine_of(e).constants(), np.ravel(expected), atol=1e-13)
        assert rows.weights.all() and rows.to_scipy(64).nnz == rows.to_scipy(64).tocoo().tocsr().nnz


def test_terms_that_cancel_leave_no_neighbour():
    g = xo.Graph()
    a, b = g.variable("a"), g.variable("b")
    g.observe(0.1 * a + 0.2 * a - 0.3 * a + b, 1, std=1)
    assert xo.solve(g).estimable([a, b]).tolist() == [False, True]


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("x * y", "affine"), ("x @ y", "affine"), ("1 / y", "affine"), ("y**2", "affine"),
        ("y / y", "affine"), ("y + np.ones(4)", "broadcast"), ("M.T @ y", "Transpose"),
        ("np.inf * y", "finite"), ("y / 0", "by 0"), ("y + np.inf", "finite"), ("1j * y", "real"),
        ("y + 'a'", "real"), ("sparse.csr_array([[np.inf, 0, 0]]) @ y", "finite"), ("y[3]", "'y'"),
        ("y[0, 0]", "'y'"), ("y[0.5]", "'y'"), ("y.reshape(2)", "reshape"), ("y.sum(1)", "axis"),
        ("xo.stack([x, y])", "one shape"), ("xo.stack([])", "at least one"),
        ("np.cumsum(y)", "stack"), ("np.diff(y, prepend=0)", "options"),
        ("np.concatenate([x, y])", "axis 0"), ("xo.stack(y[0])", "list"),
        ("xo.stack(y, y)", "list"), ("y[:0].mean()", "empty"), ("np.ones((2, 6)) @ x", "ravel"),
        ("y + xo.Graph().variable('z')", "different graphs"), ("y + mode", "'mode'"),
        ("2 * mode", "discrete"),
    ],
)  # fmt: skip
def test_nonsense_is_refused_where_it_is_written(formula, words):
    g = xo.Graph()
    names = {
        "x": g.variable("x", (2, 3)),
        "y": g.variable("y", 3),
        "mode": g.variable("mode", states=2),
    }
    with pytest.raises(xo.ModelError, match=words):
        eval(formula, globals(), names)
