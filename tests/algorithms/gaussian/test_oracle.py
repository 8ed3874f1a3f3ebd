"""Random graphs against rational arithmetic, for every ordering, schedule and path."""

import warnings
from functools import cache

import numpy as np
import pytest

import xograph as xo
from tests.random_graphs import faults, random_case
from xograph.algorithms.scheduling import parts
from xograph.algorithms.scheduling.kernel import Unknown
from xograph.expression import affine_of
from xograph.variables import columns_of

METHODS = ["auto", "min-fill", "min-degree", "nested-dissection", "shuffled"]
case_for = cache(random_case)


def tree_by(g, method, seed=0):
    if method == "shuffled":
        return xo.to_tree(g, order=np.random.default_rng(seed).permutation(len(g.variables)))
    return xo.to_tree(g, method)


def wrong(case, post, tolerance=1e-9):
    expected = case.exact.log_likelihood
    close = expected is None or post.log_likelihood == pytest.approx(expected, abs=1e-8)
    return faults(case, post, tolerance) + ["log_likelihood"] * (not close)


@pytest.mark.parametrize("schedule", ["rts", "two-pass"])
@pytest.mark.parametrize("method", METHODS)
def test_every_ordering_and_schedule(compiled, method, schedule):
    for seed in range(60):
        case = case_for(seed)
        post = xo.solve(case.graph, tree=tree_by(case.graph, method, seed), schedule=schedule)
        assert not wrong(case, post), seed


@pytest.mark.parametrize("schedule", ["rts", "two-pass"])
def test_without_compiling(interpreted, schedule):
    for seed in range(25):
        assert not wrong(case_for(seed), xo.solve(case_for(seed).graph, schedule=schedule)), seed


@pytest.mark.parametrize("schedule", ["rts", "two-pass"])
def test_with_every_clique_a_part_of_its_own(compiled, monkeypatch, schedule):
    monkeypatch.setattr(parts, "_SHORTEST", 1.0)
    for seed in range(25):
        assert not wrong(case_for(seed), xo.solve(case_for(seed).graph, schedule=schedule)), seed


@pytest.mark.parametrize("grain", [1.0, 1e9])
def test_cholesky_is_right_whenever_it_says_so(compiled, monkeypatch, grain):
    monkeypatch.setattr(parts, "_SHORTEST", grain)
    trusted = 0
    for seed in range(60):
        post = xo.solve(case_for(seed).graph)
        trusted += post.diagnostics.method == "Cholesky"
        assert not wrong(case_for(seed), post, 1e-7), seed
    assert trusted > 30


@pytest.mark.parametrize("count", [200, pytest.param(2000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("schedule", ["rts", "two-pass"])
def test_units_over_twelve_decades_and_noise_over_six(compiled, schedule, count):
    failed = []
    for seed in range(count):
        case = case_for(seed, 6, 3)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = tree_by(case.graph, METHODS[seed % 5], seed)
            try:
                post = xo.solve(case.graph, tree=tree, schedule=schedule)
                failed += [seed] * bool(faults(case, post, 1e-6))
            except xo.Contradiction:
                failed.append(seed)
    print(f"{count - len(failed)} of {count} right")
    assert len(failed) <= count / 100, failed


class PlainMethods:
    """The kernel with its compiled sweeps hidden."""

    def __init__(self):
        kernel = xo.Gaussian()
        self.message, self.merge = kernel.message, kernel.merge
        self.split, self.extend = kernel.split, kernel.extend


@pytest.mark.parametrize("schedule", ["rts", "two-pass"])
def test_the_sweeps_equal_the_plain_methods(schedule):
    for seed in range(40):
        g = case_for(seed).graph
        plain, swept = xo.solve(g, PlainMethods(), schedule=schedule), xo.solve(g)
        assert plain.total.chi2 == pytest.approx(swept.chi2, abs=1e-9)
        if case_for(seed).exact.log_likelihood is not None:
            assert plain.total.log_value == pytest.approx(swept.log_likelihood, abs=1e-9)
        for variable in g.variables.values():
            belief, vector = plain.belief(variable), variable.reshape(-1)
            order = [belief.unknowns.index(Unknown(c)) for c in columns_of(variable).flat]
            mean, cov, free = belief.moments(np.eye(len(order))[order])
            assert np.array_equal(~free, swept.estimable(vector))
            np.testing.assert_allclose(mean[~free], swept.mean(vector[~free]), atol=1e-9)
            np.testing.assert_allclose(cov[~free][:, ~free], swept.cov(vector[~free]), atol=1e-9)


def test_free_directions_are_unseen_and_independent(compiled):
    for seed in range(60):
        case = case_for(seed)
        directions = xo.solve(case.graph).free_directions()
        if not case.exact.free:
            assert directions == {}
            continue
        basis = np.hstack(
            [
                directions.get(name, np.zeros((case.exact.free, v.size))).reshape(-1, v.size)
                for name, v in case.graph.variables.items()
            ]
        )
        seen = affine_of(case.queries).rows().to_scipy(basis.shape[1]) @ basis.T
        assert np.array_equal(np.abs(seen).max(axis=1) < 1e-9, case.exact.estimable)
        assert np.linalg.matrix_rank(basis) == case.exact.free
