"""Small inputs that users of other libraries reported trouble with."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xograph as xo


def scalars(names):
    g = xo.Graph()
    return g, *(g.variable(name) for name in names.split())


def moments(post, *expressions):
    e = xo.stack(expressions)
    return post.mean(e), post.var(e)


def test_an_underdetermined_graph_names_what_is_missing():
    g, a, b, c, d = scalars("a b c d")
    g.observe(a, 1, cov=1), g.observe(b - a, 2, cov=1), g.observe(d - c, 3, cov=4)
    post = xo.solve(g)
    assert_allclose(moments(post, a, b, d - c), [[1, 3, 3], [1, 2, 4]])
    assert {k: v.tolist() for k, v in post.free_directions().items()} == {"c": [1], "d": [1]}
    with pytest.warns(xo.UnestimableWarning, match="'c'") as warned:
        assert np.isnan(post.mean(c))
    assert len(warned) == 1 and warned[0].filename == __file__
    with pytest.warns(xo.UnestimableWarning):
        assert post.var(d) == np.inf
        assert_allclose(post.cov([a, c]), [[1, np.nan], [np.nan, np.inf]])
        assert np.isnan(post.sample(c, 2)).all()


def test_widely_spread_magnitudes_are_not_singular():
    g, a, b, c = scalars("a b c")
    g.observe(a, 0, cov=1), g.observe(b - a, 1, cov=1e-20), g.observe(c - b, 1, cov=1)
    post = xo.solve(g)
    assert_allclose(moments(post, a, b, c), [[0, 1, 2], [1, 1, 2]], atol=1e-12)
    assert_allclose(post.var(b - a), 1e-20)
    assert post.free_directions() == {}


def test_invalid_noise_is_refused_on_entry():
    g, a, b = scalars("a b")
    g.observe(a, 0, std=1)
    with pytest.raises(xo.ModelError, match=r"'step'.*-2"):
        g.observe(b - a, 0, std=-2, name="step")
    with pytest.raises(xo.ModelError, match=r"'pair'.*eigenvalue -1"):
        g.observe(xo.stack([a, b]), 0, cov=[[1, 2], [2, 1]], name="pair")
    g.observe(b - a, 0, std=2, name="step")
    assert_allclose(xo.solve(g).var(b), 5)


def test_covariance_comes_in_the_order_asked():
    g, a, b = scalars("a b")
    g.observe(a, 0, cov=1), g.observe(b - a, 0, cov=2)
    post = xo.solve(g)
    assert_allclose(post.cov(xo.stack([b, a])), [[3, 1], [1, 1]])
    assert_allclose(post.cov(b, xo.stack([b, a])), [3, 1])
    assert post.cov(b, a).shape == ()


def test_an_exact_balance():
    g, a, b, c = scalars("a b c")
    g.observe(a, 1, cov=1), g.observe(b, 2, cov=1), g.observe(c, 6, cov=2)
    g.constrain(a + b - c)
    post = xo.solve(g)
    assert_allclose(moments(post, a, b, c), [[7 / 4, 11 / 4, 9 / 2], [3 / 4, 3 / 4, 1]])
    assert post.var(a + b - c) == 0
    assert (post.chi2, post.dof) == (pytest.approx(9 / 4), 1)


def test_bad_data_and_a_critical_meter():
    g, a, b = scalars("a b")
    g.observe(xo.stack([a, a, a, b - a]), [1, 1, 10, 2], std=1, name="meters")
    post = xo.solve(g)
    assert_allclose(post.mean([a, b]), [4, 6])
    assert (post.chi2, post.dof) == (pytest.approx(54), 2)
    assert_allclose(post.normalized_residuals("meters") ** 2, [13.5, 13.5, 54, np.nan])
    assert_allclose(post.with_readings({"meters": [1, 1, np.nan, 2]}).mean([a, b]), [1, 3])


def test_chosen_entries_of_a_sparse_inverse():
    g = xo.Graph()
    x = g.variable("x", shape=4)
    g.observe(x, 0, std=1), g.observe(x - x[[1, 2, 3, 0]], 0, std=1)
    post = xo.solve(g)
    assert_allclose(post.cov(x)[0], [7 / 15, 1 / 5, 2 / 15, 1 / 5])
    assert_allclose(post.log_likelihood, -np.log(45) / 2 - 2 * np.log(2 * np.pi))


def test_a_variable_that_nothing_uses():
    g, a, b, u = scalars("a b u")
    g.observe(a, 1, cov=4), g.observe(b - a, 1, cov=1)
    post = xo.solve(g)
    assert_allclose(moments(post, a, b), [[1, 2], [4, 5]])
    assert not post.estimable(u)


def test_an_unknown_start():
    g = xo.Graph()
    level, slope = g.variable("level", shape=3), g.variable("slope")
    g.constrain(level[1:] - level[:-1] - slope)
    g.observe(level, 1e6 + np.array([1, 3, 4]), std=1, name="gauge")
    post = xo.solve(g)
    assert_allclose(moments(post, level[0] - 1e6, slope), [[7 / 6, 3 / 2], [5 / 6, 1 / 2]], 1e-9)
    assert not post.with_readings({"gauge": [1e6, np.nan, np.nan]}).estimable(slope)


def test_two_noiseless_sensors():
    g, x0, x1 = scalars("x0 x1")
    g.observe(x0, 0, std=1), g.observe(x1 - x0, 0, std=1)
    g.constrain(g.variable("other"), 7, name="innocent")
    g.constrain(x1, 2, name="first"), g.constrain(2 * x1, 4, name="second")
    post = xo.solve(g)
    assert_allclose(moments(post, x0, x1), [[1, 2], [1 / 2, 0]])
    with pytest.raises(xo.Contradiction, match="'first', 'second'") as raised:
        post.with_readings({"second": 5})
    assert pickle.loads(pickle.dumps(raised.value)).observations == ["first", "second"]


def test_one_missing_component():
    g = xo.Graph()
    x = g.variable("x", dim=2)
    g.observe(x, 0, cov=[[2, 1], [1, 2]])
    g.observe(x, [3, np.nan], cov=[[1, 0.5], [0.5, 1]])
    post = xo.solve(g)
    assert_allclose(post.mean(x), [2, 1])
    assert_allclose(post.cov(x), [[2 / 3, 1 / 3], [1 / 3, 5 / 3]])
    assert_allclose(post.log_likelihood, -np.log(6 * np.pi) / 2 - 3 / 2)


def test_a_control_input():
    g, x0, x1 = scalars("x0 x1")
    g.observe(x0, 0, std=1), g.observe(x1 - x0 - 10, 0, std=1), g.observe([x0, x1], [1, 13], std=1)
    assert_allclose(moments(xo.solve(g), x0, x1), [[1, 12], [2 / 5, 3 / 5]])


def test_a_scalar_covariance_is_a_multiple_of_the_identity():
    g = xo.Graph()
    x = g.variable("x", shape=2, dim=2)
    g.observe(x[0], 0, cov=1), g.observe(x[1] - x[0], 0, cov=1), g.observe(x[1, 0], 3, cov=1)
    assert_allclose(xo.solve(g).mean(x[1]), [2, 0], atol=1e-14)


def test_the_prior_sits_where_it_is_declared():
    g, before, at, alone = scalars("before at alone")
    g.observe([before, at - 2 * before, alone], 0, std=1), g.observe([at, alone], 6, std=1)
    assert_allclose(moments(xo.solve(g), alone, at), [[3, 5], [1 / 2, 5 / 6]])


def test_draws_from_a_singular_posterior():
    g, a, b = scalars("a b")
    g.observe([a, b], 0, std=1), g.constrain(a + b, 2)
    post = xo.solve(g)
    cov, draws = post.cov([a, b]), post.sample([a, b], 4000, rng=0)
    assert_allclose(cov, [[0.5, -0.5], [-0.5, 0.5]])
    assert np.array_equal(cov, cov.T)
    assert_allclose(draws.sum(axis=1), 2, 1e-14)
    assert_allclose([draws[:, 0].mean(), draws[:, 0].var()], [1, 0.5], atol=0.04)


def test_a_tiny_hard_pivot():
    g, a, b, c = scalars("a b c")
    g.observe([a, b], [0.3, 0.6], std=1), g.constrain(1e-12 * a + b + c, 1)
    assert_allclose(moments(xo.solve(g), a, b, c), [[0.3, 0.6, 0.4], [1, 1, 1]], 1e-10)


def test_the_likelihood_constant_ignores_data_and_noise():
    """With a free direction and a repeated exact row, against the same model without them."""

    def gap(z, std):
        g, a, b, c = scalars("a b c")
        g.observe(3 * (a - b), z, std=std), g.observe(c + a - b, 1, std=2 * std)
        g.constrain([c, 2 * c], [z, 2 * z])
        plain, d = scalars("d")
        plain.observe([3 * d, z + d], [z, 1], std=[std, 2 * std])
        return xo.solve(g).log_likelihood - xo.solve(plain).log_likelihood

    assert_allclose([gap(5, 0.01), gap(-2, 300)], gap(1, 1), atol=1e-7)


def test_graphs_with_next_to_nothing_in_them():
    g = xo.Graph()
    assert (xo.solve(g).log_likelihood, xo.solve(g).dof, xo.solve(g).free_directions()) == (
        0,
        0,
        {},
    )
    x, none = g.variable("x", shape=2), g.variable("none", shape=0, dim=3)
    g.observe(none, 0, std=1), g.observe(x - x, [1, 2], std=1), g.observe(x, 5, std=np.inf)
    post = xo.solve(g)
    assert (post.chi2, post.dof, post.estimable(x).any()) == (5, 2, False)
    assert post.mean(none).shape == (0, 3) and post.cov(none).shape == (0, 3, 3)
    assert (post.mean(0 * x[0] + 4), post.var(0 * x[0])) == (4, 0)
    g.constrain(x[0] - x[0], 1, name="absurd")
    with pytest.raises(xo.Contradiction, match="absurd"):
        xo.solve(g)
