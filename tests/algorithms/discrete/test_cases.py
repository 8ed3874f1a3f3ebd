"""Inputs that other libraries get wrong, and the edges of the interface."""

import itertools
import math
import operator
import pickle
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import xograph as xo

pytestmark = pytest.mark.usefixtures("interpreted")
BOTH = pytest.mark.parametrize("schedule", ["rts", "two-pass"])


def test_the_best_path_is_a_path():
    g = xo.Graph()
    moves = [[1, 0, 0], [0, 0, 1], [0, 0, 1]]
    x = xo.models.hmm(
        g, "x", transition=moves, start=[0.4, 0.3, 0.3], log_likelihood=np.zeros((2, 3))
    )
    best = xo.solve(g, xo.MaxProduct())
    assert best.assignment(x).tolist() == [0, 0]
    assert best.log_value == pytest.approx(math.log(0.4))
    assert xo.solve(g).marginal(x).argmax(axis=1).tolist() == [0, 2]


@BOTH
def test_a_missing_reading_and_changing_transitions(schedule):
    g = xo.Graph()
    moves = [[[0.75, 0.25], [0.25, 0.75]], [[0.5, 0.5], [0, 1]]]
    x = xo.models.hmm(g, "x", [0, np.nan, 1], transition=moves, emission=[[1, 0.5], [0.5, 1]])
    post = xo.solve(g, schedule=schedule)
    assert post.log_likelihood == pytest.approx(math.log(41 / 64))
    assert_allclose(41 * post.marginal(x[1]), [21, 20])
    assert_allclose(41 * post.marginal(x[:-1], x[1:]), [[[18, 8], [3, 12]], [[7, 14], [0, 20]]])


def test_impossible_evidence_elsewhere():
    g = xo.Graph()
    a, b, c = (g.variable(name, states=2) for name in "ABC")
    g.factor([a], [0.5, 0.5], name="fair")
    g.factor([a, b], np.eye(2), name="copy")
    g.factor([c], [0.25, 0.75])
    with pytest.raises(xo.Contradiction, match=r"evidence on A, B .* 'copy'") as caught:
        xo.solve(g, evidence={a: 0, b: 1})
    assert caught.value.observations == ["copy", "evidence"]


def hundred_states():
    g = xo.Graph()
    x = g.variable("x", 5, states=100)
    g.factor([x[:-1], x[1:]], 1 + np.eye(100))
    return g, x


def test_a_chain_needs_only_pair_tables():
    g, x = hundred_states()
    post = xo.solve(g, evidence={x[0]: 0}, max_memory=2e6)
    assert post.marginal(x[4])[0] == pytest.approx(1 / 100 + 0.99 / 101**4, rel=1e-13)
    assert post.log_likelihood == pytest.approx(4 * math.log(101))
    with pytest.raises(xo.TooLarge):
        post.marginal(*x)


def test_soft_evidence_is_a_factor_and_does_not_leak():
    g = xo.Graph()
    a, b = g.variable("A", states=2), g.variable("B", states=2)
    g.factor([a], [0.2, 0.8])
    g.factor([a, b], [[0.9, 0.1], [0.2, 0.8]])
    soft = g.copy()
    soft.factor([a], [0.8, 0.2])
    post = xo.solve(soft, tree=xo.to_tree(g))
    assert_allclose([post.marginal(a)[0], post.marginal(b)[0]], [1 / 2, 11 / 20])
    assert xo.solve(g).marginal(b)[0] == pytest.approx(17 / 50)


def test_a_ring_with_a_self_loop_and_odd_names():
    g = xo.Graph()
    ring = [g.variable(name, states=2) for name in (0, "a", (1, 2), 2.5)]
    for pair in itertools.pairwise([*ring, ring[0]]):
        g.factor(pair, [[2, 1], [1, 2]])
    g.factor([ring[0], ring[0]], [[1, 9], [9, 3]])
    post = xo.solve(g)
    assert (len(post.tree), post.tree.width) == (2, 2)
    assert post.log_likelihood == pytest.approx(math.log(164))
    assert_allclose(post.marginal(0), [0.25, 0.75])


@BOTH
@pytest.mark.parametrize("log", [False, True])
def test_entries_far_apart_both_matter(schedule, log):
    g = xo.Graph()
    x = g.variable("x", 3, states=2)
    g.factor([x[:-1], x[1:]], np.eye(2))
    for place, logs in ((0, [0.0, -800.0]), (2, [-800.0, math.log(3)])):
        for _ in range(1 if log else 2):
            g.factor([x[place]], logs if log else np.exp(np.array(logs) / 2), log=log)
    post = xo.solve(g, schedule=schedule)
    assert post.log_likelihood == pytest.approx(math.log(4) - 800, abs=1e-10)
    assert_allclose(post.marginal(x), [[0.25, 0.75]] * 3, 1e-10)
    assert_allclose(post.marginal(x[0], x[2]), [[0.25, 0], [0, 0.75]], 1e-10)
    assert post.sample(x[1], 400, rng=0).mean() == pytest.approx(0.75, abs=0.08)


@BOTH
def test_a_hub_with_many_disagreeing_leaves(schedule):
    g = xo.Graph()
    hub, leaves = g.variable("hub", states=2), g.variable("leaves", 201, states=2)
    g.factor([hub, leaves], [[1, 1e-9], [1e-9, 1]])
    post = xo.solve(g, schedule=schedule, evidence={leaves[1:]: np.arange(200) % 2})
    assert post.log_likelihood == pytest.approx(100 * math.log(1e-9) + math.log(2 + 2e-9))
    assert_allclose(post.marginal(leaves[0]), [0.5, 0.5])


def test_too_wide_is_refused_with_its_width():
    g = xo.Graph()
    x = g.variable("x", 60, states=2)
    first, second = np.triu_indices(60, 1)
    g.factor([x[first], x[second]], [[2, 1], [1, 2]])
    tree = xo.to_tree(g, order=[x])
    with pytest.raises(xo.TooLarge, match="width 59") as caught:
        xo.solve(g, tree=tree)
    assert caught.value.needed > 2**60
    with pytest.raises(xo.TooLarge):  # its index would overflow
        xo.solve(g, tree=tree, max_memory=math.inf)
    post = xo.solve(g, tree=tree, evidence={x[1:]: 0})  # evidence shrinks the same tree's tables
    assert post.marginal(x[0])[1] == pytest.approx(2.0**-59)


def test_one_tree_serves_any_evidence():
    g, x = hundred_states()
    tree = xo.to_tree(g)
    for place in range(3):
        post = xo.solve(g, tree=tree, evidence={x[place]: 7})
        assert post.tree is tree
        assert post.marginal(x[place + 1])[7] == pytest.approx(2 / 101)
    narrow = xo.solve(g, evidence={x[2]: 0}).tree
    assert xo.solve(g, tree=narrow, evidence={x[2]: 5}).marginal(x[3]).argmax() == 5
    with pytest.raises(xo.ModelError, match="does not fit"):
        xo.solve(g, tree=narrow)


def colouring(graph, colours):
    g = xo.Graph()
    x = g.variable("x", len(graph), states=colours)
    first, second = np.transpose(graph.edges)
    g.factor([x[first], x[second]], 1 - np.eye(colours))
    return g


def test_counts_are_exact():
    counting = xo.Semiring(np.add, np.multiply, 0, 1)
    assert xo.solve(colouring(nx.petersen_graph(), 3), counting).total == 120
    assert xo.solve(colouring(nx.petersen_graph(), 2), counting).total == 0
    assert xo.solve(colouring(nx.cycle_graph(101), 4), counting).total == 3**101 - 3
    prime = 2**61 - 1
    modular = xo.Semiring(lambda a, b: (a + b) % prime, lambda a, b: a * b % prime, 0, 1)
    assert xo.solve(colouring(nx.cycle_graph(101), 4), modular).total == (3**101 - 3) % prime


def test_other_types_of_value():
    g = xo.Graph()
    x = g.variable("x", 2, states=2)
    g.factor([x[0], x[1]], [[-1.5, 2], [0.25, -3]], log=True)
    assert xo.solve(g, xo.Semiring(np.minimum, np.add, np.inf, 0, log=True)).total == -3
    total = xo.solve(g, xo.Semiring(np.add, np.multiply, 0, 1)).total
    assert total == pytest.approx(math.exp(xo.solve(g).log_likelihood))
    exact = xo.Semiring(operator.add, operator.mul, Fraction(0), Fraction(1))
    assert repr(xo.solve(colouring(nx.cycle_graph(5), 3), exact).total) == "Fraction(30, 1)"


def test_a_function_that_numba_refuses_still_runs(monkeypatch):
    monkeypatch.setenv("XOGRAPH_COMPILE", "always")
    kernel = xo.Semiring(lambda a, b: float(Fraction(a) + Fraction(b)), operator.mul, 0.0, 1.0)
    assert kernel._arithmetic._native_ring is None
    assert xo.Semiring(min, lambda a, b: a + b, np.inf, 0)._arithmetic._native_ring is not None
    monkeypatch.setenv("XOGRAPH_COMPILE", "never")
    assert xo.solve(colouring(nx.cycle_graph(5), 3), kernel).total == 30


@pytest.mark.parametrize(
    "kernel", [xo.SumProduct(), xo.MaxProduct(), xo.Semiring(np.add, np.multiply, 0, 1)], ids=repr
)
def test_empty_things_and_pickles(kernel):
    g = xo.Graph()
    assert repr(xo.solve(g, kernel)).endswith((" 0>", "total 1>"))
    none = g.variable("none", 0, states=3)
    g.factor([none], np.ones((0, 3)))
    g.factor([], 1.0)
    assert xo.solve(g, kernel).marginal(none).shape == (0, 3)
    free = g.variable("free", states=2)
    post = pickle.loads(pickle.dumps(xo.solve(g, kernel)))
    assert post.marginal(none, free).shape == (0, 3, 2)
    assert len(set(post.marginal("free"))) == 1


def test_a_query_of_another_kernel_says_which():
    with pytest.raises(AttributeError, match=r"Solve with xo\.MaxProduct"):
        xo.solve(colouring(nx.cycle_graph(3), 3)).assignment("x")
    with pytest.raises(AttributeError, match="use marginal"):
        xo.solve(colouring(nx.cycle_graph(3), 3)).mean("x")


def test_an_error_in_a_users_function_is_shown_as_it_is():
    def add(a, b):
        return a + b if a + b < 2 else a.plus(b)

    with pytest.raises(AttributeError, match="plus"):
        xo.solve(colouring(nx.cycle_graph(3), 3), xo.Semiring(add, operator.mul, 0, 1))


def test_a_ufunc_for_floats_alone_takes_whole_identities():
    norm = xo.Semiring(np.hypot, np.multiply, 0, 1)
    assert xo.solve(colouring(nx.cycle_graph(5), 3), norm).total == pytest.approx(math.sqrt(30))


def test_a_tuple_lists_variables_unless_it_is_a_name():
    g = xo.Graph()
    a, b, both = (g.variable(name, states=2) for name in ("a", "b", ("a", "b")))
    g.factor([a, b], [[0.4, 0.0], [0.3, 0.3]])
    g.factor([both], [1, 2])
    named = xo.solve(g, xo.MaxProduct(over=("a", "b")))
    assert named.log_value == pytest.approx(math.log(2))
    assert named.assignment(("a", "b")) == 1
    listed = xo.solve(g, xo.MaxProduct(over=(b, a)))
    assert listed.log_value == pytest.approx(math.log(1.2))
    assert xo.solve(g).sample((a, b, both), 5).shape == (5, 3)


def test_one_seed_draws_all_variables_jointly():
    g = colouring(nx.cycle_graph(5), 3)
    post = xo.solve(g)
    assert (post.sample(g["x"][2], 9, rng=1) == post.sample("x", 9, rng=1)[:, 2]).all()
    assert post.sample("x", 0).shape == (0, 5)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda g, x: xo.solve(g).marginal(), "needs a variable"),
        (lambda g, x: xo.solve(g).marginal([x[0], x[1]]), r"marginal\(a, b\)"),
        (lambda g, x: xo.solve(g, xo.MaxProduct(over=np.array(3))), "Expected a variable"),
        (lambda g, x: xo.solve(g).marginal("xx"), "Did you mean 'x'"),
        (lambda g, x: xo.solve(g).marginal(x[:2], x[:3]), "broadcast"),
        (lambda g, x: xo.solve(g).sample(x, -1), "whole number"),
        (lambda g, x: xo.solve(g).sample(x, 1, rng="a"), "seed"),
        (lambda g, x: xo.solve(g).sample([x, x[0]], 1), "stacked"),
        (lambda g, x: xo.solve(g, xo.MaxProduct()).best(x, 1.5), "whole number"),
        (lambda g, x: xo.solve(g, xo.MaxProduct(over="y")), "No variable"),
        (lambda g, x: xo.solve(g, xo.MaxProduct(over=x[0])).assignment(x), "summed out"),
        (lambda g, x: xo.solve(g, xo.MaxProduct(over=x[0])).marginal(x[0]), "no max-marginals"),
        (lambda g, x: xo.solve(g, xo.MaxProduct(over=x[0]), xo.to_tree(g, order=x)), "maximises"),
        (lambda g, x: xo.Semiring(np.add, np.multiply, 1, 0), "identities"),
        (lambda g, x: xo.Semiring("add", np.multiply, 0, 1), "function of two"),
        (lambda g, x: (g.variable("level"), xo.solve(g, xo.SumProduct())), "continuous 'level'"),
    ],
)
def test_bad_requests(ask, message):
    g = colouring(nx.cycle_graph(5), 3)
    with pytest.raises(xo.ModelError, match=message):
        ask(g, g["x"])
