import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import xograph as xo
from tests.xograph.models.dense import precision
from xograph.graph import model_of

BUILDERS = [xo.models.membrane, xo.models.thin_plate]


@pytest.mark.parametrize("shape", [(6,), (3, 4), (3, 4, 3)])
@pytest.mark.parametrize("periodic", [False, True])
def test_a_membrane_is_the_grid_laplacian(shape, periodic):
    g = xo.Graph()
    xo.models.membrane(g, "x", shape, std=0.5, boundary="periodic" if periodic else "free")
    grid = nx.grid_graph(shape[::-1], periodic=periodic)
    assert_allclose(precision(g, "x.prior"), 4 * nx.laplacian_matrix(grid, sorted(grid)).toarray())


def test_energies_follow_spacing_and_a_varying_std():
    rng = np.random.default_rng(0)
    f, std, (a, b) = rng.normal(size=(5, 6)), rng.uniform(1, 2, (5, 6)), (2.0, 0.5**3)
    g = xo.Graph()
    xo.models.membrane(g, "x", f.shape, std=std, spacing=(a, b))
    down = np.diff(f, axis=0) / a / ((std[1:] + std[:-1]) / 2)
    along = np.diff(f, axis=1) / b / ((std[:, 1:] + std[:, :-1]) / 2)
    energy = f.ravel() @ precision(g, "x.prior") @ f.ravel()
    assert energy == pytest.approx(a * b * ((down**2).sum() + (along**2).sum()))
    g = xo.Graph()
    xo.models.thin_plate(g, "x", f.shape, std=3, spacing=(a, b))
    twist = np.diff(np.diff(f, axis=0), axis=1) / (a * b)
    bends = [np.diff(f, 2, axis=0) / a**2, np.diff(f, 2, axis=1) / b**2, twist, twist]
    energy = f.ravel() @ precision(g, "x.prior") @ f.ravel()
    assert energy == pytest.approx(a * b * sum((bend**2).sum() for bend in bends) / 9)


@pytest.mark.parametrize(
    "shape, boundary, free",
    [(7, "free", 2), ((4, 5), "free", 3), ((3, 3, 4), "free", 4), ((4, 5), "periodic", 1),
     ((4, 5), ("free", "periodic"), 2), ((4, 5), "fixed", 0), (1, "free", 1)],
)  # fmt: skip
def test_what_a_thin_plate_leaves_free(shape, boundary, free):
    g = xo.Graph()
    xo.models.thin_plate(g, "x", shape, std=1, boundary=boundary)
    assert len(xo.solve(g).free_directions().get("x", [])) == free


def test_a_fixed_membrane_is_harmonic_and_exact_on_its_edge():
    i, j = np.indices((6, 7))
    g = xo.Graph()
    x = xo.models.membrane(g, "x", (6, 7), std=1, boundary="fixed", edge=i**2 - j**2)
    post = xo.solve(g)
    assert_allclose(post.mean(x), i**2 - j**2, atol=1e-9)
    assert ((post.var(x) == 0) == ((i % 5 == 0) | (j % 6 == 0))).all()


@pytest.mark.parametrize("builder", BUILDERS)
def test_nothing_crosses_a_mask(builder):
    sea = np.ones((4, 7), bool)
    sea[:, 3] = False
    g = xo.Graph()
    x = builder(g, "x", sea.shape, std=np.where(sea, 1, np.nan), mask=sea)
    g.observe(x[:, :2], 5, std=1)
    assert (xo.solve(g).estimable(x) == (np.arange(7) < 3)).all()


@pytest.mark.parametrize("line", [[(-1, 1.2), (4, 6.3), (9, 4)], [(-1, -1), (9, 9)]])
def test_a_surface_is_rebuilt_exactly_on_each_side_of_a_break(line):
    i, j = np.indices((9, 9))
    beyond = j > np.interp(i, *np.transpose(line))
    truth = np.where(beyond, 10 - i + 0.5 * j, 0.3 * i)
    z = np.where(np.random.default_rng(1).random(i.shape) < 0.5, truth, np.nan)
    z[[0, 0, 8, 8], [0, 1, 7, 8]] = truth[[0, 0, 8, 8], [0, 1, 7, 8]]
    errors = []
    for breaks in ([line], None):
        g = xo.Graph()
        x = xo.models.thin_plate(g, "x", i.shape, std=1, breaks=breaks)
        g.observe(x, z, std=0.01)
        errors.append(np.abs(xo.solve(g).mean(x) - truth).max())
    assert errors[0] < 1e-8 < 1 < errors[1]


def test_a_break_cuts_only_as_far_as_it_runs():
    g = xo.Graph()
    xo.models.membrane(g, "x", (4, 2), std=1, spacing=10, breaks=[[(-5, 5), (15, 5)]])
    assert_allclose(np.diag(precision(g, "x.prior"), 1)[::2], [0, 0, -1, -1])


def test_optical_flow_recovers_a_shift():
    i, j = np.indices((12, 12))

    def image(down, right):
        return np.sin((i - down) / 3) * np.cos((j - right) / 4) + np.sin((i - down + j - right) / 5)

    before, after = image(-0.1, 0.15), image(0.1, -0.15)
    slopes = np.gradient((before + after) / 2, edge_order=2)
    g = xo.Graph()
    u, v = (xo.models.membrane(g, name, i.shape, std=0.01) for name in "uv")
    g.observe(slopes[0] * u + slopes[1] * v, before - after, std=0.01)
    post = xo.solve(g)
    assert_allclose(post.mean(u), 0.2, atol=0.01)
    assert_allclose(post.mean(v), -0.3, atol=0.01)


def test_a_stencil_with_varying_weights_solves_its_equation():
    rng = np.random.default_rng(2)
    weights, source = rng.normal(size=(6, 5, 3, 3)), rng.normal(size=(6, 5))
    weights[..., 1, 1] += 8
    g = xo.Graph()
    boundary = ("fixed", "periodic")
    x = xo.models.stencil(g, "x", (6, 5), weights, std=0, source=source, boundary=boundary, edge=2)
    f = xo.solve(g).mean(x)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(f, 1, "wrap"), (3, 3))
    assert_allclose((windows * weights).sum(axis=(2, 3))[1:-1], source[1:-1])
    assert_allclose(f[[0, -1]], 2)


def test_a_one_sided_stencil_is_fixed_only_where_it_overhangs():
    g = xo.Graph()
    x = xo.models.stencil(g, "x", 5, [-0.5, 1], std=0, boundary="fixed", edge=16)
    assert_allclose(xo.solve(g).mean(x), [16, 8, 4, 2, 1])


@pytest.mark.parametrize("builder", BUILDERS)
@pytest.mark.parametrize(
    "change, message",
    [
        ({"shape": (3, 0)}, "at least 1"),
        ({"shape": np.ones((3, 4))}, "image.shape"),
        ({"std": -1}, "std must be 0 or more"),
        ({"std": np.ones((4, 3))}, "std has shape"),
        ({"boundary": "periodc"}, "Did you mean 'periodic'"),
        ({"boundary": ["free"]}, "each of the 2 axes"),
        ({"boundary": "fixed", "edge": [1, 2]}, "edge has shape"),
        ({"edge": 5}, 'Add boundary="fixed"'),
        ({"mask": np.ones((4, 3))}, "mask must have"),
        ({"spacing": 0}, "spacing must be positive"),
        ({"breaks": [(0, 1), (2, 1)]}, "list of lines"),
    ],
)
def test_bad_input_is_named_and_leaves_the_graph_alone(builder, change, message):
    g = xo.Graph()
    with pytest.raises(xo.ModelError, match=message):
        builder(g, "x", **{"shape": (3, 4), "std": 1} | change)
    assert (len(g.variables), g.observations, model_of(g).unknowns) == (0, [], 0)
