import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xograph as xo
from tests.algorithms.descriptor.systems import canonical, orthogonal
from xograph.algorithms.descriptor.pencils import balance

kronecker = xo.descriptor.kronecker


def hidden(rng, **blocks):
    E, F = canonical(**blocks)
    Q, Z = orthogonal(rng, E.shape[0]), orthogonal(rng, E.shape[1])
    return Q @ E @ Z, Q @ F @ Z


def sizes(found):
    return found.right_indices, found.infinite_blocks, found.left_indices


def random_blocks(rng):
    while True:
        right, infinite, left = (
            sorted(rng.integers(least, 7, rng.integers(4)).tolist()) for least in (0, 1, 0)
        )
        pairs = [[[a, b], [-b, a]] for a, b in rng.uniform(-2, 2, (rng.integers(3), 2))]
        finite = [*rng.uniform(-3, 3, rng.integers(5)), *pairs]
        blocks = {"right": right, "infinite": infinite, "finite": finite, "left": left}
        if max(canonical(**blocks)[0].shape) <= 30:
            return blocks


@pytest.mark.parametrize("seed", range(100))
def test_hidden_blocks_are_recovered_with_their_transformations(seed):
    rng = np.random.default_rng(seed)
    blocks = random_blocks(rng)
    E, F = hidden(rng, **blocks)
    found = kronecker(E, F)
    assert sizes(found) == (blocks["right"], blocks["infinite"], blocks["left"])
    expected = np.linalg.eigvals(canonical(finite=blocks["finite"])[1])
    assert len(found.finite_eigenvalues) == len(expected)
    assert all(np.abs(found.finite_eigenvalues - value).min() < 1e-9 for value in expected)

    Q, Z = found.Q, found.Z
    assert_allclose(Q.T @ Q, np.eye(len(Q)), atol=1e-13)
    assert_allclose(Z.T @ Z, np.eye(len(Z)), atol=1e-13)
    assert_allclose(Q.T @ E @ Z, found.S, atol=1e-10)
    assert_allclose(Q.T @ F @ Z, found.T, atol=1e-10)
    for place, (name, (rows, columns)) in enumerate(found.blocks.items()):
        assert not found.S[rows.stop :, columns].any() and not found.T[rows.stop :, columns].any()
        own = kronecker(found.S[rows, columns], found.T[rows, columns])
        alone = [blocks[name] if kind == place else [] for kind in (0, 1, 3)]
        assert list(sizes(own)) == alone


@pytest.mark.parametrize(
    "blocks",
    [
        {"right": [9], "infinite": [8], "finite": [-3, 0, 2.5], "left": [9]},
        {"right": [14], "infinite": [], "finite": [2], "left": [14]},
        {"right": [], "infinite": [30], "finite": [], "left": []},
        {"right": [0, 3], "infinite": [1, 3], "finite": [40, -0.01], "left": [0, 2]},
        {"right": [2], "infinite": [2], "finite": [np.eye(4) + np.eye(4, k=1)], "left": [1]},
    ],
)
@pytest.mark.parametrize("scale", [1, 1e-9, 1e12])
def test_long_blocks_far_eigenvalues_and_any_scale(blocks, scale):
    E, F = hidden(np.random.default_rng(0), **blocks)
    found = kronecker(scale * E, F)
    assert sizes(found) == (blocks["right"], blocks["infinite"], blocks["left"])
    assert found.residual < 1e-9


def test_a_close_call_is_reported_and_tol_settles_it():
    E, F = np.diag([1, 3e-12]), np.eye(2)
    with pytest.warns(np.exceptions.RankWarning, match="3.0e-12 was kept"):
        assert kronecker(E, F).close_calls == [(3e-12, 1e-12)]
    assert kronecker(E, F, tolerance=1e-8).infinite_blocks == [1]
    assert_allclose(kronecker(E, F, tolerance=1e-15).finite_eigenvalues, [1, 1 / 3e-12])


def test_a_small_singular_value_that_was_kept_is_not_dropped_on_a_later_stair():
    E, F = canonical(infinite=[5], finite=[1])
    E[-1, -1] = 1e-9
    assert_allclose(kronecker(E, F).finite_eigenvalues, [1e9])


@pytest.mark.parametrize("shape", [(0, 0), (0, 2), (2, 0), (2, 3)])
def test_zero_and_empty_pencils(shape):
    found = pickle.loads(pickle.dumps(kronecker(np.zeros(shape, int), np.zeros(shape, "f4"))))
    assert sizes(found) == ([0] * shape[1], [], [0] * shape[0])
    assert (found.index, found.regular) == (0, shape == (0, 0))


@pytest.mark.parametrize(
    "E, F, options, text",
    [
        (np.ones((2, 3)), np.ones((3, 2)), {}, "one shape"),
        ([1, 2], [1, 2], {}, "matrices"),
        ([[np.nan]], [[1]], {}, "E must be finite"),
        ([[1]], [[1j]], {}, "F must be real"),
        ([[1]], [[1]], {"tolerance": -1}, "tolerance"),
    ],
)
def test_bad_pencils_are_refused(E, F, options, text):
    with pytest.raises(xo.ModelError, match=text):
        kronecker(E, F, **options)


def test_balancing_undoes_units_and_ignores_a_stray_tiny_entry():
    rng = np.random.default_rng(0)
    plain = rng.uniform(1, 2, (5, 6))
    plain[0, 0] = 1e-30
    scaled = plain * 10.0 ** rng.integers(-9, 9, (5, 1)) * 10.0 ** rng.integers(-9, 9, 6)
    rows, columns = balance(scaled)
    balanced = (rows[:, None] * scaled * columns).ravel()[1:]
    assert balanced.max() / balanced.min() < 16
