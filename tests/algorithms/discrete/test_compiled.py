"""Planning and passes as a large problem runs them: all compiled, and in several parts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xograph as xo
from xograph.algorithms.scheduling import parts

pytestmark = pytest.mark.usefixtures("compiled")


def network(seed, count=300):
    """A Bayesian network with zeros, whose larger cliques take several blocks, and evidence."""
    rng, g = np.random.default_rng(seed), xo.Graph()
    sizes = rng.choice([2, 3, 4], count)
    nodes = [g.variable(i, states=int(size)) for i, size in enumerate(sizes)]
    for i in range(count):
        family = [*rng.permutation(range(max(i - 9, 0), i))[:3], i]
        table = rng.random(sizes[family])
        table[..., 1:] *= table[..., 1:] > 0.1
        g.factor([nodes[v] for v in family], table / table.sum(-1, keepdims=True))
    return g, dict.fromkeys(range(0, count, 13), 0)


@pytest.mark.parametrize("schedule", ["rts", "two-pass"])
def test_a_large_network_equals_the_interpreted_result(schedule, monkeypatch):
    monkeypatch.setattr(parts, "_SHORTEST", 5e4)
    g, evidence = network(0)

    def answers():
        post = xo.solve(g, schedule=schedule, evidence=evidence)
        best = xo.solve(g, xo.MaxProduct(), post.tree, schedule, evidence)
        assert len(post._solver.run.parts) > 3
        marginals = [post.marginal(v) for v in g.variables] + [best.marginal(150)]
        logs = [post.log_likelihood, best.log_value, *best.best(0, 3)[1]]
        states = [best.assignment(v) for v in g.variables]
        return np.concatenate([logs, *marginals]), [*states, *post.sample(200, 5, rng=0)]

    numbers, states = answers()
    monkeypatch.setenv("XOGRAPH_COMPILE", "never")
    expected = answers()
    assert_allclose(numbers, expected[0], rtol=1e-10)
    assert_array_equal(states, expected[1])
