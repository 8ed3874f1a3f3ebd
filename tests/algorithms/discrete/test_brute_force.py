"""Every kernel, query and schedule against the whole joint table, on random graphs."""

import math
import operator

import numpy as np
import pytest
from scipy.special import logsumexp

import xograph as xo
from xograph._model import table_cost
from xograph.algorithms.discrete.junction import contraction, layout
from xograph.algorithms.scheduling import parts

SCHEDULES = ["rts", "two-pass"]


class Model:
    """A graph with loops, zeros, repeated factors and separate components, and its joint."""

    def __init__(self, seed, whole=False, count=None, feasible=True):
        self.rng = rng = np.random.default_rng(seed)
        self.sizes = sizes = rng.choice([1, 2, 2, 3, 3, 4], count or rng.integers(1, 8))
        self.g = g = xo.Graph()
        self.variables = [g.variable(f"v{i}", states=int(size)) for i, size in enumerate(sizes)]
        grid, possible = np.indices(sizes, sparse=True), rng.integers(sizes)
        self.factors = {}
        for _ in range(rng.integers(2 * len(sizes) + 1)):
            scope = rng.integers(len(sizes), size=rng.choice([0, 1, 2, 2, 2, 3]))
            table = np.array(
                rng.integers(1, 4, sizes[scope]) if whole else rng.random(sizes[scope])
            )
            table = np.array(table * (rng.random(table.shape) > (0.2 if len(scope) else 0.05)))
            if feasible:
                table[tuple(possible[scope])] = 2
            log = not whole and rng.random() < 0.3
            for _ in range(1 + (rng.random() < 0.15)):
                with np.errstate(divide="ignore"):
                    given = np.log(table) if log else table
                g.factor([self.variables[v] for v in scope], given, log=log)
                spread = np.broadcast_to(table[tuple(grid[v] for v in scope)], sizes)
                self.factors[g.observations[-1]] = spread
        observed = np.flatnonzero(rng.random(len(sizes)) < 0.2)
        self.evidence = {f"v{v}": int(possible[v]) for v in observed}
        self.allowed = np.ones(sizes, bool)
        for v in observed:
            self.allowed &= grid[v] == possible[v]
        self.joint = math.prod(self.factors.values(), start=1.0 * self.allowed)

    def solve(self, kernel=None, **options):
        if self.rng.random() < 0.3 and "over" not in repr(kernel):
            options["tree"] = xo.to_tree(self.g, order=self.rng.permutation(len(self.sizes)))
        return xo.solve(self.g, kernel, evidence=self.evidence, **options)

    def questions(self):
        count = len(self.sizes)
        return [[v] for v in range(count)] + [self.rng.integers(count, size=n) for n in (2, 2, 3)]

    def expected(self, asked, add=np.add, zero=0.0, joint=None):
        table = np.full(self.sizes[asked], zero)
        add.at(table, tuple(np.indices(self.sizes)[asked]), self.joint if joint is None else joint)
        return table

    def ask(self, post, asked):
        return post.marginal(*(self.variables[v] for v in asked))


@pytest.fixture(params=["interpreted", "interpreted in pieces", "compiled", "compiled in pieces"])
def seeds(request, monkeypatch, compile_sweeps):
    """In pieces, the tree is cut into many parts and, if interpreted, each table into blocks."""
    always = request.param.startswith("compiled")
    monkeypatch.setenv("XOGRAPH_COMPILE", "never")
    if always:
        compile_sweeps()
    if request.param.endswith("pieces"):
        monkeypatch.setattr(parts, "_SHORTEST", 200.0)
        if not always:
            monkeypatch.setattr(contraction, "BLOCK", 3)
    return range(100 * request.param_index, 100 * request.param_index + 12)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_sums(seeds, schedule):
    for model in map(Model, seeds):
        post, total = model.solve(schedule=schedule), model.joint.sum()
        assert post.log_likelihood == pytest.approx(math.log(total), abs=1e-12)
        for asked in model.questions():
            np.testing.assert_allclose(model.ask(post, asked), model.expected(asked) / total, 1e-12)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_maxima(seeds, schedule):
    for seed in seeds:
        model = Model(seed, whole=seed % 2)  # whole numbers tie
        post, top = model.solve(xo.MaxProduct(), schedule=schedule), model.joint.max()
        assert post.log_value == pytest.approx(math.log(top), abs=1e-12)
        assert model.joint[tuple(map(post.assignment, model.variables))] == pytest.approx(top)
        for asked in model.questions():
            expected = model.expected(asked, np.maximum) / top
            np.testing.assert_allclose(model.ask(post, asked), expected, 1e-12)


def check_ranking(post, variables, table, k):
    states, logs = post.best(variables, k)
    expected = np.sort(table[table > 0])[::-1][:k]
    np.testing.assert_allclose(np.exp(logs), expected, 1e-12)
    np.testing.assert_allclose(table[tuple(states.T)], expected, 1e-12)
    assert len(np.unique(states, axis=0)) == len(states)


def test_k_best(seeds):
    for seed in seeds:
        model = Model(seed, whole=seed % 2)
        check_ranking(model.solve(xo.MaxProduct()), model.variables, model.joint, 12)


def test_marginal_map(seeds):
    for model in map(Model, seeds):
        count = len(model.sizes)
        chosen = model.rng.permutation(count)[: model.rng.integers(1, count + 1)]
        over, table = [model.variables[v] for v in chosen], model.expected(chosen)
        post = model.solve(xo.MaxProduct(over=over))
        assert post.log_value == pytest.approx(math.log(table.max()), abs=1e-12)
        assert table[tuple(map(post.assignment, over))] == pytest.approx(table.max())
        check_ranking(post, over, table, 4)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_samples(seeds, schedule, request):
    n = 20_000 if "compiled" in request.node.name else 300
    for seed in seeds[: 12 if n > 300 else 3]:
        model = Model(seed, count=5)
        draws = model.solve(schedule=schedule).sample(model.variables, n, rng=seed)
        counts, expected = np.zeros(model.sizes), n * model.joint / model.joint.sum()
        np.add.at(counts, tuple(draws.T), 1)
        assert not counts[expected == 0].any()
        assert (np.abs(counts - expected) <= 4.5 * np.sqrt(expected) + 2).all()


COUNTING = xo.Semiring(operator.add, operator.mul, 0, 1)
WEIGHING = xo.Semiring(lambda a, b: a + b, lambda a, b: a * b, 0.0, 1.0)
SATISFYING = xo.Semiring(np.logical_or, np.logical_and, False, True)
MIN_PLUS = xo.Semiring(min, np.add, math.inf, 0)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_semirings(seeds, schedule):
    for seed in seeds[:6]:
        model = Model(seed, whole=True, feasible=seed % 2)
        costs = np.where(model.allowed, sum(model.factors.values()), math.inf)
        for kernel, add, zero, joint in [
            (COUNTING, np.add, 0, model.joint.astype(int)),
            (WEIGHING, np.add, 0.0, model.joint),
            (SATISFYING, np.logical_or, False, model.joint > 0),
            (MIN_PLUS, np.minimum, math.inf, costs),
        ]:
            post = model.solve(kernel, schedule=schedule)
            assert post.total == add.reduce(joint, axis=None)
            assert type(post.total) is type(zero)
            for asked in model.questions()[-4:]:
                assert (model.ask(post, asked) == model.expected(asked, add, zero, joint)).all()


def test_every_query_with_every_part_checkpointed(interpreted, monkeypatch):
    monkeypatch.setattr(parts, "_SHORTEST", 400.0)
    monkeypatch.setattr(layout, "fit_in_memory", lambda cut, *_: (cut, range(len(cut))))
    for model in (Model(seed, count=7) for seed in range(4)):
        post, weighed = model.solve(), model.solve(WEIGHING)
        for asked in model.questions()[-4:]:
            expected = model.expected(asked)
            np.testing.assert_allclose(model.ask(post, asked), expected / expected.sum(), 1e-12)
            np.testing.assert_allclose(model.ask(weighed, asked), expected, 1e-12)
        check_ranking(model.solve(xo.MaxProduct()), model.variables, model.joint, 3)
        assert model.joint[tuple(post.sample(model.variables, 20).T)].all()


def test_large_cliques_are_visited_in_blocks(compile_sweeps):
    compile_sweeps()
    rng, g = np.random.default_rng(0), xo.Graph()
    sizes = [3, 2, 5, 2, 3, 4, 2, 7, 2, 3]
    v = [g.variable(i, states=size) for i, size in enumerate(sizes)]
    operands = []
    for scope in [[0, 2, 3, 4, 5, 6, 7, 8], [9, 1, 2, 3, 4, 5, 6, 7], [9, 8], [2, 3], [7], [0, 9]]:
        table = rng.random([sizes[i] for i in scope]) ** 8
        g.factor([v[i] for i in scope], table := table * (table > 1e-6))
        operands += [table, scope]
    joint = np.einsum(*operands, range(10))
    for schedule in SCHEDULES:
        post = xo.solve(g, schedule=schedule)
        for asked in [[0], [3], [9], [7, 2], [1, 0]]:
            expected = np.einsum(joint, range(10), asked) / joint.sum()
            np.testing.assert_allclose(post.marginal(*asked), expected, 1e-11)
        draws = post.sample([v[1], v[0]], 5000, rng=0)
        seen = np.histogram2d(*draws.T, [np.arange(3), np.arange(4)])[0] / 5000
        np.testing.assert_allclose(seen, expected, atol=0.025)
    check_ranking(xo.solve(g, xo.MaxProduct()), v, joint, 30)


class Plain:
    """A kernel's four methods, without its compiled sweeps."""

    def __init__(self, kernel):
        for method in ("message", "merge", "split", "extend"):
            setattr(self, method, getattr(kernel, method, None))


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_sweeps_equal_the_four_methods(seeds, schedule):
    for model in map(Model, seeds[:5]):
        for kernel, name in [(xo.SumProduct(), "log_likelihood"), (xo.MaxProduct(), "log_value")]:
            plain, post = (model.solve(k, schedule=schedule) for k in (Plain(kernel), kernel))
            assert plain.total.values == pytest.approx(getattr(post, name), abs=1e-12)
            for v in model.variables:
                expected = np.exp(plain.belief(v).values - plain.total.values)
                np.testing.assert_allclose(post.marginal(v), expected, 1e-11)
        plain, post = (model.solve(k, schedule="two-pass") for k in (Plain(WEIGHING), WEIGHING))
        assert plain.total.values == pytest.approx(post.total)
        for v in model.variables:
            np.testing.assert_allclose(post.marginal(v), plain.belief(v).values, 1e-12)


def test_contradictions_name_factors_that_conflict(interpreted):
    models = [Model(seed, feasible=False) for seed in range(120)]
    impossible = [model for model in models if not model.joint.any()]
    assert len(impossible) > 15
    for model in impossible:
        for kernel in (xo.SumProduct(), xo.MaxProduct()):
            with pytest.raises(xo.Contradiction) as caught:
                model.solve(kernel)
            tables = {**model.factors, "evidence": model.allowed}
            assert not math.prod(tables[name] for name in caught.value.observations).any()


def test_aggregated_graphs_give_the_same_answers(interpreted):
    for model in (Model(seed, count=6) for seed in range(10)):
        v = model.variables
        model.g = xo.aggregate(model.g, x=[[v[0], v[3]], [v[1], v[2], v[5]]])
        post = xo.solve(model.g, evidence=model.evidence)
        for asked in model.questions():
            expected = model.expected(asked) / model.joint.sum()
            np.testing.assert_allclose(model.ask(post, asked), expected, 1e-12)
        best = xo.solve(model.g, xo.MaxProduct(over=v[:2]), evidence=model.evidence)
        assert best.log_value == pytest.approx(math.log(model.expected([0, 1]).max()))


@pytest.mark.slow
def test_on_a_cluster(interpreted, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(parts, "_SHORTEST", 200.0)
    options = {"n_workers": 2, "processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    options |= {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        model = Model(3, count=7)
        post, best = model.solve(client=client), model.solve(xo.MaxProduct(), client=client)
        weighed = model.solve(WEIGHING, client=client)
        for asked in model.questions()[-4:]:
            expected = model.expected(asked)
            np.testing.assert_allclose(model.ask(post, asked), expected / expected.sum(), 1e-12)
            np.testing.assert_allclose(model.ask(weighed, asked), expected, 1e-12)
        check_ranking(best, model.variables, model.joint, 3)
        assert model.joint[tuple(post.sample(model.variables, 20).T)].all()


@pytest.mark.parametrize("on_chain", [False, True])
def test_tables_of_any_range(seeds, on_chain, monkeypatch):
    """Whether or not the scaled sums hand over to logarithms, the answer is that of logarithms."""
    monkeypatch.setattr(table_cost, "_COLUMNS_PER_ARRAY", 0 if on_chain else 1000)
    for seed in seeds:
        rng, g, joint = np.random.default_rng(seed), xo.Graph(), np.zeros((2,) * 7)
        x, grid = g.variable("x", 7, states=2), np.indices(joint.shape, sparse=True)
        links = [(t, t + 1) if on_chain else rng.integers(7, size=2) for t in range(6)]
        for scope in [*links, *rng.integers(7, size=(9, 1))]:
            logs = rng.integers(-3, 3, (2,) * len(scope)) * rng.choice(
                [0.3, 50, 60 + 20 * (seed % 6)]
            )
            logs.reshape(-1)[1:][rng.random(logs.size - 1) < 0.1] = -math.inf
            if rng.random() < 0.5:
                g.factor([x[v] for v in scope], logs, log=True)
            else:
                g.factor([x[v] for v in scope], np.exp(logs))
            joint = joint + logs[tuple(grid[v] for v in scope)]
        post, total = xo.solve(g), logsumexp(joint)
        assert post.log_likelihood == pytest.approx(total, abs=1e-10)
        expected = [np.einsum(np.exp(joint - total), range(7), [v]) for v in range(7)]
        np.testing.assert_allclose(post.marginal(x), expected, 1e-10, 1e-28)
