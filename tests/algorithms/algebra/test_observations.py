import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xograph as xo
from tests.oracles import rank, rational, solve_exactly
from tests.series import seeds
from xograph.algorithms.algebra import Finite, Linear, merge

pytestmark = pytest.mark.usefixtures("interpreted")


def singular(seed):
    rng = np.random.default_rng(seed)
    m, n, inner = rng.integers(1, 7), rng.integers(1, 5), rng.integers(1, 5)
    A = rng.integers(-2, 3, (m, inner)) @ rng.integers(-2, 3, (inner, n))
    B = rng.integers(-2, 3, (m, rng.integers(1, m + 1)))
    return rng, A, B, A @ rng.integers(-3, 4, n) + B @ rng.integers(-3, 4, B.shape[1])


@pytest.mark.parametrize("seed", seeds(10, 100))
@pytest.mark.parametrize("symbolic", [False, True])
def test_estimates_match_rational_arithmetic(seed, symbolic):
    _, A, B, y = singular(seed)
    o = Linear({"x": A}, "y", gain=B).given({"y": y}) if symbolic else Linear({"x": A}, y, gain=B)
    C = np.vstack([np.eye(A.shape[1], dtype=int), A])
    exact = solve_exactly(A.tolist(), y.tolist(), B.tolist(), C.tolist())
    known = exact.estimable
    assert_array_equal(o.estimable({"x": C}), known)
    assert_allclose(o.mean({"x": C[known]}), exact.mean[known], atol=1e-9)
    assert_allclose(o.cov({"x": C[known]}), exact.cov[np.ix_(known, known)], atol=1e-9)
    assert (o.dof, o.chi2, o.consistent) == (exact.dof, pytest.approx(exact.chi2, abs=1e-9), True)
    if exact.log_likelihood is not None:
        assert o.log_likelihood == pytest.approx(exact.log_likelihood)
    assert o.equivalent(o.reduce())


@pytest.mark.parametrize("seed", seeds(10, 100))
def test_the_canonical_form_is_the_lemmas(seed):
    _, A, B, y = singular(seed)
    o = Linear({"x": A}, "y", gain=B)
    blocks = o.canonical()
    S, M = np.vstack([b.E["y"] for b in blocks]), np.vstack([b.A["x"] for b in blocks])
    counts, explained = [len(b.z) for b in blocks], rank(rational(np.hstack([A, B]).tolist()))
    assert np.linalg.matrix_rank(S) == len(S) == len(A)
    assert_allclose(S @ A, M, atol=1e-10)
    assert_allclose(S @ B @ B.T @ S.T, np.diag(np.repeat([1, 0, 1, 0], counts)), atol=1e-10)
    assert sum(counts[:2]) == rank(rational(A.tolist())) == np.linalg.matrix_rank(M)
    assert counts[3] == len(A) - explained
    assert not M[sum(counts[:2]) :].any()
    assert_allclose(o.parity({"y": y}), 0, atol=1e-10)
    assert np.sum(o.innovations({"y": y}) ** 2) == pytest.approx(o.given({"y": y}).chi2, abs=1e-9)


@pytest.mark.parametrize("seed", seeds(10, 100))
def test_equivalence_ignores_row_operations_and_units_but_nothing_else(seed):
    rng, A, B, y = singular(seed)
    A[0, 0] += not A.any()
    y = A @ np.ones(A.shape[1])
    T = np.triu(rng.integers(-2, 3, (len(A), len(A))), 1) + 3 * np.eye(len(A))
    units = 10.0 ** rng.uniform(-6, 6, A.shape[1])
    o = Linear({"x": A * units}, y, gain=B)
    assert o.equivalent(Linear({"x": T @ A * units, "idle": 0}, T @ y, gain=T @ B))
    seen = A.T @ A[:, np.abs(A).sum(axis=0).argmax()] / np.abs(A).max() ** 2
    assert not o.equivalent(Linear({"x": A * units}, y + 1e-4 * A @ seen, gain=B))
    assert not o.equivalent(o & Linear({"idle": 1}, 0, std=1e9))
    if len(o.canonical().noisy.z):
        assert not o.equivalent(Linear({"x": A * units}, y, gain=B * 1.00001))


def test_nearly_exact_is_not_exact():
    exact, close = (Linear({"x": 1}, 1, std=std) for std in (0, 1e-30))
    assert not exact.equivalent(close) and not close.equivalent(exact)
    line = Linear({"x": [1, 1]}, 2, std=0) & Linear({"x": [1, -1]}, 0, std=1e-3)
    assert not line.equivalent(
        Linear({"x": [1, 1.0001]}, 2.0001, std=0) & Linear({"x": [1, -1]}, 0, std=1e-3)
    )


def test_a_shared_measurement_is_one_number():
    both = Linear({"x": 1}, "y", std=0) & Linear({"x": 2}, {"y": 1, "w": 1}, std=0)
    assert both.measurements == ["y", "w"]
    assert_allclose(both.given({"y": 3, "w": 3}).mean("x"), [3])
    assert both.parity({"y": 3, "w": 4}) != 0
    clash = both.given({"y": 3, "w": 4})
    assert not clash.consistent and clash.log_likelihood == -np.inf
    assert "contradictory" in repr(clash)
    with pytest.raises(xo.Contradiction):
        clash.mean("x")


def test_the_gain_and_the_innovations_are_kalmans():
    rng = np.random.default_rng(0)
    root, C, m, y = rng.normal(size=(3, 3)), rng.normal(size=(2, 3)), rng.normal(size=3), [1, 2]
    P, R = root @ root.T, np.array([[2, 1], [1, 3]])
    o = Linear({"x": 1}, m, cov=P) & Linear({"x": C}, "y", cov=R)
    S = C @ P @ C.T + R
    assert_allclose(o.gain("x", "y"), P @ C.T @ np.linalg.inv(S))
    assert_allclose(o.cov("x"), P - o.gain("x", "y") @ C @ P)
    assert_allclose(o.innovations({"y": y}), np.linalg.solve(np.linalg.cholesky(S), y - C @ m))


def test_a_missing_component_is_dropped_alone():
    prior, R = Linear({"p": 1}, cov=[[2, 1], [1, 2]]), [[1, 0.5], [0.5, 1]]
    later = (prior & Linear({"p": 1}, "y", cov=R)).given({"y": [3, np.nan]})
    for o in (prior & Linear({"p": 1}, [3, np.nan], cov=R), pickle.loads(pickle.dumps(later))):
        assert_allclose(o.mean("p"), [2, 1])
        assert o.log_likelihood == pytest.approx(-np.log(6 * np.pi) / 2 - 1.5)


def test_what_is_free_is_flagged():
    o = Linear({"x": 1}, np.float32([1, 2]), std=[2, np.inf])
    with pytest.warns(xo.UnestimableWarning, match=r"\[1\] of 'x'"):
        assert_array_equal(o.mean("x"), [1, np.nan])
        assert_array_equal(o.cov("x"), [[4, np.nan], [np.nan, np.inf]])
    assert Linear({}, [], std=1).log_likelihood == 0
    assert not Linear({"x": np.zeros((0, 2))}, std=1).estimable("x").any()


def test_tables_match_enumeration():
    rng = np.random.default_rng(0)
    p, q = rng.random((2, 3)), rng.random((4, 3, 2))
    joint = np.einsum("ab,cby->abcy", p, q)
    for kernel, total in ((xo.MaxProduct(), np.max), (xo.SumProduct(), np.sum)):
        o = Finite(["a", "b"], p, kernel=kernel)
        o &= Finite(["c", "b", "y"], np.log(q), log=True, kernel=kernel).mutate("y")
        assert_allclose(o.extract("c").table("y", "c"), total(joint, axis=(0, 1)).T)
        assert_allclose(o.reduce().table("a", "b", "c", "y"), joint / total(joint, axis=(0, 1, 2)))
        seen = pickle.loads(pickle.dumps(o.given({"y": 1})))
        assert seen.log_likelihood == pytest.approx(np.log(total(joint[..., 1])))
        assert seen.assignment("c") == total(joint[..., 1], axis=(0, 1)).argmax()
        assert seen.estimable("c") and not o.equivalent(o.reduce())
    assert not Finite("a", [1, 2, 2]).estimable("a")


X, Y, T = Linear({"x": 1}, 1, std=1), Linear({"x": 1}, "y", std=1), Finite("x", [1, 0])
MISTAKES = {
    "dict of matrices": lambda: Linear([[1]], 0, std=1),
    "std=0": lambda: Linear({"x": 1}, 0),
    "transposed": lambda: Linear({"a": np.ones((2, 3)), "b": np.ones((3, 2))}, std=1),
    "2 rows": lambda: Linear({"a": np.ones((2, 3))}, [1, 2, 3], std=1),
    "finite": lambda: Linear({"a": np.nan}, std=1),
    "infinite": lambda: Linear({"a": 1}, np.inf, std=1),
    "too large": lambda: Linear({"a": 1e200}, 1, std=1e-40),
    "positive": lambda: Linear({"a": 1}, std=-1),
    "both": lambda: Linear({"a": 1}, "a", std=1),
    "Did you mean 'x'": lambda: X.extract("xx"),
    "no unknown named 'y'": lambda: Y.conditional("y"),
    "mutate": lambda: X & X.mutate("x"),
    "2 components": lambda: X & Linear({"x": [1, 1]}, std=1),
    "its matrix": lambda: X.mean({"x": [1, 1]}),
    "own kind": lambda: X & T,
    "not int": lambda: X.equivalent(3),
    "kernel": lambda: T & Finite("x", [1, 1], kernel=xo.SumProduct()),
    "given": lambda: Y.mean("x"),
    "one flat array": lambda: Y.given({"y": [1, 2]}),
    "needs a value": lambda: Y.innovations({}),
    "dict": lambda: Y.given([1]),
    "one or more": lambda: merge([], "x"),
    "distinct names": lambda: Finite(["a", "a"], np.eye(2)),
    "not negative": lambda: Finite("a", [1, -1]),
    "kernel=": lambda: Finite("a", [1], kernel="sum"),
    "states 0 to 1": lambda: T.mutate("x").given({"x": 2}),
    "Name each": lambda: T.table(),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_mistakes_are_named(words):
    with pytest.raises(xo.ModelError, match=words):
        MISTAKES[words]()


def test_impossible_and_vast_tables_are_refused():
    with pytest.raises(xo.Contradiction):
        (T & Finite("x", [0, 1])).assignment("x")
    with pytest.raises(xo.TooLarge):
        merge([Finite(k, np.ones(100)) for k in range(9)], 0)
