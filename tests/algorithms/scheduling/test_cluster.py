"""The same solves on a Dask cluster on this machine."""

import gc
import os
import pickle
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xograph as xo
from tests.graphs import awkward_field, chain, field
from xograph.algorithms.scheduling import cluster, parts

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.usefixtures("compiled")


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=50,
            env={"XOGRAPH_COMPILE": "always"},
        ) as local,
        distributed.Client(local, set_as_default=False) as connected,
    ):
        yield connected


def tree_graph(count):
    g, rng = xo.Graph(), np.random.default_rng(0)
    x = g.variable("x", shape=count)
    g.observe(x[1:] - x[np.arange(count - 1) // 3], 0, std=1)
    g.observe(x, rng.standard_normal(count), std=1)
    return g


def tables(shape, states):
    g, rng = xo.Graph(), np.random.default_rng(0)
    s = g.variable("s", shape=shape, states=states)
    g.factor([s], rng.random((*s.shape, states)))
    g.factor([s[1:], s[:-1]], rng.random((states, states)))
    if s.ndim == 2:
        g.factor([s[:, 1:], s[:, :-1]], rng.random((states, states)))
    return g


def table_tree():
    g, rng = xo.Graph(), np.random.default_rng(0)
    s = g.variable("s", shape=50_000, states=3)
    g.factor([s[1:], s[np.arange(49_999) // 2]], rng.random((49_999, 3, 3)))
    return g


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def tasks(client):
    return len(client.cluster.scheduler.tasks)


@pytest.mark.parametrize(
    ("declare", "schedule"),
    [
        (lambda: field(200), "rts"),
        (lambda: tree_graph(60_000), "rts"),
        (lambda: chain(30_000, 3), "rts"),
        (lambda: chain(15_000, 2), "two-pass"),
    ],
)
def test_gaussian_answers_equal_the_local_ones(client, declare, schedule):
    g = declare()
    flat = g["x"].ravel()

    def answers(post):
        spanning = [post.var(flat[0] - flat[-1]), post.log_likelihood]
        return np.hstack([post.mean(flat), post.var(flat), spanning, *post.sample(flat[:9], 2, 1)])

    expected = answers(xo.solve(g, schedule=schedule))
    there = xo.solve(g, schedule=schedule, client=client)
    assert sum(bool(held) for held in client.has_what().values()) == 2
    assert np.array_equal(answers(there), expected)


@pytest.mark.parametrize("schedule", ["rts", "two-pass"])
@pytest.mark.parametrize("method", ["QR", "double-double QR", "double-double QR, reweighted"])
def test_every_method_takes_wide_exact_and_free_rows_there(client, start_at, method, schedule):
    g = awkward_field(48)
    g.observe(np.diff(g.variable("free", 2000)), 1, std=1)
    start_at(method)
    here, there = (xo.solve(g, schedule=schedule, client=c) for c in (None, client))
    assert there.diagnostics == here.diagnostics and here.diagnostics.method.endswith(method)
    for e in g["x"], np.diff(g["free"]):
        assert np.array_equal([there.mean(e), there.var(e)], [here.mean(e), here.var(e)])
    assert not there.estimable("free").any()


@pytest.mark.parametrize(
    "declare", [lambda: tables((40, 12), 2), lambda: tables(10**5, 4), table_tree]
)
def test_discrete_answers_equal_the_local_ones(client, declare):
    g = declare()
    here = xo.solve(g)
    marginals, there = here.marginal("s"), xo.solve(g, client=client)
    assert_allclose(there.log_likelihood, here.log_likelihood, 1e-13)
    assert_allclose(there.marginal("s"), marginals, 1e-12)
    best = [xo.solve(g, xo.MaxProduct(), client=c).assignment("s") for c in (None, client)]
    assert np.array_equal(*best)


def test_a_users_semiring(client):
    g, kernel = (
        tables(30_000, 3),
        xo.Semiring(lambda a, b: min(a, b), lambda a, b: a + b, np.inf, 0),
    )
    assert_allclose(xo.solve(g, kernel, client=client).total, xo.solve(g, kernel).total, 1e-13)


@pytest.mark.parametrize("phase", ["_eliminate", "_step_down"])
def test_a_worker_that_dies_in_mid_pass_costs_only_time(client, monkeypatch, tmp_path, phase):
    real, calls, marker = getattr(cluster, phase), iter(range(10**6)), tmp_path / "died"
    submit = cluster.ClusterWorkers._submit

    def dying(*arguments):
        if not marker.exists():
            marker.touch()
            os._exit(1)
        return real(*arguments)

    def sabotaged(self, home, function, *arguments):
        doomed = function is real and next(calls) == 3
        return submit(self, home, dying if doomed else function, *arguments)

    monkeypatch.setattr(cluster.ClusterWorkers, "_submit", sabotaged)
    g = field(200)
    there, here = xo.solve(g, client=client), xo.solve(g)
    assert np.array_equal(there.var("x"), here.var("x"))
    assert np.array_equal(there.mean("x"), here.mean("x"))
    assert marker.exists()
    client.wait_for_workers(2, 60)


def test_a_contradiction_on_a_worker_arrives_as_itself(client):
    class Refusing:
        def message(self, node):
            raise xo.Contradiction(f"refused in process {os.getpid()}", [node.name])

        def merge(self, messages):
            return None

        split = extend = merge

    with pytest.raises(xo.Contradiction, match="refused") as raised:
        xo.solve(field(3), Refusing(), client=client)
    assert raised.value.observations and str(os.getpid()) not in str(raised.value)
    g = field(200)
    g.constrain(g["x"][0, 0], [1, 2], name="both")
    for where in (None, client):
        with pytest.raises(xo.Contradiction, match="both"):
            xo.solve(g, client=where)


def test_nothing_stays_once_the_posterior_is_dropped(client):
    gc.collect()
    wait_until(lambda: tasks(client) == 0)
    g = field(200)
    post = xo.solve(g, client=client)
    variances, standalone = post.var("x"), pickle.dumps(post)
    assert tasks(client) > 0
    del post
    wait_until(lambda: tasks(client) == 0)
    assert pickle.loads(standalone).cov(g["x"][0, :2])[0, 0] == pytest.approx(variances[0, 0])


def test_a_worker_gets_only_its_own_rows(monkeypatch):
    monkeypatch.setattr(parts, "_SHORTEST", 1.0)
    factor = xo.solve(field(200))._solver.checked.factor
    loads, system = [factor.load(i) for i in range(len(factor.run.parts))], factor.equations.system
    assert sum(len(given.rows.rhs) for given in loads) == len(system.rhs)
    whole = len(pickle.dumps((system, factor.run.parts)))
    assert max(len(pickle.dumps(given)) for given in loads) < whole / 10
