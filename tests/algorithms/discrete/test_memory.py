"""The cost foretells the peak memory, and a solve keeps within `max_memory` by recomputing."""

import pickle
import tracemalloc

import numpy as np
import pytest

import xograph as xo


def hmm(steps=1500, states=24):
    rng, g = np.random.default_rng(0), xo.Graph()
    moves, logs = rng.dirichlet(np.ones(states), states), rng.standard_normal((steps, states))
    xo.models.hmm(g, "x", transition=moves, log_likelihood=logs)
    return g


def grid(rows=12, columns=16):
    rng, g = np.random.default_rng(0), xo.Graph()
    x = g.variable("x", (rows, columns), states=2)
    g.factor([x[1:], x[:-1]], rng.random((rows - 1, columns, 2, 2)))
    g.factor([x[:, 1:], x[:, :-1]], rng.random((rows, columns - 1, 2, 2)))
    return g


def network(count=60):
    """Each variable has up to three parents among the ten before it."""
    rng, g = np.random.default_rng(0), xo.Graph()
    sizes = rng.integers(2, 6, count)
    v = [g.variable(i, states=int(size)) for i, size in enumerate(sizes)]
    for i in range(count):
        parents = rng.permutation(np.arange(max(i - 10, 0), i))[:3]
        table = rng.dirichlet(np.ones(sizes[i]), tuple(sizes[parents]))
        g.factor([*(v[parent] for parent in parents), v[i]], table)
    return g


def marginals_and_peak(g, **options):
    tracemalloc.start()
    try:
        post = xo.solve(g, threads=1, **options)
        marginals = [post.marginal(v) for v in g.variables.values()]
        return post, marginals, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def check_the_cost(g, tree):
    marginals_and_peak(g, tree=tree)  # loads the compiled code
    peak = marginals_and_peak(g, tree=tree, max_memory=tree.cost.bytes)[2]
    assert tree.cost.bytes == pytest.approx(peak, rel=0.3)


@pytest.mark.parametrize(
    ("model", "method"),
    [(hmm, "auto"), (grid, "min-degree"), (grid, "columns"), (network, "min-degree")],
)
def test_the_cost_foretells_the_peak(model, method, compile_sweeps):
    compile_sweeps()
    check_the_cost(g := model(), xo.to_tree(g, method))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "size"),
    [(hmm, (300_000, 4)), (hmm, (600, 1024)), (grid, (14, 60)), (grid, (3, 3000))],
)
def test_it_does_for_large_graphs(model, size, compiled):
    check_the_cost(g := model(*size), xo.to_tree(g))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["barley", "link", "munin", "munin1", "munin4"])
def test_it_does_for_public_networks(data, name, compiled):
    g = xo.read(data / "bif" / f"{name}.bif.gz")
    tree = xo.to_tree(g)
    marginals_and_peak(g, tree=tree)
    assert tree.cost.bytes == pytest.approx(marginals_and_peak(g, tree=tree)[2], rel=0.3)


@pytest.mark.parametrize(
    ("model", "method", "share"), [(hmm, "auto", 0.65), (grid, "columns", 0.42)]
)
def test_messages_are_dropped_and_computed_again(model, method, share, compile_sweeps):
    compile_sweeps()
    g = model()
    tree = xo.to_tree(g, method)
    limit = share * tree.cost.bytes
    whole, expected, _ = marginals_and_peak(g, tree=tree)
    post, found, peak = marginals_and_peak(g, tree=tree, max_memory=limit)
    assert peak <= limit
    assert post.log_likelihood == pytest.approx(whole.log_likelihood, rel=1e-13)
    np.testing.assert_allclose(found, expected, 1e-11)
    best, short = (xo.solve(g, xo.MaxProduct(), tree, max_memory=m) for m in (None, 0.8 * limit))
    assert (pickle.loads(pickle.dumps(short)).assignment("x") == best.assignment("x")).all()
    with pytest.raises(xo.TooLarge, match="width") as caught:
        xo.solve(g, tree=tree, max_memory=limit / 20)
    assert limit / 20 < caught.value.needed <= limit
    xo.solve(g, tree=tree, max_memory=caught.value.needed)
