import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import xograph as xo
from xograph.algorithms import detection
from xograph.algorithms.algebra import Linear

pytestmark = pytest.mark.usefixtures("interpreted")


def test_a_bad_reading_and_a_critical_one():
    g = xo.Graph()
    a, b = g.variable("a"), g.variable("b")
    g.observe(a, [1, 1, 10], std=1, name="gauge")
    g.observe(b - a, 2, std=1, name="link")
    assert detection.chi2_test(g)[:3] == (pytest.approx(54), 2, pytest.approx(np.exp(-27)))
    residuals = detection.normalized_residuals(g)
    assert_allclose(residuals["gauge"] ** 2, [13.5, 13.5, 54])
    assert np.isnan(residuals["link"])
    assert detection.critical_readings(g) == [("link", ())]
    removed, graph, post = pickle.loads(pickle.dumps(detection.remove_bad_readings(g)))
    assert removed == [("gauge", (2,), pytest.approx(9), pytest.approx(1.5**0.5), [])]
    assert_allclose([post.mean(a), xo.solve(graph).mean(b), xo.solve(g).mean(a)], [1, 3, 4])
    assert not detection.remove_bad_readings(g, "link").removed


def test_two_readings_that_only_check_each_other_are_rivals():
    g = xo.Graph()
    a = g.variable("a")
    g.observe(a, 0, std=1, name="one"), g.observe(a, 50, std=1, name="other")
    (bad,) = detection.remove_bad_readings(g).removed
    assert {bad.name, *(rival.name for rival in bad.rivals)} == {"one", "other"}


def test_with_correlated_noise_the_culprit_need_not_have_the_largest_residual():
    g = xo.Graph()
    a = g.variable("a", dim=3)
    g.constrain(a)
    g.observe(a, [2.5, 2.4, 0], cov=0.99 + 0.01 * np.eye(3), name="gauge")
    assert [bad.at for bad in detection.remove_bad_readings(g).removed] == [(2,)]


def test_the_level_and_the_power_hold_in_simulation():
    rng, trials = np.random.default_rng(0), 4000
    H, error = rng.normal(size=(7, 3)), np.array([3.5, 0, 0, 0, 0, 0, 0])
    g = xo.Graph()
    g.observe(H @ g.variable("x", dim=3), 0, std=1, name="z")
    test, post = detection.chi2_test(g, level=0.1), xo.solve(g)
    checks = detection.parity_checks(g, "z").canonical().innovations.E["z"]
    noise = rng.normal(size=(trials, 7)) + H @ [5, -3, 2]
    assert_allclose(np.sum((checks @ noise[0]) ** 2), post.with_readings({"z": noise[0]}).chi2)
    for shift in (0 * error, error):
        rate = (np.square((noise + shift) @ checks.T).sum(axis=1) > test.threshold).mean()
        expected = test.power(post.with_readings({"z": shift}).chi2)
        assert rate == pytest.approx(expected, abs=3 * np.sqrt(expected * (1 - expected) / trials))
    assert test.power(0) == pytest.approx(0.1) and 0.3 < expected < 0.9


def test_good_readings_are_removed_no_more_often_than_the_level():
    g, rng = xo.Graph(), np.random.default_rng(1)
    a = g.variable("a")
    g.constrain(a), g.observe(a, np.zeros(5), std=1, name="z")
    post = xo.solve(g)
    for z in rng.normal(size=(12, 5)) * 1.3:
        bound = 2.0173  # 5 independent normal scores all stay within this with chance 0.8
        removed = detection.remove_bad_readings(post.with_readings({"z": z}), level=0.2).removed
        assert bool(removed) == (np.abs(z).max() > bound)


def test_parity_checks_see_no_state_and_use_the_other_observations():
    g = xo.Graph()
    x = g.variable("x", shape=4)
    g.constrain(x[1:] - 2 * x[:-1], 1)
    g.observe(x, [0, np.nan, 0, 0], std=[0, 0, 0, 1], name="gauge")
    checks = detection.parity_checks(g, "gauge")
    healthy = np.array([5, np.nan, 23, 47.5])
    assert_allclose(checks.parity({"gauge": healthy}), [0], atol=1e-12)
    assert_allclose(checks.innovations({"gauge": healthy}), [0.5])
    assert not detection.chi2_test(checks.given({"gauge": healthy})).alarm
    assert detection.chi2_test(checks.given({"gauge": [5, np.nan, 23.001, 47]})).p_value == 0


def test_a_filter_can_test_one_update():
    f = xo.Filter()
    a = f.variable("a")
    f.observe(a, [-30, 30], std=1)
    trial = f.copy()
    trial.observe(a, 3, std=1)
    assert detection.chi2_test(trial, since=f)[:2] == (pytest.approx(6), 1)
    assert detection.chi2_test(f, since=f) == (0, 0, 1, 0, False)
    with pytest.raises(xo.ModelError, match="earlier"):
        detection.chi2_test(f, since=trial)


def test_bad_input_is_named():
    g, discrete = xo.Graph(), xo.Graph()
    g.observe(g.variable("a"), 1, std=1, name="gauge")
    discrete.variable("mode", states=2)
    for call in [
        lambda: detection.chi2_test([1, 2]),
        lambda: detection.chi2_test(g, level=0),
        lambda: detection.chi2_test(Linear({"x": 1}, "y", std=1)),
        lambda: detection.chi2_test(g).power(-1),
        lambda: detection.critical_readings(discrete),
        lambda: detection.normalized_residuals(xo.Filter()),
        lambda: detection.remove_bad_readings(g, "gage"),
        lambda: detection.parity_checks(g),
        lambda: detection.parity_checks(g, "gage"),
    ]:
        with pytest.raises(xo.ModelError):
            call()
    assert detection.remove_bad_readings(xo.Graph()).removed == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_three_corrupted_meters_on_the_pegase_grid(data, seed, compiled):
    """Every flow and injection is metered, and buses with no injection balance exactly."""
    branches, buses = (
        np.genfromtxt(data / f"networks/power/pegase1354_{part}.csv", delimiter=",", names=True)
        for part in ("branches", "buses")
    )
    ends = sparse.eye_array(len(buses), format="csr")
    across = ends[branches["from_bus"].astype(int)] - ends[branches["to_bus"].astype(int)]
    impedance, empty = branches["reactance"] * branches["tap"], buses["zero_injection"] == 1
    g, rng, std = xo.Graph(), np.random.default_rng(seed), 0.01
    angle = g.variable("angle", shape=len(buses))
    flow = (across @ angle - branches["shift"]) / impedance
    injection = across.T @ flow
    truth = np.append(
        (across @ buses["angle"] - branches["shift"]) / impedance, buses["injection"][~empty]
    )
    z, wrong = truth + std * rng.normal(size=len(truth)), rng.choice(len(truth), 3, replace=False)
    z[wrong] += 20 * std * rng.choice([-1, 1], 3)
    g.constrain(angle[buses["slack"] == 1])
    g.constrain(injection[empty])
    g.observe(flow, z[: len(branches)], std=std, name="flow")
    g.observe(injection[~empty], z[len(branches) :], std=std, name="injection")
    cleaned = detection.remove_bad_readings(g)
    named = [bad.at[0] + len(branches) * (bad.name == "injection") for bad in cleaned.removed]
    assert sorted(named) == sorted(wrong)
    assert not detection.chi2_test(cleaned.posterior).alarm
