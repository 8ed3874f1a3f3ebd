"""The laws of Levy, Benveniste and Nikoukhah, for both kinds of observation."""

import numpy as np
import pytest

import xograph as xo
from tests.series import seeds
from xograph.algorithms.algebra import Finite, Linear, merge

pytestmark = pytest.mark.usefixtures("interpreted")
SIZES = {"a": 2, "b": 1, "c": 2, "d": 2, "y": 3, "w": 2, "v": 2}
MEASURED = {"y", "w", "v"}


def linear(rng, names):
    """Few or many rows, low ranks, and noise of any rank down to none."""
    rows = rng.integers(1, 6)

    def matrix(columns):
        rank = rng.integers(1, 4)
        return rng.integers(-2, 3, (rows, rank)) @ rng.integers(-1, 2, (rank, columns))

    A, E = ({n: matrix(SIZES[n]) for n in names if (n in MEASURED) == side} for side in (0, 1))
    return Linear(A, E, gain=rng.integers(-2, 3, (rows, max(rows - rng.integers(3), 0))))


def finite(kernel):
    def make(rng, names):
        shape = [SIZES[name] + 1 for name in names]
        table = rng.random(shape) * (rng.random(shape) < 0.8)
        return Finite(list(names), table, kernel=kernel).mutate(*MEASURED.intersection(names))

    return make


@pytest.fixture(params=seeds(8, 100))
def make(request):
    rng = np.random.default_rng(request.param)
    maker = {0: finite(xo.MaxProduct()), 1: finite(xo.SumProduct())}.get(request.param % 8, linear)
    return lambda names: maker(rng, names)


def same(one, other):
    return one.equivalent(other) and other.equivalent(one)


def same_where_possible(one, other, whole):
    """A reduction means nothing at measurements that fail the parity checks."""
    return same(one & whole.coreduce(), other & whole.coreduce())


def test_combination_commutes_and_associates(make):
    p, q, r = make("aby"), make("bcyw"), make("caw")
    assert same(p & q, q & p)
    assert same((p & q) & r, p & (q & r))
    assert same((p & q).mutate("b", "y"), p.mutate("b", "y") & q.mutate("b", "y"))


def test_an_observation_factors(make):
    o = make("abyw")
    assert same(o, o.reduce() & o.coreduce())
    assert same(o, o.extract("a") & o.conditional("a").mutate("a"))
    assert same(o, o.mutate("a", "y").mutate("y", "a"))
    assert same(o.extract("a"), o.mutate("a").coreduce().mutate("a"))
    assert same(o.extract("a").coreduce(), o.coreduce())
    assert same_where_possible(o.reduce().reduce(), o.reduce(), o)
    assert same_where_possible(o.reduce().coreduce(), o.coreduce().reduce(), o)


def test_independent_observations_reduce_apart(make):
    p, q = make("aby"), make("cdyw")
    assert same((p & q).coreduce(), p.coreduce() & q.coreduce())
    assert same_where_possible((p & q).reduce(), p.reduce() & q.reduce(), p & q)
    assert same((p & q).extract("a", "c"), p.extract("a") & q.extract("c"))


def test_the_recursion_principle(make):
    p, q = make("abyv"), make("bcvw")
    step = (p.extract("b").reduce() & q).extract("c")
    assert same_where_possible(merge([p, q], "c"), step.reduce(), p & q)
    assert same((p & q).coreduce(), step.coreduce() & p.coreduce())


def test_subtrees_merge(make):
    left, right, joint = make("aby"), make("cw"), make("bcd")
    whole = left & right & joint
    in_parts = merge([merge([left], "b"), merge([right], "c"), joint], "d")
    assert same_where_possible(in_parts, merge([whole], "d"), whole)
