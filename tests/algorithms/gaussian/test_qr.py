"""The QR path, for soft rows that Cholesky cannot be trusted with."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xograph as xo
from tests.random_graphs import faults, random_case
from xograph.algorithms.scheduling import parts


@pytest.fixture
def no_cholesky(start_at):
    start_at("QR")


@pytest.mark.parametrize(
    ("mode", "grain", "decades"),
    [("always", 1.0, (0, 0)), ("always", 1e9, (6, 3)), ("never", 1e9, (0, 0))],
)
def test_it_is_right_whenever_it_says_so(no_cholesky, monkeypatch, mode, grain, decades):
    monkeypatch.setenv("XOGRAPH_COMPILE", mode)
    monkeypatch.setattr(parts, "_SHORTEST", grain)
    regular = singular = 0
    for seed in range(100):
        case = random_case(seed, *decades, exact_rows=False)
        post = xo.solve(case.graph)
        if post.diagnostics.method == "QR":
            regular, singular = regular + (not case.exact.free), singular + bool(case.exact.free)
            assert not faults(case, post, 1e-7), seed
    assert min(regular, singular) > 20


def stiff_ring(count, stiffness):
    g = xo.Graph()
    x = g.variable("x", shape=count)
    z = np.random.default_rng(0).standard_normal(count) / stiffness
    g.observe(np.roll(x, -1) - x, z, std=1 / stiffness, name="steps")
    return g, x, z


def test_a_stiff_ring_keeps_the_variances_of_its_differences(compiled):
    count = 3000
    g, x, z = stiff_ring(count, 1e4)
    g.observe(x[0], 7, std=1)
    post, along = xo.solve(g), np.arange(count)
    assert post.diagnostics.method == "QR"
    resistance = 1e-8 * along * (count - along) / count
    assert_allclose(post.var(x), 1 + resistance, 1e-10)
    assert_allclose(post.var(x[1:] - x[:-1]), resistance[1], 1e-10)
    assert_allclose(post.var(x[::100] - x[0]), resistance[::100], 1e-10)
    assert_allclose(post.mean(x[1:]), 7 + np.cumsum(z - z.mean())[:-1], 1e-10)
    assert_allclose(post.chi2, 1e8 * count * z.mean() ** 2, 1e-8)
    again = post.with_readings({"steps": -3 * z})
    assert_allclose(again.mean(x[1:]), 7 - 3 * np.cumsum(z - z.mean())[:-1], 1e-10)


def test_wide_cliques_and_very_many_rows_equal_the_two_passes(no_cholesky, compiled):
    rng = np.random.default_rng(0)
    g = xo.Graph()
    a, b, c = (g.variable(name, dim=dim) for name, dim in zip("abc", (30, 170, 20), strict=True))
    for one, other, rows in ((a, b, 900), (c, b, 40)):
        left, right = (rng.standard_normal((rows, side.size)) for side in (one, other))
        g.observe(
            left @ one + right @ other, rng.standard_normal(rows), std=rng.uniform(1, 9, rows)
        )
    post, careful = xo.solve(g), xo.solve(g, schedule="two-pass")
    assert post.diagnostics.method == "QR"
    for v in (a, b, c):
        assert_allclose(post.mean(v), careful.mean(v), 0, 1e-11)
        assert_allclose(post.cov(v), careful.cov(v), 0, 1e-11)
    assert_allclose(post.log_likelihood, careful.log_likelihood, 1e-12)
