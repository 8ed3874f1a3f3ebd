import numpy as np
import pytest
from numpy.testing import assert_allclose

import xograph as xo
from tests.oracles import solve_exactly


def assert_matches(g, x, relations):
    """`relations` are `(z, A, G)`, with `A` on the flattened states and `G` on all the noise."""
    z, A, G = (np.concatenate(side) for side in zip(*relations, strict=True))
    exact, post = solve_exactly(A, z, G, np.eye(x.size)), xo.solve(g)
    known = exact.estimable
    assert known.any()
    assert (post.estimable(x).ravel() == known).all()
    assert_allclose(post.mean(x.ravel()[known]), exact.mean[known], atol=1e-9)
    assert_allclose(post.cov(x.ravel()[known]), exact.cov[np.ix_(known, known)], atol=1e-9)


def selectors(*shape):
    return np.eye(np.prod(shape)).reshape(*shape, -1)


def test_a_two_point_system_with_singular_dynamics_and_shared_noise():
    rng = np.random.default_rng(0)
    A, V0, VN, B = rng.integers(-3, 4, (4, 2, 2)).astype(float)
    E, C, D, G = np.diag([1.0, 0]), np.array([[1.0, 2]]), np.array([[1.0, -1]]), np.diag([2.0, 0])
    y, value = rng.integers(-9, 9, (3, 1)), np.array([1, 2])
    g = xo.Graph()
    x = xo.models.two_point_boundary(
        g, "x", 4, E=E, A=A, B=B, V0=V0, VN=VN, value=value, G=G, y=y, C=C, D=D
    )
    X, U = selectors(4, 2), selectors(4, 2)
    relations = [(value, V0 @ X[0] + VN @ X[3], G @ U[3])]
    relations += [(np.zeros(2), A @ X[k] - E @ X[k + 1], B @ U[k]) for k in range(3)]
    relations += [(y[k], C @ X[k + 1], D @ U[k]) for k in range(3)]
    assert_matches(g, x, relations)


@pytest.mark.parametrize("rows, fixed", [(2, True), (1, True), (2, False)])
def test_the_general_plane_system(rows, fixed):
    rng = np.random.default_rng(rows)
    A = rng.integers(-3, 4, (4, rows, 2)).astype(float)
    B, D = rng.integers(1, 4, (rows, 3)), np.array([[1.0, -2, 5]])
    C, y, edge = np.array([[1.0, 2]]), rng.integers(-9, 9, (2, 3)), rng.integers(-3, 4, (3, 4, 2))
    g = xo.Graph()
    given = {f"A{k}": A[k] for k in range(4)}
    x = xo.models.descriptor_2d(
        g, "x", (3, 4), **given, B=B, y=y, C=C, D=D, edge=edge if fixed else None
    )
    X, U, relations = selectors(3, 4, 2), selectors(2, 3, 3), []
    for i, j in np.ndindex(2, 3):
        corners = X[[i + 1, i, i + 1, i], [j + 1, j + 1, j, j]]
        relations += [(np.zeros(rows), (A @ corners).sum(axis=0), -B @ U[i, j])]
        relations += [(y[i, j, None], C @ X[i, j], D @ U[i, j])]
    for i, j in np.ndindex(3, 4):
        if fixed and (i != 1 or j in (0, 3)):
            relations += [(edge[i, j], X[i, j], 0 * U[0, 0, :2])]
    if not fixed:
        g.constrain(x[0, :, 0], 1)
        relations += [(np.ones(4), X[0, :, 0], np.zeros((4, 18)))]
    assert_matches(g, x, relations)


def assert_is_recursion(g, x, states):
    """`states` has each state as a matrix on `[1, the white noises]`."""
    flat, post = states.reshape(x.size, -1), xo.solve(g)
    assert_allclose(post.mean(x).ravel(), flat[:, 0], atol=1e-9)
    assert_allclose(post.cov(x.ravel()), flat[:, 1:] @ flat[:, 1:].T, atol=1e-9)


def test_roesser_matches_its_recursion():
    rng = np.random.default_rng(0)
    A, B, edge = rng.normal(size=(3, 3)), rng.normal(size=(3, 1)), rng.normal(size=(3, 4, 3))
    states, noise = np.zeros((4, 5, 3, 13)), np.eye(13)[1:].reshape(3, 4, 1, 13)
    states[:3, :4, :, 0] = edge
    for i, j in np.ndindex(3, 4):
        following = A @ states[i, j] + B @ noise[i, j]
        states[i + 1, j, :1], states[i, j + 1, 1:] = following[:1], following[1:]
    g = xo.Graph()
    x = xo.models.roesser(g, "x", (3, 4), A=A, B=B, split=1, edge=edge)
    assert_is_recursion(g, x, states[:3, :4])


def test_fornasini_marchesini_matches_its_recursion():
    rng = np.random.default_rng(0)
    A1, A3 = rng.normal(size=(2, 2, 2))
    A2, B, edge = rng.normal(size=(2, 3, 2, 2)), rng.normal(size=(2, 1)), rng.normal(size=(3, 4, 2))
    states, noise = np.zeros((3, 4, 2, 7)), np.eye(7)[1:].reshape(2, 3, 1, 7)
    states[..., 0] = edge
    for i, j in np.ndindex(2, 3):
        earlier = A1 @ states[i, j + 1] + A2[i, j] @ states[i + 1, j] + A3 @ states[i, j]
        states[i + 1, j + 1] = earlier + B @ noise[i, j]
    g = xo.Graph()
    x = xo.models.fornasini_marchesini(g, "x", (3, 4), A1=A1, A2=A2, A3=A3, B=B, edge=edge)
    assert_is_recursion(g, x, states)


def test_nearest_neighbour_matches_a_dense_solve():
    edge = np.random.default_rng(0).normal(size=(4, 5))
    X, operator, drive = selectors(4, 5), selectors(4, 5), np.zeros((4, 5, 21))
    drive[..., 0] = edge
    for i, j in np.argwhere(np.pad(np.ones((2, 3)), 1)):
        operator[i, j] -= (
            np.array([0.1, 0.2, 0.3, 0.4]) @ X[[i - 1, i + 1, i, i], [j, j, j - 1, j + 1]]
        )
        drive[i, j] = [0, *2 * X[i, j]]
    g = xo.Graph()
    around = {"up": 0.1, "down": 0.2, "left": 0.3, "right": 0.4}
    x = xo.models.nearest_neighbour(g, "x", (4, 5), **around, B=2, edge=edge)
    assert_is_recursion(g, x, np.linalg.solve(operator.reshape(20, 20), drive.reshape(20, 21)))


@pytest.mark.parametrize(
    "change, message",
    [
        ({"shape": (1, 4)}, "two lengths"),
        ({"A1": np.eye(3)}, "A1 has shape"),
        ({"A2": np.ones((5, 5, 2, 2))}, "A2 has shape"),
        ({"B": np.ones((1, 2))}, "B has shape"),
        ({"y": np.ones((2, 3, 2))}, "both y and D"),
        ({"y": np.ones((3, 4, 2)), "D": 1}, "y has shape"),
        ({"edge": [1, 2, 3]}, "edge has shape"),
    ],
)
def test_bad_input_is_named_and_leaves_the_graph_alone(change, message):
    g = xo.Graph()
    good = {"shape": (3, 4), "A0": np.eye(2), "A1": 1, "A2": 1, "A3": 0, "B": 1}
    with pytest.raises(xo.ModelError, match=message):
        xo.models.descriptor_2d(g, "x", **good | change)
    assert (len(g.variables), g.observations) == (0, [])
