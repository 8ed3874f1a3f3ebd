import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xograph as xo
from xograph.algorithms.detection import Failure, isolate, scan

pytestmark = pytest.mark.usefixtures("interpreted")
A = np.array([[0.9, 0.5], [-0.2, 0.7]])
C = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])
PUSH = np.array([0.0, 1.0])
ACTUATOR, SENSOR = Failure({"dynamics": -PUSH}), Failure({"gauge": [1, 0, 0]})


def simulate(steps, rng, push=0.0, bias=0.0, std=(0.3, 1.0)):
    x, drive = np.zeros((steps, 2)), std[0] * rng.normal(size=(steps, 2))
    drive += np.multiply.outer(push, PUSH)
    for t in range(1, steps):
        x[t] = A @ x[t - 1] + drive[t]
    return x @ C.T + std[1] * rng.normal(size=(steps, 3)) + np.multiply.outer(bias, [1, 0, 0])


def plant(y, std=(0.3, 1.0)):
    g = xo.Graph()
    x = g.variable("x", shape=len(y), dim=2)
    g.observe(x[1:] - A @ x[:-1], 0, std=std[0], name="dynamics")
    g.observe(C @ x, y, std=std[1], name="gauge")
    return g


def least_squares(y, pushes, biases):
    """The least χ², rank and coefficients, with extra unknowns that push or bias by step."""
    steps = len(y)
    moves = np.kron(np.eye(steps)[1:], np.eye(2)) - np.kron(np.eye(steps)[:-1], A)
    top = [moves, -np.kron(pushes[1:], PUSH[:, None]), np.zeros((len(moves), biases.shape[1]))]
    bottom = [np.kron(np.eye(steps), C), np.zeros((y.size, pushes.shape[1]))]
    design = np.vstack([np.hstack(top) / 0.3, np.hstack([*bottom, np.kron(biases, np.eye(3, 1))])])
    z = np.append(np.zeros(len(moves)), y)
    design, z = design[~np.isnan(z)], z[~np.isnan(z)]
    solution, _, rank, _ = np.linalg.lstsq(design, z)
    return np.sum((z - design @ solution) ** 2), rank, solution[2 * steps :]


@pytest.mark.parametrize("profile", ["step", "pulse", "ramp", "free"])
@pytest.mark.parametrize("nuisance", [False, True])
def test_each_ratio_is_the_difference_of_two_dense_fits(profile, nuisance):
    y = simulate(7, np.random.default_rng(0), push=np.arange(7) >= 3)
    y[4], y[2, 1] = np.nan, np.nan
    failure = Failure(ACTUATOR.signature, profile=profile)
    found = scan(plant(y), failure, window=4, nuisances={"bias": SENSOR} if nuisance else None)
    for t, age in np.ndindex(7, 4):
        since, biases = np.arange(t + 1)[:, None] - (t - age), np.eye(t + 1, nuisance * (t + 1))
        pushes = {"step": since >= 0, "pulse": since == 0, "ramp": (since + 1).clip(0)}.get(
            profile, since == np.arange(age + 1)
        )
        healthy, rank, _ = least_squares(y[: t + 1], pushes[:, :0], biases)
        failed, more, sizes = least_squares(y[: t + 1], pushes, biases)
        if age > t or more == rank:
            assert np.isnan(found.statistic[t, age]) and np.isnan(found.power(1)[t, age])
            continue
        assert found.statistic[t, age] == pytest.approx(healthy - failed, abs=1e-9)
        assert found.dof[t, age] == more - rank
        if profile != "free":
            assert found.size[t, age] == pytest.approx(sizes[0])
            assert (sizes[0] / found.std[t, age]) ** 2 == pytest.approx(healthy - failed)


@pytest.mark.parametrize("profile", ["step", "pulse", "free"])
def test_the_false_alarm_rate_is_the_level(profile, compiled):
    """Alarms come in runs of about a window, which widens the spread of their rate to some 6%."""
    g = plant(simulate(30_000, np.random.default_rng(1)))
    found = scan(g, Failure(ACTUATOR.signature, profile=profile), window=8, level=0.05)
    assert found.alarms.mean() == pytest.approx(0.05, rel=0.12)
    assert (found.p_value[8:, 5] < 0.05).mean() == pytest.approx(0.05, rel=0.12)


def test_the_power_is_the_noncentral_chi2(compiled):
    """The plant forgets each burst long before the next, so the bursts are separate trials."""
    trials, period, size = 1000, 40, 0.5
    push = size * np.tile(np.arange(period) >= period - 5, trials)
    found = scan(plant(simulate(len(push), np.random.default_rng(2), push)), ACTUATOR, window=8)
    at = (slice(period - 1, None, period), 4)
    statistic, threshold, power = found.statistic[at], found.threshold[at], found.power(size)[at]
    law = stats.ncx2(1, (size / found.std[at][-1]) ** 2)
    assert 0.2 < power[-1] < 0.8 and power[-1] == pytest.approx(law.sf(threshold[-1]))
    assert (statistic > threshold).mean() == pytest.approx(power.mean(), abs=0.045)
    assert stats.kstest(statistic, law.cdf).pvalue > 0.01


@pytest.mark.parametrize("guilty", ["actuator", "sensor"])
def test_only_the_guilty_failure_alarms(guilty):
    burst = 30.0 * (np.arange(16) >= 10)
    y = simulate(16, np.random.default_rng(3), **{{"actuator": "push"}.get(guilty, "bias"): burst})
    failures = {"actuator": ACTUATOR, "sensor": SENSOR}
    scans = pickle.loads(pickle.dumps(isolate(plant(y), failures, window=6, level=1e-4)))
    assert [name for name in scans if scans[name].alarms.any()] == [guilty]
    found = scans[guilty].finding(-1)
    assert (found.step, found.onset, found.alarm) == (15, 10, True)
    assert found.size == pytest.approx(30, abs=3 * found.std)
    assert "onset 10" in repr(scans[guilty])
    innocent = failures["sensor" if guilty == "actuator" else "actuator"]
    assert scan(plant(y), innocent, window=6).alarms.any()  # as it must, without rejection


@pytest.mark.parametrize("profile", ["step", "free"])
def test_parity_checks_decide_for_certain(profile):
    y = simulate(10, np.random.default_rng(4), bias=1e-3 * (np.arange(10) >= 5), std=(0.3, 0))
    failure = Failure(SENSOR.signature, profile=profile)
    found = scan(plant(y, std=(0.3, 0)), failure, window=3)
    assert_array_equal(found.alarms[:8], np.arange(8) >= 5)
    assert_array_equal(found.statistic[7], [0, 0, np.inf])
    assert found.finding(7)[:2] == (7, 5)
    assert (found.power(1e-9)[7] == 1).all() and not found.power(0)[7].any()
    if profile == "step":
        assert found.finding(7)[2:4] == (pytest.approx(1e-3), 0)
    healthy = simulate(10, np.random.default_rng(4), std=(0.3, 0))
    assert scan(plant(healthy, std=(0.3, 0)), failure).contradicted_at is None
    healthy[6, 1] += 1
    assert scan(plant(healthy, std=(0.3, 0)), ACTUATOR).contradicted_at == 6


def test_it_says_what_cannot_be_detected_or_told_apart():
    g = xo.Graph()
    x = g.variable("x", shape=6, dim=2)
    g.observe(x[0], 0, std=1)
    g.observe(x[1:] - 0.5 * x[:-1], 0, std=1, name="dynamics")
    g.observe(x[:, [0, 0]], 0, std=1, name="gauge")
    with pytest.warns(xo.UnestimableWarning, match="cannot be detected"):
        unseen = scan(g, Failure({"dynamics": [0, 1]}), nuisances={"b": Failure({"gauge": 1})})
    assert not unseen.detectable.any() and not unseen.alarms.any() and not unseen.hidden_by
    assert unseen.finding() is None and "cannot be detected" in repr(unseen)
    failures = {"push": Failure({"dynamics": [1, 0]}), "both": Failure({"gauge": 1})}
    with pytest.warns(xo.UnestimableWarning, match="cannot be told from"):
        scans = isolate(g, {**failures, "first": Failure({"gauge": [1, 0]})})
    assert [found.hidden_by for found in scans.values()] == [["both"], ["push"], []]
    assert "except at 1 of its 6 onsets" in scans["both"].verdict
    each = {k: Failure({"gauge": np.eye(2)[k]}) for k in range(2)}
    with pytest.warns(xo.UnestimableWarning, match="a mixture of 0, 1"):
        scan(g, failures["push"], nuisances=each)


def test_a_growing_failure_is_dated_before_its_highest_score():
    g = xo.Graph()
    x = g.variable("x", shape=14)
    g.constrain(x)
    g.observe(x, [0] * 5 + [5, 5, 5, 5, 5, 5, 6, 0, 0], std=1, name="gauge")
    found = scan(g, Failure({"gauge": 1}), window=6)
    assert np.nanargmax(found.statistic) == 11 * 6 + 5  # onset 6
    assert found.finding()[:3] == (10, 5, pytest.approx(5))


def test_a_bias_from_the_start_hides_in_an_unknown_level():
    g = xo.Graph()
    x = g.variable("x", shape=5)
    g.observe(x[1:] - x[:-1], 0, std=0.7)
    g.observe(x, [1, 2, 3, 4, 5], std=0.3, name="gauge")
    assert_array_equal(scan(g, Failure({"gauge": 1})).detectable, [0, 1, 1, 1, 1])


@pytest.mark.parametrize("wander", [0, 38.3])
def test_the_nile_fell_in_1899(data, wander, compiled):
    nile = np.genfromtxt(data / "series/nile.csv", delimiter=",", names=True)
    g = xo.Graph()
    level = g.variable("level", shape=100)
    g.observe(level[1:] - level[:-1], 0, std=wander, name="change")
    g.observe(level, nile["volume"], std=122.9)
    found = scan(g, Failure({"change": -1}, profile="pulse"), window=100, level=0.05).finding()
    assert nile["year"][found.onset] == 1899 and found.alarm
    if not wander:
        before, after = nile["volume"][:28], nile["volume"][28 : found.step + 1]
        assert_allclose(found.size, after.mean() - before.mean())


MISTAKES = {
    "dict by observation": lambda g: Failure([1, 0]),
    "Did you mean 'step'": lambda g: Failure({"gauge": 1}, profile="stepp"),
    "finite": lambda g: Failure({"gauge": np.nan}),
    "Did you mean 'gauge'": lambda g: scan(g, Failure({"gage": 1})),
    "does not fit": lambda g: scan(g, Failure({"gauge": [1, 0]})),
    "Failure is needed": lambda g: scan(g, {"gauge": 1}),
    "by name": lambda g: scan(g, SENSOR, nuisances=[ACTUATOR]),
    "window": lambda g: scan(g, SENSOR, window=0),
    "false alarm": lambda g: scan(g, SENSOR, level=5),
    "xo.Graph": lambda g: scan(xo.solve(g), SENSOR),
    "below 3": lambda g: scan(g, SENSOR).finding(3),
    "one size": lambda g: scan(g, SENSOR).power([1, 2]),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_mistakes_are_named(words):
    with pytest.raises(xo.ModelError, match=words):
        MISTAKES[words](plant(np.zeros((3, 3))))
