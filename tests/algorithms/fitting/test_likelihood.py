"""The likelihood that `fit` maximises, against the density of the data written out densely."""

import numpy as np
import pytest
from scipy import linalg
from scipy.stats import multivariate_normal

import xograph as xo
from tests.xograph.models.dense import precision
from xograph.algorithms.fitting.likelihood import Likelihood

Z = np.random.default_rng(0).normal(size=(5, 6))
Z[1, 2] = Z[3, 0] = np.nan
READ = ~np.isnan(Z).ravel()


def restricted(cov, free, z):
    """The density of the contrasts of `z` that the `free` columns cannot move."""
    contrasts = linalg.null_space(free.T) if free.size else np.eye(len(z))
    return multivariate_normal(cov=contrasts.T @ cov @ contrasts).logpdf(contrasts.T @ z)


def squeezed(g, name, shape, a, b):
    x = xo.models.membrane(g, name, shape, std=a)
    g.observe(x, 0, std=b, name="squeeze")
    return x


PRIORS = {
    "membrane": lambda *at, a, b: xo.models.membrane(*at, std=a, spacing=(1, b)),
    "thin plate": lambda *at, a, b: xo.models.thin_plate(*at, std=a * b ** np.arange(6)),
    "matern": lambda *at, a, b: xo.models.matern(*at, std=a, range=3 * b, mean=0),
    "unknown mean": lambda *at, a, b: xo.models.matern(*at, std=a, range=3, aspect=b, angle=1),
    "odd order": lambda *at, a, b: xo.models.matern(*at, std=a, range=2 * b, smoothness=2),
    "two blocks": squeezed,
}


@pytest.mark.parametrize("prior", PRIORS)
def test_a_field_gives_the_restricted_likelihood(prior):
    found, expected, likelihood = [], [], None
    for a, b, noise in [(1, 1, 1), (0.3, 1.5, 0.5), (2, 0.7, 0.1)]:
        g = xo.Graph()
        x = PRIORS[prior](g, "x", Z.shape, a=a, b=b)
        J = sum(precision(g, name) for name in g.observations)
        g.observe(x, Z, std=noise, name="image")
        likelihood = likelihood or Likelihood(g, None, {})
        found.append(likelihood(g))
        seen = np.flatnonzero(READ)
        cov = linalg.pinvh(J, rtol=1e-11)[np.ix_(seen, seen)] + noise**2 * np.eye(len(seen))
        free = linalg.null_space(J, 1e-11)[seen]
        expected.append(restricted(cov, free, Z.ravel()[seen]))
    assert likelihood.data == ("image",)
    shift = found[0] - expected[0] if free.size else 0  # a flat prior has no scale
    assert np.subtract(found, shift) == pytest.approx(expected, abs=1e-7)


def test_masked_cells_and_separate_fields():
    sea = READ.reshape(Z.shape)
    g = xo.Graph()
    x = xo.models.matern(g, "x", Z.shape, range=2, std=1, mean=0, mask=sea)
    y = xo.models.matern(g, "y", Z.shape, range=5, std=2, mean=0)
    g.observe(x + y + 3, Z, std=0.5)
    own = np.linalg.inv(precision(g, "x.prior")[:30, :30][READ][:, READ])
    other = np.linalg.inv(precision(g, "y.prior")[30:, 30:])[READ][:, READ]
    density = multivariate_normal(np.full(28, 3), own + other + np.eye(28) / 4)
    assert Likelihood(g, None, {})(g) == pytest.approx(density.logpdf(Z[sea]))


def test_a_prior_with_exact_relations():
    g = xo.Graph()
    x = xo.models.membrane(g, "x", Z.shape, std=2)
    g.constrain(x.sum())
    g.observe(x, Z, std=0.5)
    cov = linalg.pinvh(precision(g, "x.prior"), rtol=1e-11)[READ][:, READ] + np.eye(28) / 4
    expected = multivariate_normal(cov=cov).logpdf(Z.ravel()[READ])
    assert Likelihood(g, None, {})(g) == pytest.approx(expected)


@pytest.mark.parametrize("phi", [0, 0.5, 1.5])
def test_a_recursion_keeps_its_flat_prior_on_the_start(phi):
    g, scaled = xo.Graph(), xo.Graph()
    xo.models.state_space(g, "x", Z[0], A=phi, Q=4, R=1)
    x = scaled.variable("x", 6)
    scaled.observe((x[1:] - phi * x[:-1]) / 2, 0, std=1)
    scaled.observe(x, Z[0], std=1)
    diffuse = xo.solve(g).log_likelihood
    assert [Likelihood(h, None, {})(h) for h in (g, scaled)] == pytest.approx([diffuse] * 2)


def test_which_observations_are_data():
    g = xo.Graph()
    x = g.variable("x", 3)
    g.observe(x[1:] - x[:-1], np.zeros(2), std=1, name="steps")
    g.observe(x[2] - x[0], 0, std=1, name="loop")
    g.observe(x, 5, std=9, name="about five")
    g.observe(x, [0, np.nan, 1], std=1, name="gauge")
    g.observe(x[1], 0, std=1, name="a reading of 0")
    g.observe(x.sum(), 4, std=1, name="total")
    assert Likelihood(g, None, {}).data == ("gauge", "a reading of 0", "total")
    assert Likelihood(g, "loop", {}).data == ("loop",)
