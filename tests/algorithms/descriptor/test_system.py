import pickle

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import xograph as xo
from tests.algorithms.descriptor.systems import build, orthogonal, random_model, unimodular

System = xo.descriptor.System
rank = np.linalg.matrix_rank


@pytest.mark.parametrize("index, right", [(1, ()), (2, ()), (3, ()), (2, (0,))])
@pytest.mark.parametrize("varies", [False, True])
def test_a_simulation_obeys_the_equations_with_white_noise(index, right, varies, compiled):
    model, times = random_model(3, index, right, noises=2), 3000
    if right:  # make the undetermined state a coordinate, so that holding it is stable
        model |= {name: np.c_[random_model(3, index)[name], np.zeros(4)] for name in "EA"}
    stack = {"A": np.broadcast_to(model["A"], (times + 2, *model["A"].shape))} if varies else {}
    u = np.random.default_rng(0).normal(size=(times + 2, 2))
    x, y = build(model | stack).simulate(times, u, rng=1)
    pushes = x[1:] @ model["E"].T - x[:-1] @ model["A"].T - u[: times - 1] @ model["B"].T
    w = np.linalg.lstsq(model["G"], pushes.T)[0].T
    assert_allclose(w @ model["G"].T, pushes, atol=1e-10)
    v = np.linalg.solve(
        np.linalg.cholesky(model["R"]), (y - x @ model["C"].T - u[:-2] @ model["D"].T).T
    ).T
    noises = np.hstack([w[:-2], w[1:-1], w[2:], v[:-3], v[1:-2]])
    assert_allclose(
        noises.T @ noises / times, np.eye(noises.shape[1]), atol=4.5 * (2 / times) ** 0.5
    )


@pytest.mark.parametrize("index", [1, 2, 3])
def test_simulated_errors_have_the_stated_covariance(index, compiled):
    system, times = build(random_model(0, index)), 20_000
    u = np.random.default_rng(0).normal(size=(times + 2, 2))
    (x, y), steady = system.simulate(times, u, rng=1), system.steady_state()
    scale = np.sqrt(np.outer(np.diag(steady.cov), np.diag(steady.cov)))
    for estimate in (system.filter(y, u).mean, steady.filter(y, u)):
        errors = (estimate - x)[50:]
        assert_allclose(errors.T @ errors / len(errors) / scale, steady.cov / scale, atol=0.06)


def test_the_first_errors_have_the_stated_covariance_too(compiled):
    system, rng, u = build(random_model(0, 2)), np.random.default_rng(0), np.ones((3, 2))
    draws = [system.simulate(2, u, rng=rng) for _ in range(400)]
    errors = np.array([system.filter(y, u).mean - x for x, y in draws])
    roots = np.linalg.cholesky(system.filter(draws[0].y, u).cov)
    for white in np.linalg.solve(roots, errors.transpose(1, 2, 0)):
        assert_allclose(white @ white.T / 400, np.eye(4), atol=0.25)


def test_a_start_is_moved_onto_the_hidden_constraints_too():
    E, A = [[1, 0, 0], [0, 0, 1], [0, 0, 0]], np.diag([0.5, 1, 1])
    system = System.from_state_space(E, A, B=[0, 0, -1], C=[1, 1, 1], R=0, P0=1)
    x, y = system.simulate(2, [3, 5, 7], start=[8, 9, 9])
    assert_allclose(x, [[8, 5, 3], [4, 7, 5]])
    assert_allclose(y[:, 0], [16, 16])
    with pytest.raises(xo.Contradiction, match="At time 0"):
        System.from_state_space(E, A, B=[0, 0, -1], P0=0).simulate(2, [3, 5, 7])


def test_undetermined_states_take_the_values_given():
    system = System.from_state_space([[1, -1]], [[1, 0]])
    assert system.simulate(3, free=[[5, 0], [0, 1], [0, 2]]).x.tolist() == [[5, 0], [6, 1], [8, 2]]
    with pytest.raises(xo.ModelError, match="overflows at time 2"):
        System.from_state_space(1, 1e200).simulate(4, start=1)


def test_preparing_removes_what_is_redundant_and_keeps_the_estimates():
    # The first state is zero, hence the second; one equation is repeated, and so is a noise.
    E = np.array([[0, 0, 0], [1, 0, 0], [0, 0, 1], [0, 0, 1], [0, 0, 2]])
    F = np.array([[1, 0, 0], [0, 1, 0], [1, 1, 0.5], [0, 0, 0], [0, 0, 0]])
    G, H = np.c_[[0, 0, 0, 1, 2]], np.array([[0, 0, 1, 0, 0], [0, 0, 1, 0, 0], [0, 0, 0, 1, 2]]).T
    rng = np.random.default_rng(0)
    rows, states = orthogonal(rng, 5), unimodular(rng, 3)
    system = System(rows @ E @ states, rows @ F @ states, G=rows @ G, H=rows @ H, K=states[2], M=1)
    smaller, basis = system.prepared()
    assert smaller.E.shape == (2, 1) and rank(smaller.H) == smaller.H.shape[1] == 2
    assert rank(np.hstack([smaller.E, smaller.G, smaller.H])) == 2
    y = rng.normal(size=6)
    plain = System([[1], [1]], [[0.5], [0]], G=[0, 1], H=np.diag([2**0.5, 1]), K=1, M=1).filter(y)
    for form, back in ((system, states), (system.shuffled(), states), (smaller, states @ basis)):
        found = form.filter(y)
        assert_allclose(found.mean @ back.T, plain.mean * [0, 0, 1], atol=1e-12)
        assert_allclose((back @ found.cov @ back.T)[:, 2, 2], plain.var[:, 0])


@pytest.mark.parametrize("index", [1, 2, 3])
def test_the_shuffled_system_is_regular_and_declares_an_equivalent_graph(index):
    system, rng = build(random_model(1, index, (1,))), np.random.default_rng(0)
    shuffled = system.shuffled()
    assert rank(np.hstack([shuffled.E, shuffled.G])) == len(shuffled.E) == len(system.E)
    assert shuffled.shuffled() is shuffled and shuffled.lookahead == system.lookahead
    y, u = rng.normal(size=(4, 3)), rng.normal(size=(6, 2))
    y[0, 1] = y[2, 0] = np.nan
    ours, theirs = (xo.solve(form.graph(y, u)) for form in (shuffled, system))
    assert_allclose(ours.mean("x"), theirs.mean("x"), atol=1e-9)
    assert_allclose(ours.cov("x"), theirs.cov("x"), atol=1e-9)


def test_any_kind_of_array_will_do_and_none_is_kept():
    A, y = np.array([[1.0, 1], [0, 1]]), np.arange(8.0)
    expected = System.from_state_space(np.eye(2), A, C=[[1, 0]], Q=np.eye(2), R=[[2]], P0=1)
    frozen = np.arange(8, dtype="f4").repeat(2)[::2]
    frozen.flags.writeable = False
    system = System.from_state_space(scipy.sparse.eye(2), A, C=(1, 0), Q=[1, 1], R=2, P0=True)
    A[0, 1] = 9
    for data in (frozen, list(range(8)), np.asfortranarray(y[:, None])):
        found = pickle.loads(pickle.dumps(system)).filter(data)
        assert_allclose(found.mean, expected.filter(y).mean)
    assert repr(found) == "<Estimates of 2 states at 8 times, 0 undetermined>"
    assert_allclose(system.filter([3]).std, [[(2 / 3) ** 0.5, 1]])
    assert_allclose(xo.solve(system.graph([3])).mean("x"), [[1, 0]])


GOOD = {"E": np.eye(2), "A": np.eye(2), "B": np.ones((2, 3)), "C": [1, 0], "Q": 1, "R": 1, "P0": 1}


@pytest.mark.parametrize(
    "change, text",
    [
        ({"A": np.ones((2, 3))}, "E and A must be matrices of one shape"),
        ({"B": np.ones((3, 2))}, r"B has shape \(3, 2\), but must be \(2, any\)"),
        ({"C": [[1], [0]]}, "C has shape"),
        ({"D": [1, 2]}, "D has shape"),
        ({"A": [[1, np.nan], [0, 1]]}, "A must be finite"),
        ({"Q": [[1, 2], [2, 1]]}, "Q.*not positive semidefinite"),
        ({"R": -1}, "R is not positive semidefinite.*must be a covariance"),
        ({"Q": [[1, 0], [1, 1]]}, "Q is not symmetric.*not a factor"),
        ({"C": None}, "needs C"),
        ({"Q": [1, 2, 3]}, "Q has shape"),
        ({"R": None}, "R, the covariance"),
        ({"P0": None, "x0": [1, 2]}, "need the covariance P0"),
        ({"x0": [1, 2, 3]}, "x0 has shape"),
        ({"names": ["a", "a"]}, "2 different names"),
        ({"E": np.ones((4, 2, 2)), "A": np.ones((5, 2, 2))}, "E has 4, A has 5"),
        ({"E": np.ones((4, 2, 2)), "C": np.ones((9, 1, 2))}, "4 steps and the sensors for 9"),
        ({"E": [], "A": []}, "no states"),
    ],
)
def test_bad_matrices_are_refused(change, text):
    with pytest.raises(xo.ModelError, match=text):
        System.from_state_space(**GOOD | change)


@pytest.mark.parametrize(
    "attempt, text",
    [
        (lambda s, u: s.filter(np.ones((1, 4)), u), r"y has shape \(1, 4\)"),
        (lambda s, u: s.filter([], u), "at least one time"),
        (lambda s, u: s.graph([1, np.inf], u), r"infinite at \[1, 0\]"),
        (lambda s, u: s.filter([1, 2]), "u has 0 rows, but 1 "),
        (lambda s, u: s.filter([1, 2], u * np.nan), "u is not finite"),
        (lambda s, u: s.simulate(2.5, u), "whole number"),
        (lambda s, u: s.simulate(2, u, start=[1]), "start has shape"),
        (lambda s, u: s.simulate(2, u, free=[1, 2, 3]), "free has shape"),
        (lambda s, u: s.map_estimate([1], u, free_std=np.nan), "free_std"),
        (lambda s, u: System(1, 1, G=1).filter([1], u), "has no inputs"),
        (lambda s, u: System(1, 1, K=1), "K needs M"),
        (lambda s, u: System(1, 1, mu=5), "mu need K"),
        (lambda s, u: s.simulate(0, u), "at least 1"),
        (lambda s, u: s.simulate(2, u, rng="a"), "seed"),
        (lambda s, u: System([[[1]]], 1, G=1).filter([1, 2]), "reach 2 times, but the data have 3"),
        (lambda s, u: System([[[1]]], 1).report(), "do not vary with time"),
        (lambda s, u: xo.descriptor.Filter(np.eye(2)), "Expected an xo.descriptor.System"),
    ],
)
def test_bad_requests_are_refused(attempt, text):
    with pytest.raises(xo.ModelError, match=text):
        attempt(System.from_state_space(**GOOD), np.ones((4, 3)))


def test_a_simulation_too_large_for_memory_is_refused():
    with pytest.raises(xo.TooLarge):
        System(1, 1).simulate(10**13)
