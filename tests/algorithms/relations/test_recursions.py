"""Every recursion that stands on the row operations, at size, beside a filter in 600 digits."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xograph as xo
from tests import state_spaces as models

pytestmark = pytest.mark.usefixtures("compiled")

QUICK = {
    "heat": lambda: models.heat(40, 50, rate=0.1, forced=True),
    "plate": lambda: models.heat(6, 40, plate=True),
    "wave": lambda: models.wave(15, 80, forced=True),
    "arima": lambda: models.arima(24, 60, prior=None),
    "modes": lambda: models.modes(30, 60, 0.1, 1.3, noises=2),
    "tiny steps": lambda: models.tracker(4, 2, 1e-6, 200, prior=None),
}
SLOW = {
    "long rod": lambda: models.heat(100, 40),
    "wide plate": lambda: models.heat(10, 30, rate=0.2, plate=True, forced=True),
    "long string": lambda: models.wave(50, 60),
    "weekly arima": lambda: models.arima(52, 200),
    "many modes": lambda: models.modes(60, 60, 0.1, 1.05, noises=5),
}
FILTERS = {
    "weekly pattern": lambda: models.seasonal(52, 70, prior=None),
    "hot rod": lambda: models.heat(40, 50, offset=1e9),
    "far target": lambda: models.tracker(3, 1, 1e-3, 3000, offset=6e6, std=1e-3, prior=None),
    "large arima": lambda: models.arima(12, 300, offset=1e9),
    "large pattern": lambda: models.seasonal(12, 1000, offset=1e9),
    "clock": lambda: models.clock(10_000),
}


@cache
def case(name):
    model = {**QUICK, **SLOW, **FILTERS}[name]()
    return model, models.kalman(model)


@pytest.mark.parametrize("way", ["sweep", "steps", "algebra", "descriptor", "hybrid"])
@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(n, marks=pytest.mark.slow) for n in SLOW)])
def test_the_last_state_and_the_likelihood(name, way):
    model, right = case(name)
    found = getattr(models, f"by_{way}")(model)
    assert models.error(found, right) < 1
    if found.log_likelihood is not None:
        assert found.log_likelihood == pytest.approx(right.log_likelihood, abs=1e-5)


@pytest.mark.parametrize("way", [models.by_sweep, models.by_steps])
@pytest.mark.parametrize("name", FILTERS)
def test_large_offsets_and_long_unknown_starts_in_the_filter(name, way):
    model, right = case(name)
    found = way(model)
    assert models.error(found, right) < 1
    assert found.log_likelihood == pytest.approx(right.log_likelihood, abs=0.05)


@pytest.mark.parametrize("way", [models.by_algebra, models.by_descriptor, models.by_hybrid])
def test_recursions_with_no_origin_warn_of_a_large_offset(way):
    with pytest.warns(xo.AccuracyWarning, match="offset"):
        way(models.clock(20))


def test_a_scan_ignores_the_offset_of_a_clock():
    far = models.clock(3000)
    far.y[2000:] += 4e-3
    near = far._replace(y=far.y - 1.7e9 - np.arange(3000)[:, None])
    failure = xo.detection.Failure({"y": 1})
    ours, centred = (xo.detection.scan(models.graph(m), failure).finding() for m in (far, near))
    assert ours.onset == centred.onset == 2000
    assert_allclose([ours.size, ours.statistic], [centred.size, centred.statistic], rtol=1e-4)
