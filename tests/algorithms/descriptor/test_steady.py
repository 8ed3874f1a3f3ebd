import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are

import xograph as xo
from tests.algorithms.descriptor.systems import build, orthogonal, random_model

System = xo.descriptor.System


def scipys(A, C, Q, R):
    """The covariance after a reading, and the gain."""
    ahead = solve_discrete_are(A.T, C.T, Q, R)
    gain = np.linalg.solve(C @ ahead @ C.T + R, C @ ahead).T
    return ahead - gain @ C @ ahead, gain


@pytest.mark.parametrize("seed", range(12))
def test_with_the_identity_for_E_it_is_scipys_solution(seed):
    rng = np.random.default_rng(seed)
    n, p, q = rng.integers(1, 7), rng.integers(1, 4), rng.integers(1, 4)
    A, B, C, D, G, root = (
        rng.normal(size=s) for s in [(n, n), (n, 2), (p, n), (p, 2), (n, q), (p, p)]
    )
    A[:, 0] *= seed % 2  # singular for half of the seeds
    R = root @ root.T
    steady = System.from_state_space(np.eye(n), A, B, C, D, G=G, R=R).steady_state()
    P, gain = scipys(A, C, G @ G.T, R)
    rest = np.eye(n) - gain @ C
    assert_allclose(steady.cov, P, atol=1e-9 * np.abs(P).max())
    assert_allclose(steady.reading_gain, gain, atol=1e-8)
    assert_allclose(steady.transition, rest @ A, atol=1e-8)
    assert_allclose(steady.input_gains, [rest @ B, -gain @ D], atol=1e-8)
    assert steady.always_converges and np.abs(steady.poles).max() < 1


def test_the_predicted_form_gives_scipys_solution_itself():
    A, C = np.array([[1.0, 1], [0, 1]]), np.array([[1.0, 0]])
    system = System(np.eye(3, 2), np.vstack([A, -C]), G=[0, 0, 1], H=np.eye(3))
    assert_allclose(system.steady_state().cov, solve_discrete_are(A.T, C.T, np.eye(2), np.eye(1)))


@pytest.mark.parametrize("index", [1, 2, 3])
@pytest.mark.parametrize("right, noises", [((), None), ((), 1), ((0,), None), ((2,), 2)])
def test_the_filter_settles_to_it(index, right, noises, compiled):
    system, rng = build(random_model(5, index, right, noises=noises)), np.random.default_rng(0)
    y, u = rng.normal(size=(400, 2 + len(right))), rng.normal(size=(402, 2))
    steady, found = pickle.loads(pickle.dumps(system.steady_state())), system.filter(y, u)
    assert_allclose(steady.cov, found.cov[-1], atol=1e-9 * np.abs(steady.cov).max())
    assert_allclose(steady.filter(y, u)[-20:], found.mean[-20:], atol=1e-7)


@pytest.mark.parametrize("q", [1e-14, 1e-8, 1, 1e12])
def test_a_random_walk_at_any_ratio_of_the_noises(q):
    steady = System.from_state_space(1, 1, C=1, Q=q, R=1).steady_state()
    assert_allclose(steady.cov, [[2 * q / (q + np.sqrt(q * q + 4 * q))]], rtol=1e-7)


def test_units_do_not_matter():
    rng, units = np.random.default_rng(0), np.array([1e-9, 1, 1e8])
    A, C = rng.normal(size=(3, 3)), rng.normal(size=(1, 3))
    system = System.from_state_space(np.diag(units), A * units, C=1e5 * C * units, Q=1, R=1e10)
    cov = system.steady_state().cov * np.outer(units, units)
    assert_allclose(cov, scipys(A, C, np.eye(3), np.eye(1))[0], rtol=1e-9)


def test_an_unstable_mode_with_no_noise_has_a_solution_that_an_exact_start_never_reaches():
    steady = System.from_state_space(1, 2, C=1, R=1).steady_state()
    assert_allclose(steady.cov, [[0.75]])
    assert not steady.always_converges
    assert not System.from_state_space(1, 2, C=1, R=1, P0=0).filter(np.ones(9)).cov.any()


def test_exact_readings():
    A, C = np.array([[0.5, 1], [0, 0.9]]), np.array([[1.0, 0]])
    steady = System.from_state_space(np.eye(2), A, C=C, Q=1, R=0).steady_state()
    assert_allclose(steady.cov, scipys(A, C, np.eye(2), np.zeros((1, 1)))[0], atol=1e-12)


def test_exact_readings_of_a_state_that_is_exactly_predictable():
    turn = orthogonal(np.random.default_rng(0), 2)
    system = System.from_state_space(turn, turn, C=turn, G=[0, 1], R=[0, 2])
    steady, (_, y) = system.steady_state(), system.simulate(40, start=[1, 2], rng=0)
    assert_allclose(turn @ steady.cov @ turn.T, np.diag([0, 1]), atol=1e-12)
    assert_allclose(steady.filter(y)[-1], system.filter(y).mean[-1], atol=1e-9)


def test_states_that_are_always_zero_do_not_count_against_it():
    system = System(
        [[1, 0], [0, 0], [0, 1], [0, 1]],
        [[2, 0], [1, 0], [0, 1], [0, 0]],
        G=[0, 0, 0, 1],
        H=[[0, 0], [0, 0], [1, 0], [0, 2**0.5]],
    )
    assert_allclose(system.steady_state().cov, np.diag([0, 1]), atol=1e-12)


def test_the_constant_gains_take_over_once_every_state_is_determined():
    system = System.from_state_space(np.eye(2), [[1, 1], [0, 1]], C=[1, 0], Q=1, R=1)
    with pytest.warns(xo.UnestimableWarning, match=r"x\[1\] at time 0"):
        found = system.steady_state().filter([2, 5, 8, 11])
    assert_allclose(found, [[2, np.nan], [5, 3], [8, 3], [11, 3]])
    with pytest.raises(xo.ModelError, match=r"missing at \[1, 0\]"):
        system.steady_state().filter([2, np.nan])


def test_a_stable_state_with_no_prior_and_no_reading_does_not_spoil_the_others():
    system = System.from_state_space(np.eye(2), np.diag([1, 0.5]), C=[1, 0], Q=1, R=1)
    with pytest.warns(xo.UnestimableWarning, match=r"x\[1\] at 6 times"):
        assert_allclose(system.steady_state().filter(np.ones(6)), [[1, np.nan]] * 6)


@pytest.mark.parametrize(
    "E, A, C, Q, text",
    [
        (np.eye(2), np.diag([0.5, 2]), [1, 0], 1, r"not detectable: the mode at z = 2 .*\(b\)"),
        (np.eye(2), np.diag([0.5, -1]), [1, 0], 1, r"not detectable: the mode at z = -1 .*\(b\)"),
        (np.eye(2), np.diag([0.5, 1]), [1, 1], [1, 0], r"not stabilisable: .* z = 1 .*\(b\)"),
        (np.eye(2), [[0, 1], [-1, 0]], [1, 0], 0, r"not stabilisable: .*1j .*\(a, b\)"),
        ([[1, 0]], [[0.5, 1]], [1, 0], 1, r"not detectable: .*full column rank \(b\)"),
    ],
)
def test_with_no_stabilising_solution_the_error_names_the_condition(E, A, C, Q, text):
    with pytest.raises(xo.ModelError, match=text):
        System.from_state_space(E, A, C=C, Q=Q, R=1, names=["a", "b"]).steady_state()


@pytest.mark.parametrize("size", [2, 3, 4, 6])
def test_a_repeated_mode_on_the_circle_is_found_although_rounding_splits_it(size):
    turn = orthogonal(np.random.default_rng(0), size)
    A = turn @ (np.eye(size) + np.eye(size, k=1)) @ turn.T
    with pytest.raises(xo.ModelError, match=r"not stabilisable: the mode at z = 1 does[^;]*$"):
        System.from_state_space(np.eye(size), A, C=np.eye(size), R=1).steady_state()
