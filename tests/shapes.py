"""Graphs of familiar shapes, each well posed, and a check of clique trees by NetworkX."""

from itertools import combinations

import networkx as nx
import numpy as np

import xograph as xo


def read_all(g, variable, seed=0):
    readings = np.random.default_rng(seed).normal(size=variable.shape)
    g.observe(variable, readings, std=2, name="gauge")
    return g


def chain(n, closed=False):
    g = xo.Graph()
    x = g.variable("x", shape=n)
    g.observe(x[1:] - x[:-1], 0, std=1, name="step")
    if closed:
        g.observe(x[0] - x[-1], 1, std=1, name="ends")
    return read_all(g, x)


def grid(rows, columns=None):
    g = xo.Graph()
    u = g.variable("u", shape=(rows, columns or rows))
    g.observe(u[1:] - u[:-1], 0, std=1, name="down")
    g.observe(u[:, 1:] - u[:, :-1], 0, std=1, name="across")
    return read_all(g, u)


def from_edges(n, edges):
    ends = np.array(list(edges), int).reshape(-1, 2)
    g = xo.Graph()
    x = g.variable("x", shape=n)
    g.observe(x[ends[:, 0]] - 0.5 * x[ends[:, 1]], 1, std=1, name="link")
    return read_all(g, x)


def heap(n):
    return from_edges(n, [(child, (child - 1) // 2) for child in range(1, n)])


def tangle(n, edges, seed=0):
    return from_edges(n, nx.gnm_random_graph(n, edges, seed=seed).edges)


def tables(n, edges, seed=0):
    """Discrete variables of two or three states, and their joint table."""
    rng = np.random.default_rng(seed)
    g = xo.Graph()
    sizes = rng.integers(2, 4, n).tolist()
    variables = [g.variable(f"v{i}", states=size) for i, size in enumerate(sizes)]
    joint = np.ones(sizes)
    for a, b in nx.gnm_random_graph(n, edges, seed=seed).edges:
        table = rng.uniform(0.1, 1, (sizes[a], sizes[b]))
        g.factor([variables[a], variables[b]], table)
        joint = np.einsum(joint, range(n), table, [a, b], range(n))
    return g, joint


def members(tree):
    return [{*tree.frontal(c).tolist(), *tree.separator(c).tolist()} for c in range(len(tree))]


def is_chain(tree):
    return tree.depth == len(tree)


def assert_clique_tree(g, tree):
    view = g.to_networkx(numbers=False)
    number = {key: i for i, (key, side) in enumerate(view.nodes(data="bipartite")) if side == 0}
    cliques, parent = members(tree), tree.parent.tolist()
    assert sorted(tree.order.tolist()) == list(range(len(number)))
    for clique, above in enumerate(parent):
        assert above == -1 or above > clique
        shared = cliques[clique] & cliques[above] if above >= 0 else set()
        assert set(tree.separator(clique).tolist()) == shared
    for key in set(view) - set(number):
        scope = {number[neighbour] for neighbour in view[key]}
        assert not scope or any(scope <= clique for clique in cliques)
    forest = nx.empty_graph(len(cliques))
    forest.add_edges_from((c, p) for c, p in enumerate(parent) if p >= 0)
    for node in number.values():
        assert nx.is_tree(forest.subgraph(c for c, held in enumerate(cliques) if node in held))
    chordal = nx.empty_graph(len(number))
    chordal.add_edges_from(pair for clique in cliques for pair in combinations(clique, 2))
    if len(number) <= 60:
        assert set(map(frozenset, nx.find_cliques(chordal))) == set(map(frozenset, cliques))
    assert tree.width == max(map(len, cliques), default=1) - 1


def assert_same_answers(g, other, tree=None):
    expected, found = xo.solve(g), xo.solve(other, tree=tree)
    for variable in g.variables.values():
        np.testing.assert_allclose(found.mean(variable), expected.mean(variable), atol=1e-9)
        np.testing.assert_allclose(found.var(variable), expected.var(variable), atol=1e-9)
    np.testing.assert_allclose(found.log_likelihood, expected.log_likelihood, atol=1e-8)


def assert_marginals(g, joint):
    post = xo.solve(g)
    for axis in range(joint.ndim):
        expected = np.einsum(joint, range(joint.ndim), [axis]) / joint.sum()
        np.testing.assert_allclose(post.marginal(f"v{axis}"), expected)
    np.testing.assert_allclose(post.log_likelihood, np.log(joint.sum()))
