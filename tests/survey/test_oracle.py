"""The oracle beside rational arithmetic, and the comparison beside answers spoilt on purpose."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from tests.oracles import solve_exactly
from tests.survey import oracle
from tests.survey.compare import compare
from tests.survey.families import FAMILIES
from tests.survey.problems import problems

BY_NAME = {family.name: family for family in FAMILIES}


def small_problem(rng):
    """With exact, repeated and too few rows, shared noise, wild units and a large offset."""
    n, m = rng.integers(2, 8), rng.integers(2, 10)
    A = rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < 0.5) * 1.0
    A[-1] = A[0] if rng.random() < 0.5 else A[-1]
    std = rng.choice([0, 0, 2.0**-12, 1, 256], m)
    gain = rng.integers(-2, 3, (m, 2)) * (rng.random((m, 1)) < 0.3) * 1.0
    G = np.hstack([gain, np.diag(std)])
    z = A @ (1e9 + rng.integers(-9, 9, n)) + G @ rng.integers(-2, 3, m + 2)
    return A * 2.0 ** rng.integers(-20, 20, n), z, gain, std


@pytest.mark.parametrize("seed", range(100))
def test_the_oracle_matches_rational_arithmetic(seed):
    A, z, gain, std = small_problem(np.random.default_rng(seed))
    n, G = A.shape[1], np.hstack([gain, np.diag(std)])
    C = np.vstack([np.eye(n), A, np.ones(n)])
    left_out = np.flatnonzero((std > 0) & ~gain.any(axis=1))[:2]
    rows = oracle.Rows(sparse.csr_array(A), sparse.csr_array(gain), std)
    (found,) = oracle.solve(rows, [z], oracle.Questions(sparse.csr_array(C), len(C), left_out))

    def same(a, b):
        assert_allclose(a, b, rtol=1e-14, atol=1e-50)

    exact = solve_exactly(A, z, G, C)
    known, var = exact.estimable, np.where(exact.estimable, np.diag(exact.cov), np.inf)
    assert_allclose(found.function_var, var, rtol=1e-14)
    assert_allclose(found.var, var[:n], rtol=1e-14)
    same(found.function_mean[known], exact.mean[known])
    same(found.mean[known[:n]], exact.mean[:n][known[:n]])
    same(found.cov[np.ix_(known, known)], exact.cov[np.ix_(known, known)])
    same(found.chi2, exact.chi2)
    assert (found.dof, found.free) == (exact.dof, exact.free)
    assert bool(found.free or found.redundant) == (exact.log_likelihood is None)
    if exact.log_likelihood is not None:
        assert_allclose(found.log_likelihood, exact.log_likelihood, atol=1e-11)
    for k, row in enumerate(left_out):
        rest = solve_exactly(*(np.delete(a, row, axis=0) for a in (A, z, G)), A[[row]])
        if rest.estimable[0]:
            same(found.left_out_std[k] ** 2, rest.cov[0, 0] + std[row] ** 2)
            assert_allclose(z[row] - found.left_out_residual[k], rest.mean[0], 1e-14, 1e-5)
        else:
            assert found.left_out_std[k] == np.inf


def test_the_oracle_refuses_a_contradiction():
    rows = oracle.Rows(sparse.csr_array(np.ones((2, 1))), sparse.csr_array((2, 0)), np.zeros(2))
    with pytest.raises(ValueError, match="contradict"):
        oracle.log_likelihoods(rows, [np.array([1, 1 + 2**-52])])


@pytest.mark.parametrize(("name", "size"), [("poisson-2d-nearly", 100), ("poisson-3d-exact", 125)])
def test_the_closed_form_matches_the_oracle(name, size):
    problem = problems(BY_NAME[name], size)[-1]
    (found,) = oracle.solve(problem.rows, [problem.z], problem.questions)
    for field, a, b in zip(found._fields, problem.truth, found, strict=True):
        assert_allclose(a, b, rtol=1e-11, atol=1e-28, err_msg=field)


@pytest.mark.parametrize(
    ("field", "spoil", "quantity"),
    [
        ("mean", lambda truth: truth.mean + 2e-4 * np.sqrt(truth.var), "mean"),
        ("var", lambda truth: truth.var * (1 + 2e-5), "var"),
        ("var", lambda truth: truth.var * 9, "draws"),
        ("var", lambda truth: np.r_[np.inf, truth.var[1:]], "estimable"),
        ("cov", lambda truth: truth.cov * (1 + 2e-5), "cov"),
        ("chi2", lambda truth: truth.chi2 + 0.01, "chi2"),
        ("dof", lambda truth: truth.dof + 1, "dof"),
        ("log_likelihood", lambda truth: truth.log_likelihood + 0.01, "loglik"),
        ("left_out_std", lambda truth: truth.left_out_std * (1 + 1e-5), "loo"),
    ],
)
def test_a_small_difference_is_caught(field, spoil, quantity):
    problem = problems(BY_NAME["differences-1-heavy"], 100)[0]
    assert compare(problem).verdict == "right"
    result = compare(
        problem._replace(truth=problem.truth._replace(**{field: spoil(problem.truth)}))
    )
    assert result.verdict == "WRONG"
    assert result.errors[quantity] > 1
