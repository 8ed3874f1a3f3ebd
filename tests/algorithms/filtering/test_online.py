import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xograph as xo
from tests.random_graphs import faults, random_case
from tests.series import assert_same_answers, declare, random_series, seeds, undriven_system
from xograph.expression import affine_of
from xograph.graph import model_of

pytestmark = pytest.mark.usefixtures("interpreted")


def run_filter(series, lag):
    """Yields the filter and its window after each step."""
    f = xo.Filter()
    bias, x = f.variable("bias"), f.variable("x", shape=lag + 1, dim=series.n)
    for t, step in enumerate(series.steps):
        f.advance(x)
        f.observe(step.relation(x[-1], x[-2] if t else None, bias), step.z, gain=step.G)
        yield f, x


@pytest.mark.parametrize("seed", seeds(8, 60))
def test_every_step_equals_the_batch_solve_so_far(seed):
    series, lag = random_series(seed, 5), 1 + seed % 2
    for t, (f, window) in enumerate(run_filter(series, lag)):
        g, x, bias = declare(series, t + 1)
        post, held = xo.solve(g), min(lag, t) + 1
        assert_same_answers(f, window[-held:], post, x[-held:])
        assert_same_answers(f, window[-1].sum() - f["bias"], post, x[-1].sum() - bias)
        assert f.dof == post.dof
        assert f.chi2 == pytest.approx(post.chi2, abs=1e-8)
        if series.independent and not post.free_directions():
            assert f.log_likelihood == pytest.approx(post.log_likelihood, abs=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_variables_come_and_go_in_any_order(seed):
    rng, f, g = np.random.default_rng(seed), xo.Filter(), xo.Graph()
    for name in range(9):
        dim = int(rng.integers(1, 4))
        f.variable(name, dim=dim), g.variable(name, dim=dim)
        other = list(f.variables)[rng.integers(len(f.variables))]
        M, z = rng.normal(size=(dim, g[other].size)), rng.normal(size=(2, dim))
        std = rng.choice([0.0, 0.5, 2.0], dim)
        for model in (f, g):
            model.observe(2 * model[name] + M @ model[other], z[0], std=std)
            model.observe(model[name], z[1], std=1)
        if len(f.variables) > 3:
            f.forget(list(f.variables)[rng.integers(4)])
    post = xo.solve(g)
    first, *_, last = f.variables
    assert_allclose(f.cov(first, last), post.cov(first, last), atol=1e-10)
    assert_allclose(f.cov(f[first][0], last), post.cov(g[first][0], last), atol=1e-10)
    for name in f.variables:
        assert_same_answers(f, f[name], post, g[name])
    assert f.log_likelihood == pytest.approx(post.log_likelihood)


def replayed(case):
    """A filter that has taken in a graph's observations, and the case's queries on it."""
    f, g = xo.Filter(), case.graph
    x = xo.stack([e for n, v in g.variables.items() for e in f.variable(n, dim=v.dim).reshape(-1)])

    def on_filter(e):
        return affine_of(e).rows().to_scipy(x.size) @ x

    for block in model_of(g).observations.values():
        noise = {"gain" if block.noise.correlated else "std": block.noise.scale}
        f.observe(on_filter(block.expression), block.readings, **noise)
    f.free_directions = lambda: xo.solve(g).free_directions()
    return f, case._replace(queries=on_filter(case.queries))


@pytest.mark.parametrize(
    "chosen", [[19, 114, 2714, 3007, 3080], pytest.param(range(300), marks=pytest.mark.slow)]
)
def test_units_over_twelve_decades_and_noise_over_six(chosen):
    for seed in chosen:
        f, case = replayed(random_case(seed, unit_decades=6, noise_decades=3))
        assert not faults(case, f, 1e-6), seed


def test_late_readings_and_forecasts():
    y, f, g = [1.0, 3.0, 2.0, 6.0], xo.Filter(), xo.Graph()
    x, whole = f.variable("x", shape=4), g.variable("x", shape=6)
    g.observe(whole[1:] - 0.9 * whole[:-1], 0, std=1)
    g.observe(whole[:4], y, std=2)
    for t in range(4):
        f.advance(x)
        if t:
            f.observe(x[-1] - 0.9 * x[-2], 0, std=1)
        f.observe(x[-1], np.nan if t == 1 else y[t], std=2)
    f.observe(x[-3], y[1], std=2)
    ahead = f.copy()
    for _ in range(2):
        ahead.advance(x)
        ahead.observe(x[-1] - 0.9 * x[-2], 0, std=1)
    assert_same_answers(f, x, xo.solve(g), whole[:4])
    assert_same_answers(ahead, x, xo.solve(g), whole[2:])


def test_one_missing_component_leaves_the_others():
    f = xo.Filter()
    p = f.variable("p", dim=2)
    f.observe(p, 0, cov=[[2, 1], [1, 2]])
    f.copy().observe(p, [3, 1], cov=[[1, 0.5], [0.5, 1]])  # prepares the same call without gaps
    f.observe(p, [3, np.nan], cov=[[1, 0.5], [0.5, 1]])
    assert_allclose(f.mean(p), [2, 1])
    assert_allclose(f.cov(p), np.array([[2, 1], [1, 5]]) / 3)
    assert f.log_likelihood == pytest.approx(-np.log(6 * np.pi) / 2 - 1.5)


def test_an_unknown_start_is_not_a_large_variance():
    f = xo.Filter()
    slope, level = f.variable("slope"), f.variable("level", shape=3)
    for t, reading in enumerate(1e6 + np.array([1, 3, 4])):
        f.advance(level)
        f.constrain(level[-1] - level[-2] - slope)
        f.observe(level[-1], reading, std=1)
        if t == 0:
            with pytest.warns(xo.UnestimableWarning, match="slope"):
                assert np.isnan(f.mean(slope)) and f.var(slope) == f.cov(slope) == np.inf
    assert_allclose([f.mean(level[0]) - 1e6, f.var(level[0])], [7 / 6, 5 / 6])
    assert_allclose([f.mean(slope), f.var(slope)], [1.5, 0.5])


def test_a_noise_changed_in_place_is_noticed():
    f, std = xo.Filter(), np.array([1.0])
    a = f.variable("a", shape=1)
    f.observe(a, 0, std=std)
    std[0] = 0.5
    f.observe(a, 5, std=std)
    assert_allclose([f.mean(a), f.var(a)], [[4], [0.2]])


def test_contracting_exact_dynamics_are_not_inverted():
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    A, lag = turn @ np.diag([1.0, 0.05]) @ turn.T, 20
    y = np.random.default_rng(0).normal(size=(lag + 3, 2)) + 3
    f = xo.Filter()
    x = f.variable("x", shape=lag + 1, dim=2)
    now, change = x[-1], x[-1] - A @ x[-2]
    for t, reading in enumerate(y):
        f.advance(x)
        if t:
            f.constrain(change)
        f.observe(now, reading, std=1)
    powers = np.array([np.linalg.matrix_power(A, t) for t in range(len(y))])
    start = np.linalg.lstsq(powers.reshape(-1, 2), y.ravel())[0]
    assert_allclose(f.mean(x), powers[2:] @ start, atol=1e-9)


def test_a_mode_that_decays_undriven_does_not_drown_the_others():
    A, G, C, y, means, log_likelihood = undriven_system(15, 45)
    f = xo.Filter()
    x = f.variable("x", shape=2, dim=len(A))
    now, change, seen = x[-1], x[-1] - A @ x[-2], C @ x[-1]
    f.observe(now, 0, std=1)
    for t, reading in enumerate(y):
        if t:
            f.advance(x)
            f.observe(change, 0, gain=G)
        f.observe(seen, reading, std=1)
    assert_allclose(f.mean(now), means[-1], atol=1e-10)
    assert f.log_likelihood == pytest.approx(log_likelihood)


REJECTED = {
    "contradiction": (xo.Contradiction, "'b'", lambda f, x: f.constrain(x, [7, 5], name="b")),
    "infinite": (xo.ModelError, "infinite", lambda f, x: f.observe(x, [1, np.inf], std=1)),
    "huge": (xo.ModelError, "too large", lambda f, x: f.observe(x, [1, 1e200], std=1)),
    "none": (xo.ModelError, "NaN", lambda f, x: f.observe(x, None, std=1)),
    "text": (xo.ModelError, "real numbers", lambda f, x: f.observe(x, "ab", std=1)),
    "shape": (xo.ModelError, "do not fit", lambda f, x: f.observe(x, [1, 2, 3], std=1)),
    "negative": (xo.ModelError, "positive", lambda f, x: f.observe(x, 0, std=-1)),
    "indefinite": (xo.ModelError, "semidef", lambda f, x: f.observe(x, 0, cov=[[1, 2], [2, 1]])),
    "no noise": (xo.ModelError, "exactly one", lambda f, x: f.observe(x, 0)),
    "misspelt": (xo.ModelError, "Did you mean", lambda f, x: f.forget("x", "xx")),
    "part": (xo.ModelError, "whole variable", lambda f, x: f.forget(x[0])),
    "no time": (xo.ModelError, "axis of time", lambda f, x: f.advance(x)),
    "nothing": (xo.ModelError, "advance needs", lambda f, x: f.advance()),
    "a list": (xo.ModelError, "whole variable", lambda f, x: f.advance([x])),
    "repeated": (xo.ModelError, "already holds", lambda f, x: f.variable("x")),
    "vast": (xo.TooLarge, "xo.solve", lambda f, x: f.variable("field", shape=10**6)),
    "foreign": (xo.ModelError, "never held", lambda f, x: f.mean(xo.Graph().variable("x"))),
}


@pytest.mark.parametrize("case", REJECTED)
def test_a_rejected_call_leaves_the_filter_as_it_was(case):
    f = xo.Filter()
    x = f.variable("x", dim=2)
    f.observe(x, [1, 2], std=1)
    f.constrain(x[1], 4)
    before = pickle.dumps(f)
    error, words, call = REJECTED[case]
    with pytest.raises(error, match=words):
        call(f, x)
    assert pickle.dumps(f) == before


def test_a_forgotten_variable_is_not_mistaken_for_its_successor():
    f = xo.Filter()
    old = f.variable("x")
    f.observe(old, 1, std=1)
    assert f.mean(old) == 1
    f.forget(old)
    f.observe(f.variable("x"), 2, std=1)
    with pytest.raises(xo.ModelError, match="forgotten"):
        f.mean(old)


def test_awkward_arrays_and_pickling():
    f = xo.Filter()
    x, nothing = f.variable("x", shape=2), f.variable("none", shape=0)
    frozen = np.array([1.0, 2.0])
    frozen.flags.writeable = False
    for z in ([1, 2], np.float32([1, 2]), np.array([1.0, 0, 2])[::2], frozen, [[1, 2]] * 4):
        f.observe(x, z, std=np.int64(2))
    f.observe(nothing, [], std=1)
    twin = pickle.loads(pickle.dumps(f))
    assert_allclose([twin.mean(x), twin.var("x")], [[1, 2], [0.5, 0.5]])
    assert twin.mean(nothing).shape == (0,)
    assert "2 unknowns" in repr(twin)


def long_run(steps, f, x, rng):
    A = np.array([[0.99, 0.1, 0], [0, 0.9, 0.3], [0.05, 0, 0.2]])
    change, seen, gain = x[-1] - A @ x[-2], x[-1, 0], np.array([[0.1], [1.0], [0.0]])
    for reading in rng.normal(size=steps):
        f.advance(x)
        f.observe(change, 0, gain=gain)
        f.observe(seen, reading, std=1)
    return A, gain


@pytest.mark.slow
def test_a_million_steps_stay_small_and_exact(compiled):
    from scipy.linalg import solve_discrete_are

    f, rng = xo.Filter(), np.random.default_rng(0)
    x = f.variable("x", shape=2, dim=3)
    A, gain = long_run(10**6, f, x, rng)
    P = solve_discrete_are(A.T, np.eye(3)[:, :1], gain @ gain.T, np.eye(1))
    assert_allclose(f.cov(x[-1]), P - np.outer(P[0], P[0]) / (P[0, 0] + 1), rtol=1e-9)
    with pytest.raises(xo.Contradiction):
        f.constrain((x[-1] - A @ x[-2])[2], 1e-6)
    tracemalloc.start()
    long_run(10**4, f, x, rng)
    assert tracemalloc.get_traced_memory()[0] < 50_000
    tracemalloc.stop()


def test_what_is_held_does_not_grow():
    f = xo.Filter()
    last, lengths = f.variable(1000), []
    for t in range(1001, 1060):
        new = f.variable(t)
        f.observe(new - last, 1, std=1)
        f.forget(last)
        last = new
        lengths.append(len(pickle.dumps(f)))
    assert max(lengths[30:]) <= max(lengths[:30]) + 8


@pytest.mark.slow
def test_the_compiled_filter_agrees_with_filterpy(compiled):
    pytest.importorskip("filterpy")
    from benchmarks import filtering

    given = filtering.track(200)
    assert_allclose(filtering.step_by_step(given), filtering.peer_step_by_step(given), atol=1e-11)
    for ours, theirs in zip(filtering.recorded(given), filtering.peer_recorded(given), strict=True):
        assert_allclose(ours, theirs, atol=1e-11)
