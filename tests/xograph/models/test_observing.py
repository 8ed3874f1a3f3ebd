import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage
from scipy.spatial import Delaunay

import xograph as xo
from tests.xograph.models.dense import matrix_of, precision

SHAPES = [(12,), (6, 8), (4, 6, 2)]


def seen(function, f, *arguments, **options):
    """What `function` sees of the field `f`: the same for a variable as for an expression."""
    g = xo.Graph()
    g.variable("before", 3)
    x = g.variable("x", f.shape)
    direct, general = (function(field, *arguments, **options) for field in (x, x + 0))
    assert_allclose(matrix_of(g, direct), matrix_of(g, general), atol=1e-15)
    return (matrix_of(g, direct)[:, 3:] @ f.ravel()).reshape(direct.shape)


def field(shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("boundary, mode", [("free", "nearest"), ("periodic", "grid-wrap")])
def test_interpolation_matches_scipy(shape, boundary, mode):
    f = field(shape)
    index = np.random.default_rng(1).uniform(-0.5, np.array(shape) - 0.5, (5, 9, len(shape)))
    spacing = [-2.0, 0.5, 3.0][: len(shape)]
    options = {"spacing": spacing, "origin": 7, "boundary": boundary}
    expected = ndimage.map_coordinates(f, np.moveaxis(index, -1, 0), order=1, mode=mode)
    assert_allclose(seen(xo.models.interpolate, f, 7 + index * spacing, **options), expected)


def test_interpolation_keeps_to_the_mask_and_takes_plain_points_on_a_line():
    f = np.array([1.0, 3.0, 100.0])
    assert_allclose(seen(xo.models.interpolate, f, [0.5, 1.4], mask=[1, 1, 0]), [2, 3])
    assert seen(xo.models.interpolate, f, []).shape == (0,)


def test_a_mesh_interpolates_a_plane_exactly():
    rng = np.random.default_rng(0)
    vertices = rng.random((30, 2))
    mesh = Delaunay(vertices)
    points = np.vstack([rng.uniform(0.4, 0.6, (9, 2)), vertices[mesh.convex_hull].mean(axis=1)])
    found = seen(xo.models.interpolate_mesh, vertices @ [2, -3], vertices, mesh.simplices, points)
    assert_allclose(found, points @ [2, -3])


def test_block_means_at_any_resolution():
    f = field((6, 8))
    assert_allclose(seen(xo.models.block_means, f, size=(3, 2)), f.reshape(2, 3, 4, 2).mean((1, 3)))
    finer = f.repeat(4, axis=0).repeat(3, axis=1)
    assert_allclose(seen(xo.models.block_means, f, (4, 3)), finer.reshape(4, 6, 3, 8).mean((1, 3)))
    assert seen(xo.models.block_means, f, size=5)[1, 1] == pytest.approx(f[5:, 5:].mean())
    masked = seen(xo.models.block_means, f, (1, 1), mask=f > 0)
    assert masked[0, 0] == pytest.approx(f[f > 0].mean())


@pytest.mark.parametrize("shape", SHAPES)
def test_gradient_and_blur_match_numpy_and_scipy(shape):
    f = field(shape)
    slopes = [np.gradient(f, 0.5, axis=axis) for axis in range(f.ndim)]
    assert_allclose(seen(xo.models.gradient, f, spacing=0.5), np.stack(slopes, axis=-1))
    kernel = np.random.default_rng(1).random((3, 2, 3)[: f.ndim])
    expected = ndimage.convolve(f, kernel / kernel.sum(), mode="wrap")
    assert_allclose(seen(xo.models.blur, f, kernel, boundary="periodic"), expected)
    blurred, weight = (
        ndimage.gaussian_filter(a, 1, mode="constant", truncate=3) for a in (f, f**0)
    )
    assert_allclose(seen(xo.models.blur, f, width=1), blurred / weight)


def test_covariates_give_generalised_least_squares():
    rng = np.random.default_rng(0)
    values, z = rng.normal(size=(3, 4, 2)), rng.normal(size=(3, 4))
    g = xo.Graph()
    g.observe(xo.models.covariates(g, "beta", values, std=2), z, std=1)
    X = values.reshape(12, 2)
    expected = np.linalg.solve(X.T @ X + np.eye(2) / 4, X.T @ z.ravel())
    assert_allclose(xo.solve(g).mean("beta"), expected)


def test_fusing_a_coarse_image_with_fine_points_beats_either():
    g = xo.Graph()
    x = xo.models.matern(g, "x", (6, 6), range=4, std=1, mean=0)
    rng = np.random.default_rng(0)
    root = np.linalg.cholesky(np.linalg.inv(precision(g, "x.prior")))
    truth = (root @ rng.normal(size=36)).reshape(6, 6)
    coarse = xo.models.block_means(x, (2, 2)), truth.reshape(2, 3, 2, 3).mean((1, 3))
    fine = x, np.where(rng.random(x.shape) < 0.2, truth, np.nan)
    errors = []
    for sources in ([coarse, fine], [coarse], [fine]):
        fused = g.copy()
        for source in sources:
            fused.constrain(*source)
        errors.append(np.std(xo.solve(fused).mean(x) - truth))
    assert errors[0] < min(errors[1:])


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda x: xo.models.interpolate(x, [[0, 0], [3, 1]]), r"point at \[1\] lies off the grid"),
        (lambda x: xo.models.interpolate(x, [[0, 1, 2]]), "last axis needs length 2"),
        (lambda x: xo.models.interpolate(x, [[np.inf, 1]]), "finite"),
        (lambda x: xo.models.interpolate(x, [0, 1], mask=np.eye(3, 4)), "masked cells"),
        (lambda x: xo.models.interpolate_mesh(x[:, 0], np.eye(3, 2), [[0, 1, 2]], [1, 1]), "off"),
        (lambda x: xo.models.block_means(x, (6, 8)), "no finer"),
        (lambda x: xo.models.block_means(x, 2), "one length for each axis"),
        (lambda x: xo.models.block_means(x), "shape or a block's size"),
        (lambda x: xo.models.blur(x, [1, 2, 1]), "needs 2 axes"),
        (lambda x: xo.models.blur(x, 1.5), "give width="),
        (lambda x: xo.models.blur(x), "either"),
        (lambda x: xo.models.gradient(np.ones(3)), "needs a field"),
        (lambda x: xo.models.covariates(xo.Graph(), "b", [1, 2]), "last axis"),
        (lambda x: xo.models.covariates("b", x, [[1]]), "needs an xo.Graph"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(xo.ModelError, match=message):
        call(xo.Graph().variable("x", (3, 4)))


def test_vast_work_is_refused_before_it_allocates():
    g = xo.Graph()
    with pytest.raises(xo.TooLarge, match="coarser"):
        xo.models.membrane(g, "x", (10**6, 10**6), std=1)
    with pytest.raises(xo.TooLarge, match="narrower"):
        xo.models.blur(g.variable("x", (100, 100)), width=1e6)
    with pytest.raises(xo.TooLarge, match="transpose y"):
        xo.models.state_space(g, "y", np.zeros((2, 10**5)), Q=1, R=1)
