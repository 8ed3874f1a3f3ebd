"""`post.message` and `post.belief`, against the plain kernels and against dense algebra."""

import copy
import pickle

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import xograph as xo
from tests.shapes import chain, grid, tables

pytestmark = pytest.mark.usefixtures("interpreted")


class Plain:
    """A kernel's four methods, without its compiled passes."""

    def __init__(self, kernel):
        for name in "message", "merge", "split", "extend":
            setattr(self, name, getattr(kernel, name))


def awkward():
    """Vectors, correlated and exact noise, a gap, and two unknowns that nothing determines."""
    rng, g = np.random.default_rng(0), xo.Graph()
    x, a, b = g.variable("x", shape=5, dim=2), g.variable("a"), g.variable("b")
    g.observe(x[1:] - x[:-1] @ rng.normal(size=(2, 2)), 0, gain=[[1.0], [0.5]])
    g.observe(x[:, 0], [1, np.nan, 3, 2, 0], std=[1, 1, 0, 2, 1])
    g.observe(x[0] + x[4], [1, 2], cov=[[2, 1], [1, 2]])
    g.observe(a - b + x[2, 1], 3, std=1)
    return g


def aggregated():
    g = grid(3)
    return xo.aggregate(g, x=[g["u"][0]], o=[("down", np.s_[0])])


def assert_same_moments(found, reduced, columns):
    order = [[u.column for u in reduced.unknowns].index(column) for column in columns]
    mean, cov, free = reduced.moments(np.eye(len(order))[order])
    assert np.isnan(found.mean).tolist() == np.isinf(found.std).tolist() == free.tolist()
    assert_allclose(found.mean[~free], mean[~free], atol=1e-9)
    assert_allclose(found.std[~free] ** 2, np.diag(cov)[~free], atol=1e-9)
    assert_allclose(found.cov[np.ix_(~free, ~free)], cov[np.ix_(~free, ~free)], atol=1e-9)


@pytest.mark.parametrize("make", [awkward, aggregated, lambda: chain(6, closed=True)])
def test_gaussian_messages_and_beliefs_are_the_plain_kernels(make):
    g = make()
    post = xo.solve(g)
    plain = xo.solve(g, Plain(xo.Gaussian()), post.tree)
    names = [f"{n}{list(i) or ''}" for n, v in g.variables.items() for i in np.ndindex(v.shape)]
    for clique in reversed(range(len(post.tree))):
        for query in "message", "belief":
            found, expected = getattr(post, query)(clique), getattr(plain, query)(clique)
            assert len(found.names) == len(expected.unknowns)
            assert_same_moments(found, expected, map(names.index, found.names))


def test_a_message_is_the_schur_complement_of_its_subtree():
    g = grid(4)
    post = xo.solve(g, tree=xo.to_tree(g, "rows"))
    mesh = nx.grid_2d_graph(3, 4)
    mesh.remove_edges_from([((2, j), (2, j + 1)) for j in range(3)])  # those come later
    read = np.repeat([0.25, 0.25, 0], 4)
    J = nx.laplacian_matrix(mesh).toarray() + np.diag(read)
    h = read * np.random.default_rng(0).normal(size=(4, 4))[:3].ravel()
    gain = np.linalg.solve(J[:8, :8], J[:8, 8:]).T
    sent = post.message(1)
    order = np.argsort(sent.names)
    assert sorted(sent.names) == [f"u[2, {j}]" for j in range(4)]
    assert_allclose((sent.A.T @ sent.A)[np.ix_(order, order)], J[8:, 8:] - gain @ J[:8, 8:])
    assert_allclose((sent.A.T @ sent.z)[order], -gain @ h[:8])


def test_a_message_may_say_nothing_tie_unknowns_or_be_exact():
    g = xo.Graph()
    x = g.variable("x", shape=4)
    g.observe(x - x[[1, 2, 3, 0]], 0, std=1)
    tied = xo.solve(g, tree=xo.to_tree(g, order=[x])).message(0)
    assert np.isnan(tied.mean).all()
    assert_allclose(tied.A.T @ tied.A, [[0.5, -0.5], [-0.5, 0.5]])
    g = xo.Graph()
    x = g.variable("x", shape=3)
    g.constrain(x[1:] - x[:-1], 2)
    assert xo.solve(g).message(0).A.shape == (0, 1)
    g.constrain(x[0], 1)
    sent = pickle.loads(pickle.dumps(xo.solve(g))).message(0)
    assert (sent.mean.tolist(), sent.std.tolist(), sent.exact.tolist()) == ([3], [0], [True])


@pytest.mark.parametrize("kernel", [xo.SumProduct(), xo.MaxProduct()], ids=repr)
def test_tables_are_the_plain_kernels(kernel):
    g, joint = tables(7, 10)
    total = np.sum if isinstance(kernel, xo.SumProduct) else np.max
    post = xo.solve(g, kernel)
    plain = xo.solve(g, Plain(kernel), post.tree)
    for clique in range(len(post.tree)):
        for query in "message", "belief":
            found, (scope, logs) = getattr(post, query)(clique), getattr(plain, query)(clique)
            axes = [[f"v{u.column}" for u in scope].index(name) for name in found.names]
            table = np.exp(logs).transpose(axes)
            assert_allclose(found.table, table / total(table))
        for name, weights in zip(found.names, found.marginals, strict=True):
            others = tuple(set(range(7)) - {int(name[1:])})
            assert_allclose(weights, total(joint, others) / total(joint))


@pytest.mark.parametrize("planned", [False, True])
def test_evidence_reaches_the_messages(planned):
    g = xo.Graph()
    x = g.variable("x", shape=6, states=["lo", "hi"])
    step = np.array([[0.9, 0.1], [0.3, 0.7]])
    g.factor([x[:-1], x[1:]], step)
    post = xo.solve(g, tree=xo.to_tree(g) if planned else None, evidence={x[1]: "hi"})
    sent = {m.names: m for m in map(post.message, range(len(post.tree)))}
    assert_allclose(sent["x[3]",].table, step[1] @ step)
    assert sent["x[3]",].states == (x.states,)
    if planned:
        assert sent["x[1]",].table.tolist() == [0, 1]


def test_a_subclass_sends_its_own_messages_or_is_refused():
    class Doubting(xo.Gaussian):
        def message(self, node):
            return super().message(node._replace(G=2 * node.G))

    class Tempered(xo.SumProduct):
        def message(self, node):
            return super().message(node._replace(table=node.table**2))

    assert_allclose(xo.solve(chain(3), Doubting()).message(0).std, 2 * np.sqrt(5))
    with pytest.raises(xo.ModelError, match="subclass"):
        xo.solve(tables(4, 4)[0], Tempered()).message(0)


def test_a_number_that_names_a_variable_is_still_that_variable():
    g = xo.Graph.from_networkx(nx.path_graph(3))
    plain = xo.solve(g, Plain(xo.Gaussian()))
    assert [u.column for u in plain.belief(1).unknowns] == [1]
    assert {u.column for u in plain.belief(clique=1).unknowns} == {1, 2}


def test_refusals_give_the_remedy(monkeypatch):
    post, g = xo.solve(chain(9)), tables(4, 4)[0]
    for query in post.message, post.belief, xo.solve(g).message, xo.solve(g).belief:
        for wrong in 8, "x", 0.5, None:
            with pytest.raises(xo.ModelError, match="There is no clique"):
                query(wrong)
    with pytest.raises(xo.ModelError, match="Leave over= out"):
        xo.solve(g, xo.MaxProduct(over=["v0"])).message(0)
    monkeypatch.setattr("xograph.algorithms.plain.subtrees._MOST_NODES", 9)
    assert post.message(2).names == ("x[3]",)
    with pytest.raises(xo.ModelError, match="nearer the leaves"):
        post.message(3)


def test_a_dense_row_is_in_the_beliefs_and_in_no_message():
    g = chain(201)
    alone = xo.solve(g)
    g.constrain(g["x"].mean(), 5)
    post = xo.solve(g, tree=alone.tree)
    assert_allclose(post.message(2).mean, alone.message(2).mean)
    assert_allclose(post.belief(2).mean, post.mean(g["x"][2:4]))
    assert (post.belief(2).mean > alone.belief(2).mean + 4).all()


@pytest.mark.parametrize(
    ("prior", "std", "said"),
    [(1, 0, "2, exact"), (np.nan, 1, "2 ± 1.41"), (1, 1, "correlated, but each alone")],
)
def test_a_printed_message_keeps_its_tie(prior, std, said):
    g = xo.Graph()
    a, b, c, d = map(g.variable, "abcd")
    g.observe(a, prior, std=1)
    g.observe(b - a, 0, std=std)
    g.observe(c - a, 2, std=std)
    g.observe(b + c + d, 0, std=1)
    assert said in repr(xo.solve(g, tree=xo.to_tree(g, order=[a, b, c, d])).message(0))


@pytest.mark.parametrize(("n", "said"), [(2, "0, 0: 0.5; 0, 1: 0;"), (5, "0, 0: 0.2; 1, 1: 0.2;")])
def test_a_printed_table_keeps_its_tie(n, said):
    g = xo.Graph()
    a, b, c, d = (g.variable(name, states=n) for name in "abcd")
    g.factor([a, b], np.eye(n))
    g.factor([a, c], np.eye(n))
    g.factor([b, c, d], np.ones((n, n, n)))
    assert said in repr(xo.solve(g, tree=xo.to_tree(g, order=[a, b, c, d])).message(0))


def test_a_printed_belief_keeps_the_digits_that_matter():
    g = xo.Graph()
    g.observe(g.variable("x"), 6378137.12, std=0.002)
    assert repr(xo.solve(g).belief(0)) == "<GaussianBelief: x = 6378137.12 ± 0.002>"


def test_answers_are_copied_but_not_pickled():
    post = xo.solve(chain(3))
    for answer in post.message(0), post.belief(0), xo.solve(tables(3, 3)[0]).belief(0):
        assert repr(copy.copy(answer)) == repr(copy.deepcopy(answer)) == repr(answer)
        with pytest.raises(xo.ModelError, match="cannot be pickled"):
            pickle.dumps(answer)


def test_an_empty_tree_says_so():
    with pytest.raises(xo.ModelError, match="the tree is empty"):
        xo.solve(xo.Graph()).message(0)
