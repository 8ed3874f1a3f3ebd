"""The hybrid loops as a large problem runs them: compiled."""

import pytest
from numpy.testing import assert_allclose

import xograph as xo
from tests.algorithms.hybrid.test_brute_force import check_both
from tests.histories import brute_force, exact_force, random_model, singular_chain

pytestmark = pytest.mark.usefixtures("compiled")


@pytest.mark.parametrize("seed", range(8))
def test_chains_and_trees(seed):
    model = random_model(seed)
    check_both(model, brute_force(model))


@pytest.mark.parametrize("seed", range(2))
def test_exact_rows(seed):
    model = singular_chain(seed, prior=True)
    check_both(model, exact_force(model))


@pytest.mark.parametrize("seed", [0, 3, 6])
def test_a_capped_sum_equals_the_interpreted_one(seed, monkeypatch):
    model = random_model(seed, steps=7)

    def answers():
        post = xo.solve(model.g, xo.GaussianSum(cap=4))
        assert not post.exact
        return post.log_likelihood, post.marginal(model.m), post.mean(model.x), post.var(model.x)

    found = answers()
    monkeypatch.setenv("XOGRAPH_COMPILE", "never")
    for one, other in zip(found, answers(), strict=True):
        assert_allclose(one, other, rtol=1e-8, atol=1e-10)
