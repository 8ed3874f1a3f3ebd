import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xograph as xo
from tests.algorithms.descriptor.systems import (
    batch,
    build,
    dense_rows,
    orthogonal,
    random_model,
    unimodular,
)
from tests.oracles import solve_exactly

System, Filter = xo.descriptor.System, xo.descriptor.Filter
quietly = pytest.mark.filterwarnings("ignore::xograph.UnestimableWarning")


def record(model, times, seed=0):
    rng = np.random.default_rng(seed)
    y, u = rng.normal(size=(times, model["C"].shape[-2])), rng.normal(size=(times + 4, 2))
    y[1, 0] = y[3] = np.nan
    return y, u


def assert_same(mean, cov, expected, time):
    known = ~expected.free[time]
    assert (np.isnan(mean) == ~known).all() and (np.isinf(np.diag(cov)) == ~known).all()
    for ours, theirs in (
        (mean[known], expected.mean[time][known]),
        (cov[known][:, known], expected.cov[time][known][:, known]),
    ):
        assert_allclose(ours, theirs, atol=1e-8 * (1 + np.abs(theirs).max(initial=0)))


@quietly
@pytest.mark.parametrize("index", [1, 2, 3])
@pytest.mark.parametrize("right", [(), (0,), (2,)])
@pytest.mark.parametrize("seed", range(3))
def test_the_filter_and_the_smoother_equal_the_batch_solve(index, right, seed):
    model = random_model(seed, index, right, noises=[None, 2, None][seed])
    if seed == 2:
        del model["x0"], model["P0"]
    system, (y, u) = build(model), record(model, 5)
    assert system.lookahead == index - 1
    u_needed = u[: 5 + system.lookahead]
    found, shuffled = system.filter(y, u_needed), system.shuffled().filter(y, u_needed)
    for k in range(5):
        expected = batch(model, y[: k + 1], u, steps=k + 4)
        assert_same(found.mean[k], found.cov[k], expected, k)
        assert_same(shuffled.mean[k], shuffled.cov[k], expected, k)
    post = xo.solve(system.graph(y, u_needed))
    for k, (mean, cov) in enumerate(zip(post.mean("x"), post.cov("x"), strict=True)):
        assert_same(mean, cov, expected, k)


@pytest.mark.parametrize("index, right", [(2, ()), (1, (0,))])
def test_the_filter_equals_rational_arithmetic_whatever_the_units(index, right):
    model = random_model(4, index, right, unimodular, noises=1)
    model["R"] = np.diag(4.0 ** np.arange(len(model["R"])))
    y, u = np.arange(3.0 * len(model["R"])).reshape(3, -1), np.ones((6, 2))
    A, z, G, pick = dense_rows(model, y, u, steps=4)
    expected = solve_exactly(A, z, G, pick[2])
    units = 10.0 ** np.array([-7, 6, 0, -3])
    rows = 10.0 ** np.array([[5], [-6], [2], [0]])[: len(model["E"])]
    for name in "EABG":
        model[name] = rows * model[name] * (units if name in "EA" else 1)
    found = build(model | {"C": model["C"] * units, "V": np.diag(units)}).filter(y, u)
    assert_allclose(found.mean[2] * units, expected.mean, atol=1e-10)
    assert_allclose(found.cov[2] * np.outer(units, units), expected.cov, atol=1e-10)


@pytest.mark.parametrize("seed", range(12))
def test_modes_that_no_noise_drives_fade_without_harming_the_rest(seed, compiled):
    rng, states, times = np.random.default_rng(seed), 3 + seed % 4, 400
    modes = unimodular(rng, states)
    A = modes @ np.diag(rng.integers(-7, 8, states) / 8) @ np.linalg.inv(modes).round()
    G, C, y = modes[:, :1], rng.integers(1, 3, (1, states)), rng.normal(size=times)
    system = System.from_state_space(np.eye(states), A, C=C, G=G, R=1, P0=1)
    found = system.filter(y)
    mean, P, means, covs = np.zeros(states), np.eye(states), [], []
    for reading in y:
        gain = P @ C.T / (C @ P @ C.T + 1)
        rest = np.eye(states) - gain @ C
        means.append(rest @ mean + gain[:, 0] * reading)
        covs.append(rest @ P @ rest.T + gain @ gain.T)
        mean, P = A @ means[-1], A @ covs[-1] @ A.T + G @ G.T
    assert_allclose(found.mean, means, atol=1e-8)
    assert_allclose(found.cov, covs, atol=1e-8)
    assert_allclose(xo.solve(system.graph(y[:60])).cov("x")[-1], covs[59], atol=1e-8)


def test_an_unstable_mode_that_is_never_read_leaves_the_others_alone(compiled):
    turn = orthogonal(np.random.default_rng(0), 2)
    system = System.from_state_space(turn, turn @ np.diag([1, 3]), C=[1, 0], G=turn, R=2)
    with pytest.warns(xo.UnestimableWarning, match=r"x\[1\] at 900 times from 0 to 899"):
        found = system.filter(np.ones(900))
    assert_allclose(found.mean[-1], [1, np.nan])
    assert_allclose(found.var[-1], [1, np.inf])


def test_a_huge_prior_and_a_tiny_noise_are_taken_as_given():
    found = System.from_state_space(1, 1, C=[[1], [1]], R=1e-12, P0=1e18).filter([[1, 3], [5, 7]])
    assert_allclose(found.mean[:, 0], [2, 4])
    assert_allclose(found.var[:, 0], [5e-13, 2.5e-13])


@pytest.mark.parametrize("form", ["general", "familiar"])
def test_the_smoother_takes_what_the_filter_takes(form):
    """A reading and an input cancel but for their rounding, which is no contradiction."""
    if form == "general":  # Example 5.1 of Nikoukhah, Campbell and Delebecque
        system = System([[1], [0]], [[0], [0]], G=[0, 1], L=[1, -1], H=[1, 0], K=1, M=1, mu=0)
        mean = [0, 0.3]
    else:
        system, mean = System.from_state_space(1, 1, C=1, D=1, R=0, x0=0, P0=0), [0]
    y, u = [0.1 + 0.2], [0.3]
    assert_allclose(system.filter(y, u).mean.ravel(), mean, atol=1e-12)
    assert_allclose(xo.solve(system.graph(y, u)).mean("x").ravel(), mean, atol=1e-12)
    with pytest.raises(xo.Contradiction):
        xo.solve(system.graph([0.3 + 1e-9], u)).mean("x")


def test_exact_readings_may_repeat_but_not_disagree():
    turn = orthogonal(np.random.default_rng(1), 3)
    system = System.from_state_space(np.eye(3), turn, C=[1, 2, 3], R=0, P0=1)
    x, y = system.simulate(40, rng=0)
    found = system.filter(y)
    assert_allclose(found.mean[2:], x[2:], atol=1e-12)
    assert not found.cov[2:].any()
    y[30] += 1e-6
    with pytest.raises(xo.Contradiction, match="At time 30"):
        system.filter(y)


@pytest.mark.parametrize("seed", range(6))
def test_exact_readings_keep_rounding_error_from_growing_in_exact_unstable_dynamics(seed, compiled):
    rng = np.random.default_rng(seed)
    A, C, x = 2 * rng.normal(size=(4, 4)), rng.normal(size=(1, 4)) / 1e3, rng.normal(size=(500, 4))
    system = System.from_state_space(np.eye(4), A, np.eye(4), C, R=0, P0=1)
    found = system.filter(x @ C.T, x[1:] - x[:-1] @ A.T)
    assert_allclose(found.mean[3:], x[3:], atol=1e-9)


def test_a_variance_that_outgrows_the_floats_becomes_infinite(compiled):
    system = System.from_state_space(np.eye(2), np.diag([1, 3]), C=[1, 0], Q=1, R=2, P0=1)
    with pytest.warns(xo.UnestimableWarning, match=r"x\[1\]"):
        found = system.filter(np.ones(900))
    assert_allclose(found.var[[200, -1]], [[1, 9.0**201 / 8], [1, np.inf]])


def varying(model, names, steps, seed=0):
    rng, model = np.random.default_rng(seed), dict(model)
    for name in names:
        count = steps + (name in "CDR")
        if name == "E":  # a change of rows and of states at each step keeps the index
            rows, states = (
                np.array([orthogonal(rng, n) for _ in range(steps + 1)]) for n in model["E"].shape
            )
            model["E"] = rows[1:] @ model["E"] @ states[1:]
            model["A"] = rows[1:] @ model["A"] @ states[:-1]
        else:
            model[name] = model[name] * rng.uniform(0.5, 2, (count, 1, 1))
    return model


@quietly
@pytest.mark.parametrize("names", ["EBGCDR", "E", "C", "R", "G"])
@pytest.mark.parametrize("index, right", [(1, ()), (3, ()), (2, (1,))])
def test_matrices_that_vary_with_time(names, index, right):
    model = varying(random_model(0, index, right), names, steps=8 if names != "C" else 4)
    system, (y, u) = build(model), record(model, 5)
    found, post = system.filter(y, u), xo.solve(system.graph(y, u))
    for k in (0, 2, 4):
        expected = batch(model, y[: k + 1], u, steps=8)
        assert_same(found.mean[k], found.cov[k], expected, k)
    for k in (0, 4):
        assert_same(post.mean("x")[k], post.cov("x")[k], expected, k)


def test_a_varying_system_knows_no_future_past_its_matrices():
    system = System.from_state_space([[[0, 1], [0, 0]]] * 3, np.eye(2), [0, 1])
    with pytest.warns(xo.UnestimableWarning, match="from 2 to 3"):
        found = system.filter(np.zeros((4, 0)), [1, 2, 3])
    assert_allclose(found.mean, [[-2, -1], [-3, -2], [np.nan, -3], [np.nan, np.nan]])


@pytest.mark.parametrize("name", "BD")
def test_a_stack_of_zeros_is_still_a_stack(name):
    system = System.from_state_space(1, 1, C=1, Q=1, R=1, **{name: np.zeros((4, 1, 1))})
    assert_allclose(system.filter([1, 4], np.ones(4)).mean, [[1], [3]])


def test_a_missing_reading_that_enters_several_equations():
    rng = np.random.default_rng(0)
    E, F, G, H = rng.normal(size=(4, 2)), *rng.normal(size=(2, 4, 2)), rng.normal(size=(4, 4))
    system, y = System(E, F, G=G, H=H, K=np.eye(2), M=np.eye(2)), [[1, np.nan]]
    A = np.block([[np.eye(2, 5)], [-F, E, -G[:, 1:]]])
    noise = np.block([[np.eye(2, 6)], [np.zeros((4, 2)), H]])
    expected = solve_exactly(A, np.r_[0, 0, G[:, 0]], noise, np.eye(2, 5, 2))
    found, post = system.filter(y), xo.solve(system.graph(y))
    assert_allclose([found.mean[1], post.mean("x")[1]], [expected.mean] * 2)
    assert_allclose([found.cov[1], post.cov("x")[1]], [expected.cov] * 2)


@pytest.mark.parametrize("index", [0, 3])
def test_the_online_filter_equals_the_whole_pass_and_pickles(index):
    model = random_model(1, index)
    system, (y, u) = build(model), record(model, 5)
    whole, online = system.filter(y, u), Filter(system)
    for k in range(5):
        with pytest.raises(xo.ModelError, match="u has 0 rows"):
            online.update(y[k])
        window = u[k : k + system.lookahead + 1] if index else u[k]
        now = online.update(None if k == 3 else y[k], window)
        assert_allclose(now.mean, whole.mean[k], atol=1e-12)
        assert_allclose(now.cov, whole.cov[k], atol=1e-12)
        online = pickle.loads(pickle.dumps(online))
    assert repr(online).startswith("<Filter at time 5 of <System")


def test_the_online_filter_in_the_general_form_reads_nothing_at_first():
    online = Filter(System([[1], [0]], [[0], [-1]], G=[1, 0], H=[1, 1], L=[0, 1], K=1, M=1))
    with pytest.raises(xo.ModelError, match="Pass None"):
        online.update(5, 2)
    assert_allclose([online.update(None, 2).mean, online.update(5, 4).mean], [[1], [4]])


def test_the_estimate_uses_exactly_the_future_inputs_that_it_asks_for():
    model = random_model(0, 3)
    system, (y, u) = build(model), record(model, 5)
    moved = u.copy()
    moved[4] += 1
    changed = np.abs(system.filter(y, moved).mean - system.filter(y, u).mean).max(axis=1) > 0
    assert changed.tolist() == [False, False, True, True, True]
    with pytest.raises(xo.ModelError, match=r"6 rows, but 7 are needed.*u\(k\+2\)"):
        system.filter(y, u[:6])


def test_the_graph_names_its_observations_and_has_no_spare_unknowns():
    model = random_model(0, 2)
    graph = build(model).graph(*record(model, 5))
    assert graph.observations == ["initial", "dynamics", "readings", "future"]
    post = xo.solve(graph)
    assert post.free_directions() == {}
    assert post.normalized_residuals("readings").shape == (5, 2)
