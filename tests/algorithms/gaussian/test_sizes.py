"""Exact equations, free networks and large offsets beside closed forms, with the size swept."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.fft import dstn

import xograph as xo

pytestmark = pytest.mark.usefixtures("compiled")

FIVE_POINT = [[0, -1, 0], [-1, 4, -1], [0, -1, 0]]
LARGE = pytest.mark.slow


@pytest.mark.parametrize("side", [5, 20, 33, 100, pytest.param(316, marks=LARGE)])
def test_poisson_equation_beside_the_sine_transform(side):
    g, inner = xo.Graph(), side - 2
    u = xo.models.stencil(g, "u", (side, side), FIVE_POINT, std=0, source=1, boundary="fixed")
    waves = 4 * np.sin(np.pi / 2 * np.arange(1, inner + 1) / (inner + 1)) ** 2
    spectrum = waves[:, None] + waves
    wanted = dstn(dstn(np.ones((inner, inner)), 1, norm="ortho") / spectrum, 1, norm="ortho")
    post = xo.solve(g)
    assert_allclose(post.mean(u[1:-1, 1:-1]), wanted, 1e-10)
    assert not post.var(u).any() and post.dof == 0
    assert_allclose(post.log_likelihood, -np.log(spectrum).sum(), 1e-9)


@pytest.mark.parametrize("side", [7, 24, 50, pytest.param(150, marks=LARGE)])
def test_a_harmonic_function_on_a_torus_is_constant(side):
    g = xo.Graph()
    u = xo.models.stencil(g, "u", (side, side), FIVE_POINT, std=0, boundary="periodic")
    assert_allclose(xo.solve(g).free_directions()["u"], 1, 1e-10)
    g.observe(u[[0, 3], [0, 2]], [4, 6], std=2)
    post = xo.solve(g)
    assert_allclose(post.mean(u), 5, 1e-10), assert_allclose(post.var(u), 2, 1e-7)


@pytest.mark.parametrize("miss", [0, 1e-6, 100])
@pytest.mark.parametrize("side", [12, 45])
def test_an_extra_exact_value_contradicts_only_if_it_is_wrong(side, miss):
    i, j = np.indices((side, side)) / side
    g, cubic = xo.Graph(), i**3 - 3 * i * j**2
    u = xo.models.stencil(g, "u", cubic.shape, FIVE_POINT, std=0, boundary="fixed", edge=cubic)
    g.constrain(u[5, 6], cubic[5, 6] + miss, name="extra")
    if miss:
        with pytest.raises(xo.Contradiction, match="'extra'"):
            xo.solve(g)
    else:
        assert_allclose(xo.solve(g).mean(u), cubic, 0, 1e-12)


@pytest.mark.parametrize("count", [10, 300, 30_000])
def test_a_free_loop_of_levels_with_weights_over_eight_decades(count):
    rng, g = np.random.default_rng(count), xo.Graph()
    std = 10.0 ** rng.uniform(-6, 2, count)
    z, x = std * rng.standard_normal(count), g.variable("x", count)
    steps = x[np.roll(np.arange(count), -1)] - x
    g.observe(steps, z, std=std)
    post, share = xo.solve(g), std**2 / (std**2).sum()
    assert not post.estimable(x).any() and post.dof == 1
    assert_allclose((post.mean(steps) - z + share * z.sum()) / std, 0, 0, 1e-4)
    assert_allclose(post.var(steps), std**2 * (1 - share), 1e-5)
    assert_allclose(post.chi2, z.sum() ** 2 / (std**2).sum(), 1e-6)


@pytest.mark.parametrize("count", [50, 3000, 100_000])
def test_a_line_in_unix_seconds_changes_no_residual(count):
    line = 1.8e9 + np.arange(count)
    times = line + 1e-3 * np.random.default_rng(0).standard_normal(count)

    def smoothed(z):
        g = xo.Graph()
        x = g.variable("x", count)
        g.observe(np.diff(x, 2), 0, std=1e-7), g.observe(x, z, std=1e-3)
        return xo.solve(g), x

    (raw, x), (centred, _) = smoothed(times), smoothed(times - line)
    assert_allclose((raw.mean(x - line) - centred.mean("x")) / centred.std("x"), 0, 0, 1e-4)
    assert_allclose(raw.chi2, centred.chi2, 1e-8)


@pytest.mark.parametrize(("order", "count"), [(2, 100_000), (4, 500), (4, 15_000), (6, 600)])
def test_exact_differences_fit_a_polynomial(order, count):
    g, y = xo.Graph(), 3 + np.random.default_rng(0).standard_normal(count)
    x = g.variable("x", count)
    g.constrain(np.diff(x, order)), g.observe(x, y, std=1)
    basis = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, count), order - 1))[0]
    post, variances = xo.solve(g), (basis**2).sum(axis=1)
    assert_allclose((post.mean(x) - basis @ (y @ basis)) / variances**0.5, 0, 0, 1e-4)
    assert_allclose(post.var(x), variances, 1e-5)
    assert post.dof == count - order
