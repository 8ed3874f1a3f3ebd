"""The chain path equals the general sweeps, and hands over when it cannot be trusted."""

import pickle

import numpy as np
import pytest
from scipy.special import logsumexp

import xograph as xo
from xograph._model import table_cost
from xograph.algorithms.discrete.chain import solver as chain
from xograph.algorithms.discrete.chain import viterbi


@pytest.fixture(autouse=True)
def short_chains_in_many_stretches(monkeypatch):
    monkeypatch.setenv("XOGRAPH_COMPILE", "never")
    monkeypatch.setattr(table_cost, "_COLUMNS_PER_ARRAY", 0)
    monkeypatch.setattr(chain, "_STRETCH_ENTRIES", 40)


def on_chain(post):
    return isinstance(post._first, chain.ChainSolver)


def random_chain(seed, states):
    """Two sequences with gaps, zeros, logs, wild scales, shared tables and evidence."""
    rng, g = np.random.default_rng(seed), xo.Graph()
    x = g.variable("x", (2, 9), states=states)
    y = g.variable("y", 7, states=states)

    def table(*shape, arity):
        values = rng.random(shape + (states,) * arity)
        values[values < 0.15] = 0
        values[(..., *[0] * arity)] = 0.5
        return values * 10.0 ** rng.integers(-100, 100)

    pair = [x[:, :-1], x[:, 1:]][:: -1 if seed % 3 == 2 else 1]
    g.factor(pair, table(*[(), (8,), (2, 1), (2, 8)][seed % 4], arity=2))
    with np.errstate(divide="ignore"):
        g.factor([y[[0, 1, 4]], y[[1, 2, 5]]], np.log(table(3, arity=2)) - 900, log=True)
        g.factor([x], np.log(table(2, 9, arity=1)) + 900, log=True)
    g.factor([x[:, ::3]], table(3, arity=1))
    g.factor([y[1:]], table(arity=1))
    return g, {x[1, 4]: 0, y[3]: 1} if seed % 2 else None


def check_against_general_sweeps(seed, states):
    g, evidence = random_chain(seed, states)
    for kernel in (xo.SumProduct(), xo.MaxProduct()):
        fast = xo.solve(g, kernel, evidence=evidence)
        general = xo.solve(
            g, kernel, evidence=evidence, tree=xo.to_tree(g, order=np.roll(range(25), -1))
        )
        assert on_chain(fast) and not on_chain(general)
        for name in ("x", "y"):
            np.testing.assert_allclose(fast.marginal(name), general.marginal(name), 1e-10)
        if isinstance(kernel, xo.SumProduct):
            assert fast.log_likelihood == pytest.approx(general.log_likelihood, rel=1e-13)
        else:
            assert fast.log_value == pytest.approx(general.log_value, rel=1e-13)
            best = {name: fast.assignment(name) for name in ("x", "y")}
            there = xo.solve(g, kernel, evidence={**best, **(evidence or {})}, tree=general.tree)
            assert there.log_value == pytest.approx(general.log_value, rel=1e-13)


@pytest.mark.parametrize("seed", range(8))
def test_equals_the_general_sweeps(seed):
    check_against_general_sweeps(seed, 2 + seed)


@pytest.mark.parametrize("states", [2, 3, 4, 5, 6, 7, 9, 35])
def test_equals_them_when_compiled(states, compile_sweeps):
    compile_sweeps()
    for seed in (0, 3):
        check_against_general_sweeps(seed, states)


@pytest.mark.parametrize("states", [1, 2, 3, 4, 5, 6])
def test_pointers_and_search_find_one_path_among_ties(states, compile_sweeps, monkeypatch):
    rng, g = np.random.default_rng(states), xo.Graph()
    x = g.variable("x", 200, states=states)
    moves, local = rng.integers(-2, 1, (states, states)), rng.integers(-2, 1, (200, states))
    g.factor([x[:-1], x[1:]], moves, log=True)  # whole logarithms add exactly, and often tie
    g.factor([x], local, log=True)
    scores = [local[0]]
    for row in local[1:]:
        scores.append((scores[-1][:, None] + moves).max(axis=0) + row)
    path = [scores[-1].argmax()]
    for score in scores[-2::-1]:
        path.append((score + moves[:, path[-1]]).argmax())

    def check(most):
        monkeypatch.setattr(viterbi, "_MOST_FOR_POINTERS", most)
        post = xo.solve(g, xo.MaxProduct())
        assert on_chain(post) and post.log_value == scores[-1].max()
        assert post.assignment(x).tolist() == path[::-1]

    check(0)
    check(states)
    compile_sweeps()
    check(states)


def test_a_tree_that_is_a_chain_keeps_to_the_chain_path():
    g, evidence = random_chain(1, 3)
    x, tree, narrow = g["x"], xo.to_tree(g), xo.solve(g, evidence=evidence).tree
    for given in (tree, narrow):
        post = xo.solve(g, tree=given, evidence=evidence)
        assert on_chain(post) and post.tree is given
    with pytest.raises(xo.ModelError, match="does not fit"):
        xo.solve(g, tree=narrow)
    with pytest.raises(xo.ModelError, match="other x-nodes"):
        xo.solve(g, tree=xo.to_tree(random_chain(1, 2)[0]))
    with pytest.raises(xo.ModelError, match=r"needs an xo\.Tree"):
        xo.solve(g, tree="rows")
    g.factor([x[0, -1], x[1, 0]], np.ones((3, 3)))
    with pytest.raises(xo.ModelError, match="does not fit"):
        xo.solve(g, tree=tree)


def test_missing_links_are_not_made_up_for_many_states():
    g = xo.Graph()
    g.variable("x", 60, states=2000)
    post = xo.solve(g, max_memory=2e7)  # a link would take 32 MB
    assert not on_chain(post) and post.log_likelihood == pytest.approx(60 * np.log(2000))


def test_a_state_far_behind_can_still_win():
    g = xo.Graph()
    logs = np.array([[0.0, -100.0]] * 10 + [[-101.0, 0.0]] * 10)
    x = xo.models.hmm(g, "x", transition=np.eye(2), log_likelihood=logs)
    post = xo.solve(g)
    assert not on_chain(post)
    assert post.log_likelihood == pytest.approx(logsumexp([-1010, -1000]) - np.log(2), abs=1e-10)
    np.testing.assert_allclose(post.marginal(x)[:, 0], 1 / (1 + np.exp(10)), 1e-9)


def test_harmless_underflow_stays_on_the_chain():
    g = xo.Graph()
    logs = np.array([[0.0, -5000.0], [-5000.0, 0.0]] * 10)
    x = xo.models.hmm(g, "x", transition=[[0.75, 0.25], [0.25, 0.75]], log_likelihood=logs)
    post = pickle.loads(pickle.dumps(xo.solve(g)))
    assert on_chain(post)
    assert post.log_likelihood == pytest.approx(np.log(0.5) + 19 * np.log(0.25))
    for _ in range(2):
        found = post.marginal(x)
        np.testing.assert_allclose(found, np.tile(np.eye(2), (10, 1)), atol=1e-200)
        found[:] = 7  # the caller's own copy
    np.testing.assert_allclose(post.marginal(x[::-1])[0], [0, 1], atol=1e-200)
    np.testing.assert_allclose(post.marginal(x[0], x[1]), [[0, 1], [0, 0]], atol=1e-200)
    assert post.sample(x, 2).tolist() == [[0, 1] * 10] * 2


@pytest.mark.parametrize("kernel", [xo.SumProduct(), xo.MaxProduct()])
def test_an_impossible_reading_is_located(kernel):
    g = xo.Graph()
    xo.models.hmm(g, "x", [0] * 30 + [1] + [0] * 30, transition=np.eye(2), emission=np.eye(2))
    with pytest.raises(xo.Contradiction, match=r"x\[30\]") as caught:
        xo.solve(g, kernel)
    assert caught.value.observations == list(g.observations[1:])


@pytest.mark.parametrize("scope", [(1, 0), (0, 2), (0, 1), (1, 1)])
def test_other_links_are_left_to_the_general_sweeps(scope):
    g = xo.Graph()
    x = g.variable("x", 3, states=2)
    link, extra = np.array([[1.0, 2], [3, 4]]), np.array([[5.0, 1], [2, 7]])
    g.factor([x[:-1], x[1:]], link)
    g.factor([x[i] for i in scope], extra)
    total = np.einsum(link, [0, 1], link, [1, 2], extra, scope, [])
    assert xo.solve(g).log_likelihood == pytest.approx(np.log(total))
