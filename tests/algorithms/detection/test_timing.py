"""Which size of a failure enters which row, when it strikes both the dynamics and the readings."""

import warnings

import numpy as np
import pytest

import xograph as xo
from xograph.algorithms.detection import Failure, scan

pytestmark = pytest.mark.usefixtures("interpreted")
GUST, BIAS = np.array([-1, 0.5, 0]), np.array([0, 0, 1.0])


def simulate(steps, lag=0):
    """`x[t+1] = 0.7 x[t] + n[t + lag] + w`, and two gauges, of which the first feels `n[t] / 2`."""
    rng = np.random.default_rng(5)
    n, x = 20 * rng.normal(size=steps + 1), np.zeros(steps + 1)
    for t in range(steps):
        x[t + 1] = 0.7 * x[t] + n[t + lag] + rng.normal()
    return np.c_[np.zeros(steps), x[:-1] + n[:-1] / 2, x[:-1]] + [0, 1, 1] * rng.normal(
        size=(steps, 3)
    )


def stacked(z, layout):
    """The graph, and what turns the signature of one step into a failure."""
    g = xo.Graph()
    x = g.variable("x", len(z) + 1)
    rows = xo.stack([x[1:] - 0.7 * x[:-1], x[:-1], x[:-1]], axis=-1)
    if layout == "one by one":
        for t in range(len(z)):
            g.observe(rows[t], z[t], std=1, name=t)
        return g, lambda signature: Failure(dict.fromkeys(range(len(z)), signature))
    if layout == "time last":
        g.observe(rows.T, z.T, std=1, name="all")
        return g, lambda signature: Failure({"all": signature[:, None]})
    g.observe(rows, z, cov=np.eye(3), name="all")
    return g, lambda signature: Failure({"all": signature})


@pytest.mark.parametrize("layout", ["time first", "time last", "one by one"])
@pytest.mark.parametrize(("sought", "nuisance"), [(BIAS, GUST), (GUST, BIAS)])
def test_the_ratios_are_those_of_dense_fits(layout, sought, nuisance):
    steps, z = 6, simulate(6)
    g, failure = stacked(z, layout)
    found = scan(g, failure(sought), window=3, nuisances={"n": failure(nuisance)})
    now, following = np.eye(steps, steps + 1), np.eye(steps, steps + 1, 1)
    states = np.stack([following - 0.7 * now, now, now], axis=1).reshape(3 * steps, -1)
    healthy = np.c_[states, np.kron(np.eye(steps), nuisance[:, None])]

    def misfit(design):
        return np.sum((z.ravel() - design @ np.linalg.lstsq(design, z.ravel())[0]) ** 2)

    effect = np.kron(np.arange(steps) >= steps - 2, sought)
    expected = misfit(healthy) - misfit(np.c_[healthy, effect])
    assert found.statistic[steps, 2] == pytest.approx(expected)


def test_healthy_data_raise_no_alarm():
    g, failure = stacked(simulate(30), "time first")
    options = {"window": 3, "level": 1e-4, "nuisances": {"gust": failure(GUST)}}
    assert not scan(g, failure(BIAS), **options).alarms.any()


def test_separate_observations_warn_if_the_other_timing_fits():
    def alarms(lag):
        g = xo.Graph()
        xo.models.state_space(g, "x", simulate(30, lag)[:, 1:], A=0.7, C=[[1], [1]], Q=1, R=1)
        gust = Failure({"x.dynamics": -1, "x.readings": GUST[1:]})
        bias = Failure({"x.readings": BIAS[1:]})
        return scan(g, bias, window=3, level=1e-4, nuisances={"gust": gust}).alarms

    with warnings.catch_warnings(action="error"):
        assert not alarms(lag=1).any()
    with pytest.warns(UserWarning, match="'gust'.*stack the dynamics"):
        alarms(lag=0)
