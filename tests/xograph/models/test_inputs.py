"""Every builder takes whatever stands for an array."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xograph as xo


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def nullable(array):
    pandas = pytest.importorskip("pandas")
    if array.ndim > 2:
        return array
    kind = pandas.Series if array.ndim == 1 else pandas.DataFrame
    return kind(array, index=np.arange(len(array))[::-1] + 5).convert_dtypes()


FORMS = {
    "list": np.ndarray.tolist,
    "float32": lambda a: a.astype(np.float32),
    "integer": lambda a: a if np.isnan(a).any() else a.astype(np.int16),
    "read-only": read_only,
    "strided": lambda a: np.asfortranarray(a.repeat(2, axis=0))[::2],
    "masked": lambda a: np.ma.masked_array(np.nan_to_num(a, nan=-999), np.isnan(a)),
    "pandas": nullable,
    "xarray": lambda a: pytest.importorskip("xarray").DataArray(a),
}


def answers(form):
    def given(values):
        return form(np.array(values, float))

    models, g = xo.models, xo.Graph()
    image, ones = given([[1, np.nan, 3], [4, 5, 7], [2, 2, np.nan]]), given(np.ones((3, 3)))
    varied, eye = given([[1, 2, 3], [2, 2, 1], [1, 1, 1]]), given(np.eye(2))
    mesh = given([[0, 0], [2, 0], [0, 2]]), given([[0, 1, 2]])
    fields = [
        models.membrane(g, "a", (3, 3), std=varied, mask=ones, spacing=given([1, 2])),
        models.thin_plate(g, "b", (3, 3), std=varied, breaks=[given([[5, 5], [6, 6]])]),
        models.matern(g, "c", (3, 3), range=varied, std=varied, mean=varied, angle=ones, aspect=2),
        models.stencil(g, "d", (3, 3), varied, std=varied, source=ones, boundary="periodic"),
        models.multiscale(g, "e", (3, 3), std=1)[-1],
        models.covariates(g, "f", given(np.ones((3, 3, 1)))),
    ]
    for x in fields:
        g.observe(x, image, std=varied)
    x = fields[0]
    on_mesh = models.matern_mesh(g, "g", *mesh, range=given([1, 2, 3]), std=1, mean=1)
    tree = models.tree_process(g, "h", given([-1, 0, 0]), std=given([1, 2, 3]))
    g.observe(tree, given([np.nan, 1, 5]), std=1)
    series = given([1, np.nan, 4])
    asked = [
        *fields,
        tree,
        models.interpolate(x, given([[0, 1], [2, 2]]), origin=given([0, 0])),
        models.interpolate_mesh(on_mesh, *mesh, given([[1, 1]])),
        models.block_means(x, size=given([2, 3]), mask=ones),
        models.blur(x, varied),
        models.state_space(g, "i", series, Q=1, R=1, B=1, u=given([1, 2, 3])),
        models.state_space(g, "j", image, A=varied, Q=1, R=1, P0=ones, x0=given([1, 2, 3])),
        models.roesser(g, "k", (2, 2), A=eye, B=eye, split=1, edge=given([1, 2])),
        models.nearest_neighbour(g, "l", (3, 3), up=1, down=1, left=1, right=1, B=1, edge=varied),
        models.two_point_boundary(
            g, "m", 4, A=eye, B=eye, V0=eye, VN=1, y=series, C=[1, 1], D=[1, 0]
        ),
    ]
    post = xo.solve(g).with_readings({"j.readings": given([[2, np.nan, 3]] * 3)})
    return np.concatenate([query(e).ravel() for e in asked for query in (post.mean, post.var)])


@pytest.fixture(scope="module")
def expected():
    return answers(np.asarray)


@pytest.mark.parametrize("form", FORMS)
def test_any_array_gives_the_same_answers(form, expected):
    assert_allclose(answers(FORMS[form]), expected, atol=1e-12)
