"""A cluster that closes, restarts or grows."""

import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_allclose

import xograph as xo
from tests.graphs import field
from xograph.algorithms.scheduling import stranding
from xograph.algorithms.scheduling.capacity import capacity_of

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.usefixtures("interpreted")


def local(processes=False):
    return distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=processes,
        memory_limit=4e9,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=50,
    )


def assert_lost(post, words):
    with pytest.raises(xo.ModelError, match=words):
        post.var("x")
    assert_allclose(pickle.loads(pickle.dumps(post)).var("x"), xo.solve(field(6)).var("x"))


def test_a_closed_client_says_so_and_its_posterior_still_pickles():
    with local() as cluster:
        with distributed.Client(cluster, set_as_default=False) as client:
            post = xo.solve(field(6), client=client)
        assert_lost(post, "client is closed")
        with pytest.raises(xo.ModelError, match="client is closed"):
            xo.solve(field(6), client=client)


@pytest.mark.slow
def test_a_restart_says_so():
    with local(True) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        post = xo.solve(field(6), client=client)
        client.restart()
        assert_lost(post, "restarted")
        assert xo.solve(field(6), client=client).var("x").all()


@pytest.mark.slow
@pytest.mark.parametrize(("event", "words"), [("restart", "restarted"), ("close", "is closed")])
def test_in_the_middle_of_a_pass(event, words):

    class Slow:
        def message(self, node):
            time.sleep(0.2)

        def merge(self, *messages):
            return None, None

        split = extend = merge

    with (
        ThreadPoolExecutor(1) as pool,
        local(True) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        solving = pool.submit(xo.solve, field(6), Slow(), client=client)
        while not cluster.scheduler.tasks and not solving.done():
            time.sleep(0.05)
        time.sleep(0.5)
        getattr(client, event)()
        with pytest.raises(xo.ModelError, match=words):
            solving.result(30)


def lose_the_workers(cluster):
    cluster.scale(0)
    deadline = time.monotonic() + 20
    while cluster.scheduler.workers or cluster.workers:
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.slow
@pytest.mark.parametrize("when", ["before the query", "during the query", "by adapting"])
def test_workers_that_are_all_replaced(when, monkeypatch):
    monkeypatch.setattr(stranding, "_INTERVAL", 0.05)
    with (
        ThreadPoolExecutor(1) as pool,
        local() as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        post = xo.solve(field(6), client=client)
        lose_the_workers(cluster)
        if when == "before the query":
            cluster.scale(1)
            client.wait_for_workers(1, timeout=20)
        elif when == "by adapting":
            monkeypatch.setattr(stranding, "_PATIENCE", 0.0)
            cluster.adapt(minimum=0, maximum=1, interval="300ms", wait_count=100)
        asking = pool.submit(post.var, "x")
        if when == "during the query":
            time.sleep(0.3)
            cluster.scale(1)
        assert_allclose(asking.result(30), xo.solve(field(6)).var("x"))


@pytest.mark.slow
@pytest.mark.parametrize("refusing", [False, True])
def test_it_says_so_if_no_worker_takes_over_and_can_be_asked_again(refusing, monkeypatch):
    monkeypatch.setattr(stranding, "_INTERVAL", 0.05)
    with (
        ThreadPoolExecutor(1) as pool,
        local() as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        post = xo.solve(field(6), client=client)
        lose_the_workers(cluster)
        with monkeypatch.context() as patch:
            patch.setattr(stranding, "_PATIENCE", 0.2)
            if refusing:
                patch.setattr(client, "run_on_scheduler", lambda _: 1 / 0)
                cluster.scale(1)
            with pytest.raises(xo.ModelError, match="have all gone"):
                pool.submit(post.var, "x").result(30)
        cluster.scale(1)
        assert_allclose(pool.submit(post.var, "x").result(30), xo.solve(field(6)).var("x"))


def test_an_adaptive_cluster_is_judged_by_what_it_may_grow_to():
    with local() as cluster, distributed.Client(cluster, set_as_default=False) as client:
        assert capacity_of(client) == (1, 4e9, 4e9)
        adaptive = cluster.adapt(minimum=1, maximum=5, interval="1h")
        assert capacity_of(client) == (5, 4e9, 2e10)
        adaptive.stop()
        assert capacity_of(client) == (1, 4e9, 4e9)
        cluster.adapt(minimum=1, interval="1h")
        assert capacity_of(client)[1:] == (4e9, float("inf"))
