"""Both kernels on a Dask cluster on this machine."""

import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xograph as xo
from tests.histories import random_model

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.usefixtures("interpreted")


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=50,
            env={"XOGRAPH_COMPILE": "never"},
        ) as local,
        distributed.Client(local, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture(scope="module")
def model():
    """A tree, large enough to be cut into several parts."""
    return random_model(1, steps=24)


def test_the_best_history(client, model):
    here, there = xo.solve(model.g), xo.solve(model.g, client=client)
    assert len(there._upward.run.parts) > 2
    assert there.optimal and there.log_value == pytest.approx(here.log_value)
    assert_array_equal(there.assignment(model.m), here.assignment(model.m))
    assert_array_equal(there.histories(model.m, -1).states, here.histories(model.m, -1).states)
    assert_allclose(there.mean(model.x), here.mean(model.x))


@pytest.mark.parametrize("schedule", ["rts", "two-pass"])
def test_the_sum_over_histories(client, model, schedule):
    options = {"kernel": xo.GaussianSum(cap=4), "schedule": schedule, "evidence": {model.m[3]: 0}}
    here, there = xo.solve(model.g, **options), xo.solve(model.g, client=client, **options)
    assert there.log_likelihood == pytest.approx(here.log_likelihood)
    assert_allclose(there.marginal(model.m), here.marginal(model.m))
    assert_allclose(there.var(model.x), here.var(model.x))


def test_a_refusal_comes_back_from_a_worker_whole(client, model):
    with pytest.raises(xo.TooLarge, match=r"GaussianSum\(cap=") as caught:
        xo.solve(model.g, xo.GaussianSum(), client=client, max_memory=1e6)
    assert caught.value.needed > caught.value.limit == 1e6
