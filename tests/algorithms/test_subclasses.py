"""A subclass of a built-in kernel is honoured, and still gets the queries of its base."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xograph as xo
from tests.histories import random_model
from xograph.algorithms.plain import overrides

pytestmark = pytest.mark.usefixtures("interpreted")
SCHEDULES = ["rts", "two-pass"]


def ring(power=1):
    rng, g = np.random.default_rng(0), xo.Graph()
    x, y = g.variable("x", 6, states=3), g.variable("y", states=["no", "yes"])
    g.factor([x, x[[1, 2, 3, 4, 5, 0]]], rng.random((6, 3, 3)) ** power)
    g.factor([y, x[0]], np.array([[0.0, 1, 2], [3, 1, 0]]) ** power)
    g.factor([], 3.0**power)
    return g


def walk(scale=1):
    g = xo.Graph()
    x, y = g.variable("x", 6), g.variable("y", dim=2)
    g.observe(x[1:] - x[:-1], 0, std=scale)
    g.observe(x, [1, 3, np.nan, 2, 5, 4], std=2 * scale, name="gauge")
    g.constrain(y[0] - x[0] - x[5], 1)
    return g


class Squaring:
    def message(self, node):
        return super().message(node._replace(table=node.table**2))


class SquaredSums(Squaring, xo.SumProduct):
    pass


class SquaredMaxima(Squaring, xo.MaxProduct):
    pass


class SquaredSemiring(Squaring, xo.Semiring):
    pass


class Noisier(xo.Gaussian):
    def message(self, node):
        return super().message(node._replace(G=3 * node.G))


def and_pickled(post):
    return post, pickle.loads(pickle.dumps(post))


WEIGHING = (np.add, np.multiply, 0.0, 1.0)
BASES = [
    (xo.Gaussian, (), walk, "log_likelihood"),
    (xo.SumProduct, (), ring, "log_likelihood"),
    (xo.MaxProduct, (), ring, "log_value"),
    (xo.Semiring, WEIGHING, ring, "total"),
    (xo.HybridMAP, (), lambda: random_model(0, steps=4).g, "log_value"),
    (xo.GaussianSum, (), lambda: random_model(0, steps=4).g, "log_likelihood"),
]


@pytest.mark.parametrize(("base", "arguments", "declare", "query"), BASES)
def test_overriding_nothing_keeps_the_compiled_passes(base, arguments, declare, query, monkeypatch):
    monkeypatch.delattr(overrides, "PlainSolver")
    named = type("Named", (base,), {"__repr__": lambda self: "mine"})
    post, usual = (xo.solve(declare(), cls(*arguments)) for cls in (named, base))
    assert type(post) is type(usual) and getattr(post, query) == getattr(usual, query)


@pytest.mark.parametrize("method", ["message", "merge", "split", "extend"])
@pytest.mark.parametrize(("base", "arguments", "declare", "query"), BASES)
def test_an_override_that_only_watches_is_called(base, arguments, declare, query, method):
    calls = []

    def watching(self, *given):
        calls.append(given)
        return getattr(base, method)(self, *given)

    watcher = type("Watcher", (base,), {method: watching})
    post, usual = (xo.solve(declare(), cls(*arguments)) for cls in (watcher, base))
    assert bool(calls) == hasattr(base, method)
    assert type(post) is type(usual) and getattr(post, query) == getattr(usual, query)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_sums_follow_an_override(schedule):
    g, options = ring(), {"schedule": schedule, "evidence": {"y": "yes"}}
    x, squared = g["x"], ring(2)
    expected = xo.solve(squared, **options)
    for tree in (None, xo.to_tree(g), xo.solve(g, **options).tree):
        for post in and_pickled(xo.solve(g, SquaredSums(), tree, **options)):
            assert post.log_likelihood == pytest.approx(expected.log_likelihood)
            assert_allclose(post.marginal(x), expected.marginal("x"))
            assert_allclose(post.marginal(x[1], x[4]), expected.marginal(*squared["x"][[1, 4]]))
            assert post.sample("y", 5).all()


@pytest.mark.parametrize("over", [None, "y"])
def test_maxima_follow_an_override(over):
    expected = xo.solve(ring(2), xo.MaxProduct(over=over))
    for post in and_pickled(xo.solve(ring(), SquaredMaxima(over=over))):
        assert post.log_value == pytest.approx(expected.log_value)
        for found, wanted in zip(post.best("y", 2), expected.best("y", 2), strict=True):
            assert_allclose(found, wanted)


def test_a_semiring_follows_an_override():
    g, squared = ring(), ring(2)
    expected = xo.solve(squared, xo.Semiring(*WEIGHING))
    for post in and_pickled(xo.solve(g, SquaredSemiring(*WEIGHING))):
        assert post.total == pytest.approx(expected.total)
        assert_allclose(post.marginal("x"), expected.marginal("x"))
        found, wanted = (p.marginal(h["x"], h["x"][3]) for p, h in ((post, g), (expected, squared)))
        assert_allclose(found, wanted)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_gaussian_answers_follow_an_override(schedule):
    expected = xo.solve(walk(3))
    for post in and_pickled(xo.solve(walk(), Noisier(), schedule=schedule)):
        assert isinstance(post, type(expected))
        for query in ("log_likelihood", "chi2", "dof"):
            assert getattr(post, query) == pytest.approx(getattr(expected, query))
        assert_allclose(post.mean("x"), expected.mean("x"))
        assert_allclose(post.cov("x"), expected.cov("x"))
        assert_array_equal(post.estimable("y"), [True, False])
        with pytest.raises(xo.ModelError, match="Noisier"):
            post.leave_one_out("gauge")


def test_an_override_of_extend_on_an_instance():
    kernel = xo.SumProduct()
    kernel.extend = lambda conditional, _: conditional._replace(values=0 * conditional.values)
    g = xo.Graph()
    g.factor([g.variable("a", states=2)], [1, 9])
    assert_allclose(xo.solve(g, kernel).marginal("a"), 0.5)


def test_hybrid_beliefs_follow_an_override():
    class Heavier(xo.GaussianSum):
        def message(self, node):
            return tuple(replace(m, log_scale=m.log_scale + 1) for m in super().message(node))

    g = xo.Graph()
    x, mode = g.variable("x"), g.variable("mode", states=2)
    for state in (0, 1):
        g.observe(x, state, std=1, when=(mode, state))
    post = xo.solve(g, Heavier())
    assert sum(factor.log_scale[0] for factor in post.total) == pytest.approx(np.log(2) + 2)
    with pytest.raises(AttributeError, match="only total, belief and tree"):
        post.mean(x)


def test_a_contradiction_is_still_raised():
    g = ring()
    with pytest.raises(xo.Contradiction):
        xo.solve(g, SquaredSums(), evidence={"y": "no", g["x"][0]: 0})
    g = walk()
    g.constrain(g["x"][0], 0), g.constrain(g["x"][0], 1)
    with pytest.raises(xo.Contradiction):
        xo.solve(g, Noisier())


class Stiffer(xo.Gaussian):
    factor = 2

    def message(self, node):
        return super().message(node._replace(A=self.factor * node.A) if node.name == "p" else node)


def noisy_walk(std, factor=1):
    g = xo.Graph()
    x = g.variable("x", shape=12)
    g.observe(factor * (x[1:] - x[:-1]), 0, std=std, name="p")
    g.observe(x, np.random.default_rng(0).normal(size=12).cumsum(), std=0.3)
    return g


def test_a_fit_normalises_the_prior_that_the_subclass_makes():
    found, wanted = (
        xo.fit(noisy_walk, 1, kernel=Stiffer()),
        xo.fit(lambda std: noisy_walk(std, 2), 1),
    )
    assert found.log_likelihood == pytest.approx(wanted.log_likelihood)
    assert found.params == pytest.approx(wanted.params, rel=1e-4)


def test_a_pickle_holds_the_kernel_as_it_was_solved():
    kernel = Stiffer()
    post = xo.solve(noisy_walk(1), kernel)
    kernel.factor = 5
    assert pickle.loads(pickle.dumps(post)).chi2 == pytest.approx(post.chi2)
