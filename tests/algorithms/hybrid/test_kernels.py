"""Worked cases, limits, options and errors of the hybrid kernels."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import xograph as xo
from benchmarks.hybrid import sensor_graph, sensor_readings, target_graph

KERNELS = [xo.HybridMAP(), xo.GaussianSum()]
FAIR = [[0.5, 0.5], [0.5, 0.5]]


def one_switch(states=2):
    g = xo.Graph()
    return g, g.variable("x"), g.variable("m", states=states)


def test_mode_probabilities_include_the_normaliser():
    g, x, m = one_switch(["quiet", "loud"])
    g.factor([m], [0.5, 0.5])
    g.observe(x, 0, std=1)
    g.observe(x, 0, cov=1, when=(m, "quiet"))
    g.observe(x, 0, cov=7, when=(m, "loud"))
    post = xo.solve(g, xo.GaussianSum())
    assert_allclose(post.marginal(m), [2 / 3, 1 / 3])
    assert_allclose([post.mean(x), post.var(x)], [0, 5 / 8])
    assert_allclose(np.exp(post.log_likelihood), norm.pdf(0, 0, np.sqrt([2, 8])).mean())
    best = xo.solve(g)
    assert (best.assignment(m), best.optimal) == (0, True)
    assert_allclose([best.log_value, best.var(x)], [np.log(0.5 / (2 * np.pi)), 0.5])
    assert_allclose(xo.solve(g, evidence={"m": "loud"}).var("x"), 7 / 8)


@pytest.mark.parametrize("cap", [None, 2])
def test_tiny_weights_do_not_underflow(cap):
    """A mode that starts e^-2500 behind is just as likely in the end."""
    g = xo.Graph()
    x, m = g.variable("x", shape=4), g.variable("m", shape=4, states=2)
    g.factor([m[:-1], m[1:]], np.eye(2))
    g.factor([m[0]], [-2500, -5000], log=True)
    g.observe(x[0], 0, std=1)
    g.constrain(x[1:] - x[:-1])
    g.observe(x[3], 100, std=1, when=(m[3], 0))
    g.observe(x[3], 0, std=1, when=(m[3], 1))
    post = xo.solve(g, xo.GaussianSum(cap=cap))
    assert_allclose(post.marginal(m), np.full((4, 2), 0.5))
    assert_allclose(post.log_likelihood, -5000 - np.log(np.pi) / 2)
    assert_allclose([post.mean(x[0]), post.var(x[0])], [25, 625.5])
    assert_allclose(xo.solve(g, xo.HybridMAP(cap=cap)).log_value, -5000 - np.log(2 * np.pi))


def test_a_spike_beside_a_slab_has_a_probability_but_no_peak():
    g, x, m = one_switch()
    g.observe(x, 0, std=0, when=(m, 0))
    g.observe(x, 0, std=3, when=(m, 1))
    g.observe(x, 2, std=1)
    odds = norm.pdf(2, 0, [1, 10**0.5])
    assert_allclose(xo.solve(g, xo.GaussianSum()).marginal(m), odds / odds.sum())
    with pytest.raises(xo.ModelError, match=r"different dimension.*more exact relations"):
        xo.solve(g)
    assert xo.solve(g, evidence={m: 0}).var(x) == 0


def test_a_refuted_mode_needs_no_comparing():
    g, x, m = one_switch()
    g.constrain(x, 2)
    g.observe(x, 1, std=0, when=(m, 0))
    g.observe(x, 1, std=1, when=(m, 1))
    assert xo.solve(g).assignment(m) == 1
    assert_array_equal(xo.solve(g, xo.GaussianSum()).marginal(m), [0, 1])


def test_a_mass_beside_a_density_is_refused():
    g, x, m = one_switch()
    g.constrain(x, 1)
    g.observe(x, 1, std=0, when=(m, 0))
    g.observe(x, 1, std=1, when=(m, 1))
    with pytest.raises(xo.ModelError, match="follows from others"):
        xo.solve(g, xo.GaussianSum())


def test_a_mode_that_leaves_the_state_free_has_a_peak_but_no_probability():
    g = xo.Graph()
    x, m = xo.models.switching(g, "x", [1, 1, 1], transition=FAIR, Q=1, R=[9, 1], C=[0, 1])
    assert_array_equal(xo.solve(g).assignment(m), [1, 1, 1])
    with pytest.raises(xo.ModelError, match=r"undetermined.*prior"):
        xo.solve(g, xo.GaussianSum())
    assert np.isfinite(xo.solve(g, xo.GaussianSum(), evidence={m[1]: 1}).mean(x)).all()


@pytest.mark.parametrize("schedule", ["rts", "two-pass"])
@pytest.mark.parametrize("kernel", [*KERNELS, xo.GaussianSum(cap=2)], ids=repr)
def test_a_direction_that_is_free_in_every_mode(kernel, schedule):
    """Only differences are read, so they come out as they do with the level pinned."""
    g = xo.Graph()
    x, m = g.variable("x", shape=5), g.variable("m", shape=4, states=2)
    g.observe(x[1:] - x[:-1], 0, std=2)
    for state, std in enumerate([1, 5]):
        g.observe(x[1:] - x[:-1], [1, 9, -1, 0], std=std, when=(m, state))
    post = xo.solve(g, kernel, schedule=schedule)
    g.constrain(x[4])
    pinned = xo.solve(g, type(kernel)())
    assert not post.estimable(x).any()
    with pytest.warns(xo.UnestimableWarning, match="'x'"):
        assert np.isnan(post.mean(x)).all()
    with pytest.warns(xo.UnestimableWarning):
        assert np.isinf(post.cov(x[:2]).diagonal()).all()
    for e in (x[1:] - x[:-1], x[4] - x[0]):
        assert_allclose(post.mean(e), pinned.mean(e), atol=1e-9)
        assert_allclose(post.std(e), pinned.std(e))


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
def test_an_impossible_graph_names_what_is_involved(kernel):
    g = xo.Graph()
    _, m = xo.models.switching(g, "x", [1, 2, 3], transition=np.eye(2), Q=1, R=[1, 2])
    with pytest.raises(xo.Contradiction, match="No history") as caught:
        xo.solve(g, kernel, evidence={m[::2]: [0, 1]})
    assert {"x.mode.transition", "evidence"} <= set(caught.value.observations)


def test_graphs_of_one_kind():
    g = xo.Graph()
    x = g.variable("x", shape=3)
    g.observe(x[1:] - x[:-1], 0, std=1)
    g.observe(x, [1, np.nan, 5], std=2)
    post, plain = xo.solve(g, xo.GaussianSum()), xo.solve(g)
    assert_allclose(post.log_likelihood, plain.log_likelihood)
    assert_allclose(post.cov(x), plain.cov(x))
    assert_allclose(xo.solve(g, xo.HybridMAP()).mean(x), plain.mean(x))
    g = xo.Graph()
    m = g.variable("m", shape=2, states=2)
    g.factor([m[0], m[1]], [[1, 2], [4, 3]])
    assert_allclose(xo.solve(g, xo.GaussianSum()).marginal(m), [[0.3, 0.7], [0.5, 0.5]])
    assert_array_equal(xo.solve(g, xo.HybridMAP()).assignment(m), [1, 0])
    with pytest.raises(xo.ModelError, match="no unknowns"):
        xo.solve(xo.Graph(), xo.HybridMAP())


def test_the_rules_agree_and_each_keeps_fewer():
    for g in (sensor_graph(sensor_readings(22)), target_graph(16, 1)):
        posts = [xo.solve(g, xo.HybridMAP(pruning=p)) for p in ("pairwise", "envelope", "bounds")]
        assert_allclose([post.log_value for post in posts], posts[0].log_value)
        assert (np.diff([post.survivors for post in posts], axis=0) <= 0).all()
        assert posts[2].survivors.max() < posts[0].survivors.max() / 3


def test_the_sweep_of_a_chain_runs_forward_with_one_state_in_each_separator():
    for shared in ({"Q": [1, 2], "R": 1}, {"Q": 1, "R": [1, 2]}):
        g = xo.Graph()
        xo.models.switching(g, "x", np.zeros(9), transition=FAIR, **shared)
        tree = xo.solve(g).tree
        assert_array_equal(tree.order[tree.order < 9], np.arange(9))
        assert max((tree.separator(c) < 9).sum() for c in range(len(tree))) == 1


def test_one_mode_for_a_whole_series_and_one_state_under_many_modes():
    y = np.random.default_rng(0).normal(size=40)
    g = xo.Graph()
    m, x = g.variable("m", states=2), g.variable("x", shape=40)
    g.observe(x, y, std=1)
    for state, std in enumerate([0.1, 3]):
        g.observe(x[1:] - x[:-1], 0, std=std, when=(m, state))
    assert xo.solve(g, xo.GaussianSum()).components.max() == 2
    g = xo.Graph()
    x, m = g.variable("x"), g.variable("m", shape=40, states=2)
    g.factor([m[:-1], m[1:]], [[0.9, 0.1], [0.5, 0.5]])
    for state, std in enumerate([1, 100]):
        g.observe(x, y + 60 * (np.arange(40) % 10 == 3), std=std, when=(m, state))
    assert_array_equal(np.flatnonzero(xo.solve(g).assignment(m)), [3, 13, 23, 33])


def test_a_quadtree_with_outliers():
    rng, g = np.random.default_rng(1), xo.Graph()
    levels = [g.variable(depth, shape=4**depth) for depth in range(4)]
    for coarse, fine in pairwise(levels):
        g.observe(fine.reshape(-1, 4) - coarse[:, None], 0, std=0.5)
    wild, y = g.variable("wild", shape=64, states=2), rng.normal(5, 0.5, 64)
    y[[7, 40]] += 30
    g.factor([wild], [0.95, 0.05])
    for state, std in enumerate([0.5, 30]):
        g.observe(levels[-1], y, std=std, when=(wild, state))
    best = xo.solve(g)
    assert_array_equal(np.flatnonzero(best.assignment(wild)), [7, 40])
    assert_allclose(best.log_value, xo.solve(g, xo.HybridMAP(pruning="envelope")).log_value)
    chances = xo.solve(g, xo.GaussianSum(cap=4)).marginal(wild)[:, 1]
    assert_array_equal(np.flatnonzero(chances > 0.5), [7, 40])


@pytest.mark.parametrize("schedule", ["rts", "two-pass"])
def test_merging_says_so_and_stays_close(schedule):
    for g in (sensor_graph(sensor_readings(8)), target_graph(8, 1)):
        exact = xo.solve(g, xo.GaussianSum(cap=2**8), schedule=schedule)
        post = xo.solve(g, xo.GaussianSum(cap=16), schedule=schedule)
        assert (exact.exact, post.exact, post.components.max()) == (True, False, 16)
        assert "merged" in repr(post)
        assert_allclose(post.log_likelihood, exact.log_likelihood, atol=0.01)
        assert_allclose(post.marginal("x.mode"), exact.marginal("x.mode"), atol=0.005)
        assert_allclose((post.mean("x") - exact.mean("x")) / exact.std("x"), 0, atol=0.02)
        assert_allclose(post.std("x"), exact.std("x"), rtol=0.02)


def test_an_exact_result_warns_if_a_wider_tree_must_merge():
    g = sensor_graph(sensor_readings(5))
    post, x, m = xo.solve(g, xo.GaussianSum(cap=16)), g["x"], g["x.mode"]
    assert post.exact
    assert_allclose(post.var(x[0] - x[4]), xo.solve(g, xo.GaussianSum()).var(x[0] - x[4]))
    with pytest.warns(RuntimeWarning, match="approximate. Raise the cap") as caught:
        post.marginal(m[1:], m[:0:-1])
    assert caught[0].filename == __file__


def test_merging_is_harmless_where_no_reading_follows():
    """It keeps two moments, which are all that a forecast needs. The noise is singular."""
    g, y = xo.Graph(), [1.0, 3.0] + [np.nan] * 5
    A, Q = [[1, 1], [0, 1]], [np.zeros((2, 2)), [[1, 2], [2, 4]]]
    x, _ = xo.models.switching(
        g, "x", y, transition=FAIR, A=A, C=[[1, 0]], Q=Q, R=1, b=[0, 1], P0=np.diag([0, 1])
    )
    exact, post = (xo.solve(g, xo.GaussianSum(cap=cap)) for cap in (None, 4))
    assert not post.exact
    assert_allclose(post.log_likelihood, exact.log_likelihood)
    assert_allclose(post.mean(x), exact.mean(x), atol=1e-7)
    assert_allclose(post.cov(x), exact.cov(x), atol=1e-7)


def test_a_cap_says_whether_the_answer_is_proven():
    g = sensor_graph(sensor_readings(30))
    free, roomy, tight = (xo.solve(g, xo.HybridMAP(cap=cap)) for cap in (None, 10, 2))
    assert free.survivors.max() > roomy.survivors.max() == 10
    assert (roomy.optimal, tight.optimal) == (True, False)
    assert_allclose(roomy.log_value, free.log_value)
    assert tight.log_value <= free.log_value + 1e-9 < tight.log_bound
    assert "within" in repr(tight)


def test_growth_past_the_memory_limit_suggests_a_cap():
    g = sensor_graph(sensor_readings(60))
    with pytest.raises(xo.TooLarge, match=r"HybridMAP\(cap=") as caught:
        xo.solve(g, xo.HybridMAP(pruning="pairwise"), max_memory=6e4)
    assert caught.value.needed > caught.value.limit == 6e4
    assert xo.solve(g, xo.HybridMAP(cap=4), max_memory=1e5).survivors.max() == 4
    with pytest.raises(xo.TooLarge, match=r"GaussianSum\(cap=") as caught:
        xo.solve(g, xo.GaussianSum(), max_memory=1e13)  # refused by counting alone
    assert 30 < caught.value.clique < 40


@pytest.mark.parametrize("kernel", [xo.HybridMAP(), xo.GaussianSum(cap=2)], ids=repr)
def test_threads_a_reused_tree_and_pickling_change_nothing(kernel):
    g = sensor_graph(sensor_readings(20))
    post = xo.solve(g, kernel, threads=1)
    again = pickle.loads(pickle.dumps(xo.solve(g, kernel, threads=2, tree=post.tree)))
    assert_array_equal(again.mean("x"), post.mean("x"))
    assert repr(again) == repr(post)


def test_the_histories_of_a_message():
    g = sensor_graph(sensor_readings(10))
    post, mode = xo.solve(g), g["x.mode"]
    earlier, later = post.histories(mode, 6), post.histories(mode, 7)
    assert later.kept.sum() == post.survivors[7]
    assert len(later.kept) == 2 * post.survivors[6]
    assert (later.states[:, 9] == -1).all()
    assert set(map(tuple, later.states[:, :8])) == set(map(tuple, earlier.states[earlier.kept, :8]))
    states, kept = post.histories(mode, -1)
    assert_array_equal(states[kept], [post.assignment(mode)])


def test_residuals_are_those_of_the_modes_that_hold():
    g = xo.Graph()
    x, _ = xo.models.switching(g, "x", [0, 1, 30, 0], transition=FAIR, Q=0.1, R=[1, 900])
    post = xo.solve(g)
    held = ~np.isnan(post.normalized_residuals("x.readings"))[..., 0]
    assert_array_equal(held, [[1, 1, 0, 1], [0, 0, 1, 0]])
    assert (post.dof, post.free_directions(), post.sample(x, 3, 0).shape) == (3, {}, (3, 4))


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda g: xo.HybridMAP(pruning="envelop"), "Did you mean 'envelope'"),
        (lambda g: xo.HybridMAP(cap=0), "cap must be"),
        (lambda g: xo.GaussianSum(cap=2.5), "cap must be"),
        (lambda g: xo.solve(g).mean("x.mode"), "is discrete"),
        (lambda g: xo.solve(g).assignment("x"), "is continuous"),
        (lambda g: xo.solve(g).histories("x.mode", 9), "no clique 9: they run from 0 to 1"),
        (lambda g: xo.solve(g).normalized_residuals("x.mode.start"), "is a table"),
        (lambda g: xo.solve(g, xo.GaussianSum()).marginal(), "at least one"),
        (lambda g: xo.solve(g, xo.GaussianSum()).marginal("x.mode", g["x.mode"][1:]), "broadcast"),
        (lambda g: g.observe(g["x"], 0, std=1, when=(g["x.mode"], 2)), "no state 2"),
        (lambda g: g.observe(g["x"], 0, std=1, when=(g["x.mode"][1:], 0)), "do not fit"),
        (lambda g: g.observe(g["x"], 0, std=1, when=g["x.mode"]), "must be a pair"),
    ],
)
def test_bad_input(action, message):
    with pytest.raises(xo.ModelError, match=message):
        action(sensor_graph([1.0, 2.0, 3.0]))


def test_a_query_for_the_other_kernel_names_it():
    g = sensor_graph([1.0, 2.0])
    with pytest.raises(AttributeError, match=r"solve with xo\.GaussianSum"):
        xo.solve(g).marginal("x.mode")
    with pytest.raises(AttributeError, match=r"solve with xo\.HybridMAP"):
        xo.solve(g, xo.GaussianSum()).assignment("x.mode")


@pytest.mark.slow
def test_long_chains_are_proven():
    g = sensor_graph(sensor_readings(1000))
    post, envelope = xo.solve(g), xo.solve(g, xo.HybridMAP(pruning="envelope"))
    assert_array_equal(post.assignment("x.mode"), envelope.assignment("x.mode"))
    assert post.survivors.max() < 30 < envelope.survivors.max() < 400
    assert xo.solve(sensor_graph(sensor_readings(10_000))).optimal
    assert xo.solve(target_graph(500, 2)).optimal
