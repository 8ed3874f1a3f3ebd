"""Exact equations, free networks and large offsets beside closed forms, with the size swept."""

import warnings

import numpy as np
import pytest
from flint import fmpq, fmpq_mat
from numpy.testing import assert_allclose
from scipy import sparse, spatial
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


def distances(count, rng):
    """The rows of a linearised trilateration: it is free to shift and to turn."""
    points = 1000 * rng.random((count, 2))
    triangles = spatial.Delaunay(points).simplices
    sides = np.sort(np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=-1), axis=-1)
    a, b = np.unique(sides.reshape(-1, 2), axis=0).T
    along = (points[b] - points[a]) / np.hypot(*(points[b] - points[a]).T)[:, None]
    g = xo.Graph()
    x = g.variable("x", count, dim=2)
    return g, x, ((x[b] - x[a]) * along).sum(axis=1), points - points.mean(axis=0)


@pytest.mark.parametrize("count", [30, 400, 3000, pytest.param(30_000, marks=LARGE)])
def test_a_free_trilateration_with_weights_over_eight_decades(count):
    rng = np.random.default_rng(count)
    g, x, stretch, _ = distances(count, rng)
    std = 10 ** rng.uniform(-6, 2, stretch.size)
    g.observe(stretch, std * rng.normal(size=stretch.size), std=std)
    post = xo.solve(g)
    assert post.dof == stretch.size - (x.size - 3) and post.estimable(stretch).all()
    assert_allclose((post.var(stretch) / std**2).sum(), x.size - 3, 1e-7)  # the leverages' sum


@pytest.mark.parametrize("count", [30, 2000, pytest.param(20_000, marks=LARGE)])
def test_a_rigid_frame_moves_as_one_body(count):
    rng = np.random.default_rng(count)
    g, x, stretch, points = distances(count, rng)
    z, turn = rng.normal(size=x.shape), points[:, ::-1] * [-1, 1] / np.linalg.norm(points)
    g.constrain(stretch)
    g.observe(x, z, std=1)
    post = xo.solve(g)
    assert_allclose(post.mean(x), z.mean(axis=0) + turn * (turn * z).sum(), 0, 1e-9)
    assert_allclose(post.var(x), 1 / count + turn**2, 1e-7)


@pytest.mark.parametrize("side", [*range(3, 13), 24, 33])
def test_a_periodic_flow_with_no_divergence_and_no_curl_is_uniform(side):
    """Two exact rows are redundant, and it matters which two are dropped."""
    g, ahead = xo.Graph(), np.roll(np.arange(side), -1)
    u, v = g.variable("u", (side, side)), g.variable("v", (side, side))
    behind = np.argsort(ahead)
    g.constrain(u - u[behind] + v - v[:, behind])
    g.constrain(v[ahead] - v - u[:, ahead] + u)
    g.observe(xo.stack([u[0, 0], v[1, 2]]), [1, 2], std=1)
    post = xo.solve(g)
    assert_allclose(post.mean(u), 1, 1e-10), assert_allclose(post.var(v), 1, 1e-8)


@pytest.mark.parametrize("side", [10, 100, pytest.param(200, marks=LARGE)])
def test_advection_on_a_torus_with_rounded_coefficients_leaves_a_constant(side):
    g, upwind = xo.Graph(), [[0, -0.3, 0], [-0.7, 2.2, -0.8], [0, -0.4, 0]]
    u = xo.models.stencil(g, "u", (side, side), upwind, std=0, boundary="periodic")
    post = xo.solve(g)
    assert not post.estimable(u).any() and post.estimable(u - u[0, 0]).all()


@pytest.mark.parametrize("count", [10, 18, 20, 40, 300])
@pytest.mark.parametrize("rates", [(0.3, 0.7), (0.1, 0.2), (0.9, 1.1), (0.7, 0.3)])
def test_the_stationary_law_of_a_queue_is_right_or_says_so(rates, count):
    """Its balance equations are dependent only to rounding, along a direction that fades."""
    Q = rates[0] * np.eye(count, k=1) + rates[1] * np.eye(count, k=-1)
    g, law = xo.Graph(), (rates[0] / rates[1]) ** np.arange(count)
    p = g.variable("p", count)
    g.constrain(sparse.csr_array(Q.T - np.diag(Q.sum(axis=1))) @ p)
    exact = g.copy()
    exact.constrain(p.sum(), 1)
    assert_allclose(xo.solve(exact).mean(p), law / law.sum(), 0, 1e-10)
    g.observe(p.sum(), 1, std=1e-3)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        post = xo.solve(g)
    if count <= 20 or not caught:
        assert_allclose(post.mean(p), law / law.sum(), 0, 1e-10)
        assert post.dof == 0


def test_a_circuit_whose_variances_are_sensitive_to_its_resistances():
    """A variance that rounding would change is not for that reason 0."""
    rng, line = np.random.default_rng(12), np.diff(np.eye(4), axis=0)
    drop = np.r_[np.kron(line, np.eye(4)), np.kron(np.eye(4), line)]
    ohm = np.c_[drop, -np.diag(2.0 ** rng.integers(-10, 20, 24))]
    H = np.r_[ohm, np.c_[np.zeros((14, 16)), drop.T[2:]]]
    A = np.eye(40)[rng.choice(40, 6)] / np.array([[16], [8], [64], [1 / 64], [32], [1]])
    g = xo.Graph()
    x = g.variable("x", 40)
    g.constrain(H @ x)
    g.observe(A @ x, 0, std=1)
    joint = np.block([[A.T @ A, H.T], [H, np.zeros((38, 38))]])
    inverse = fmpq_mat([[fmpq(*v.as_integer_ratio()) for v in row] for row in joint]).inv()
    assert_allclose(xo.solve(g).var(x), [float(inverse[j, j]) for j in range(40)], 1e-5)


@pytest.mark.parametrize("side", [12, 20, 24, 36, pytest.param(100, marks=LARGE)])
def test_an_equation_with_no_boundary_determines_only_what_was_read(side):
    g, rng = xo.Graph(), np.random.default_rng(side)
    u = g.variable("u", (side, side))
    g.constrain(np.diff(u[:, 1:-1], 2, axis=0) + np.diff(u[1:-1], 2, axis=1))
    read, z = u.ravel()[rng.choice(u.size, 20, replace=False)], rng.normal(size=20)
    g.observe(read, z, std=0.1)
    post = xo.solve(g)
    assert_allclose(post.mean(read), z, 0, 1e-6), assert_allclose(post.var(read), 0.01, 1e-5)
    assert post.dof == 0 and post.estimable(u).sum() == 20
    free = post.free_directions()["u"]
    assert len(free) == 4 * (side - 1) - 20
    assert_allclose(np.diff(free[:, :, 1:-1], 2, axis=1) + np.diff(free[:, 1:-1], 2), 0, 0, 1e-11)
