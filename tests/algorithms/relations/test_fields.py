"""Grids and networks of hundreds of unknowns, against closed forms and well-conditioned solves."""

from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xograph as xo
from tests.state_spaces import second_differences
from xograph.algorithms.scheduling.kernel import LinearNode

pytestmark = pytest.mark.usefixtures("compiled")
SIDES = [8, 18, pytest.param(30, marks=pytest.mark.slow)]


def laplacian(n, periodic=False):
    line = second_differences(n)
    line[0, -1] = line[-1, 0] = -1.0 * periodic
    return np.kron(line, np.eye(n)) + np.kron(np.eye(n), line)


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("n", SIDES)
def test_poisson_equation_in_the_algebra(n, shuffled):
    L = laplacian(n)
    rows = np.random.default_rng(n).permutation(L) if shuffled else L
    o = xo.algebra.Linear({"u": rows}, np.ones(n * n), std=0)
    assert_allclose(o.mean("u"), np.linalg.solve(L, np.ones(n * n)), rtol=1e-10)
    assert o.log_likelihood == pytest.approx(-np.linalg.slogdet(L)[1], abs=1e-8)


@pytest.mark.parametrize("n", SIDES)
def test_poisson_equation_by_the_four_methods(n):
    kernel, L = xo.Gaussian(), laplacian(n)
    lines = [tuple(range(start, start + n)) for start in range(0, n * n, n)]
    messages, conditionals = [], []
    for line in lines:
        scope = tuple(np.flatnonzero(L[list(line)].any(axis=0)).tolist())
        given = {"A": L[np.ix_(line, scope)], "z": np.ones(n), "G": np.zeros((n, 1))}
        messages.append(kernel.message(LinearNode(name="u", scope=scope, when=None, **given)))
    rest = messages[0]
    for line, message in zip(lines, [*messages[1:], kernel.merge([])], strict=True):
        joint = kernel.merge([rest, message])
        conditional, rest = kernel.split(joint, line, tuple(set(joint.unknowns) - set(line)))
        conditionals.append(conditional)
    belief = reduce(lambda b, c: kernel.extend(c, b), conditionals[::-1], rest)
    means, _, free = belief.moments()
    assert not free.any()
    assert_allclose(means, np.linalg.solve(L, np.ones(n * n))[list(belief.unknowns)], atol=1e-9)
    assert rest.log_value == pytest.approx(-np.linalg.slogdet(L)[1], abs=1e-8)


@pytest.mark.parametrize("n", SIDES)
def test_periodic_laplace_equation_leaves_a_constant(n):
    Linear = xo.algebra.Linear
    o = Linear({"u": laplacian(n, periodic=True)}, 0, std=0)
    assert not o.estimable("u").any()
    o &= Linear({"u": np.eye(n * n)[0]}, 5, std=1)
    assert_allclose(o.mean("u"), 5, atol=1e-9)
    assert_allclose(o.cov("u"), 1, atol=1e-9)


@pytest.mark.parametrize("n", SIDES)
def test_the_one_parity_check_of_a_periodic_source_is_its_sum(n):
    g = xo.Graph()
    g.constrain(laplacian(n, periodic=True) @ g.variable("u", dim=n * n), 0, name="source")
    check = xo.detection.parity_checks(g, "source").canonical().parity.E["source"]
    assert_allclose(check / check[0, 0], np.ones((1, n * n)), atol=1e-9)


@pytest.mark.parametrize("n", SIDES)
def test_parity_checks_of_meters_in_a_poisson_field(n):
    g, L = xo.Graph(), laplacian(n)
    where = np.random.default_rng(n).choice(n * n, 10, replace=False)
    u = g.variable("u", dim=n * n)
    g.constrain(L @ u, 1)
    g.constrain(u[where], 0, name="meters")
    field = np.linalg.solve(L, np.ones(n * n))
    found = xo.detection.parity_checks(g, "meters").parity({"meters": field[where]})
    assert_allclose(found, np.zeros(10), atol=1e-9)


def network(n, decades, seed):
    """Each point is levelled against the next and against one at random."""
    rng = np.random.default_rng(seed)
    a = np.r_[1:n, 2:n]
    b = np.r_[: n - 1, rng.integers(0, np.arange(1, n - 1))]
    order = rng.permutation(len(a))
    A, std = (np.eye(n)[a] - np.eye(n)[b])[order], 10 ** rng.uniform(-decades, 0, len(a))
    return A, std * rng.normal(size=len(a)), std


# Among so many redundant rows, one may leave a remainder large enough to count as a close call.
@pytest.mark.filterwarnings("ignore::xograph.AccuracyWarning")
@pytest.mark.parametrize("way", ["algebra", "filter"])
@pytest.mark.parametrize(("n", "decades"), [(30, 8), (120, 0), (120, 4), (120, 8)])
def test_a_free_network_keeps_its_free_level(n, decades, way):
    flint = pytest.importorskip("flint")
    A, z, std = network(n, decades, seed=n)
    heights = np.eye(n)[1:] - np.eye(n)[0]
    if way == "algebra":
        o = xo.algebra.Linear({"x": A}, z, std=std)
        x, e = "x", {"x": heights}
    else:
        o = xo.Filter()
        x = o.variable("x", dim=n)
        o.observe(A @ x, z, std=std)
        e = heights @ x
    with flint.ctx.workprec(400):
        white = flint.arb_mat((A[:, 1:] / std[:, None]).tolist())
        cov = (white.transpose() * white).inv()
        mean = cov * white.transpose() * flint.arb_mat((z / std)[:, None].tolist())
    mean, var = np.array([[float(mean[i, 0]), float(cov[i, i])] for i in range(n - 1)]).T
    assert not o.estimable(x).any()
    assert o.dof == n - 2
    assert_allclose((o.mean(e) - mean) / np.sqrt(var), 0, atol=1e-4)
    assert_allclose(np.diag(o.cov(e)), var, rtol=1e-5)


def test_a_rank_that_rounding_may_have_decided_is_reported():
    rows = np.array([[1, 1], [1, 1 + 5e-13]])
    with pytest.warns(xo.AccuracyWarning, match="rank"):
        xo.algebra.Linear({"x": rows}, [1, 2], std=1)
    f = xo.Filter()
    f.observe(rows @ f.variable("x", dim=2), [1, 2], std=1)
    with pytest.warns(xo.AccuracyWarning, match="rank"):
        f.estimable("x")
