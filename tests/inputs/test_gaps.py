"""Every mark of a missing value, in every function that takes readings; and gaps in their rows."""

import pickle
import subprocess
import sys

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose
from scipy import sparse

import xograph as xo

Y = np.array([[1, 0], [nan, 1], [0, 1]])


def marked(mark):
    return np.where(np.isnan(Y), np.array(mark, object), Y.astype(object))


MASKED = np.ma.array(np.nan_to_num(Y, nan=-999).astype(int), mask=np.isnan(Y))
FORMS = {
    "masked rows": list(MASKED),
    "masked entries": [list(row) for row in MASKED],
    "a masked row among tuples": ((1, 0), MASKED[1], (0, 1)),
    "Dask": da.from_array(MASKED),
    "Dask rows": [da.from_array(row) for row in MASKED],
    "None": marked(None).tolist(),
    "NA in lists": marked(pd.NA).tolist(),
    "NA among objects": marked(pd.NA),
    "nullable columns": pd.DataFrame(Y).astype("Int8"),
}


def gauges(y):
    g = xo.Graph()
    x = g.variable("x", 3, 2)
    g.observe(x, 0.5, std=2)
    g.observe(x, y, std=1, name="y")
    return g


def built(builder, *arguments, **options):
    getattr(xo.models, builder)(g := xo.Graph(), "x", *arguments, **options)
    return xo.solve(g)


def filtered(y):
    f = xo.Filter()
    f.observe(f.variable("x", 2), y, std=1)
    return f.mean("x")


def stepped(y):
    f = xo.descriptor.Filter(system())
    return [f.update(row).mean for row in (y.to_numpy() if hasattr(y, "iloc") else y)]


def system():
    return xo.descriptor.System.from_state_space(EYE, EYE, C=np.eye(2), Q=1, R=1, P0=1)


def with_evidence(y):
    g = xo.Graph()
    g.factor([g.variable("s", (3, 2), states=["a", "b"])], [0.25, 0.75])
    return xo.solve(g, evidence={"s": y}).marginal("s")


def first_column(y):
    return y[0] if hasattr(y, "iloc") else [row[0] for row in y]


EYE, FLIP = np.eye(2), [[0.9, 0.1], [0.2, 0.8]]
PLANE = dict.fromkeys(["A0", "A1", "A2", "A3", "B"], 1)
READERS = {
    "observe": lambda y: xo.solve(gauges(y)).mean("x"),
    "with_readings": lambda y: xo.solve(gauges(0)).with_readings({"y": y}).mean("x"),
    "Filter": filtered,
    "sweep": lambda y: xo.Filter.sweep(gauges(y)).mean("x"),
    "state_space": lambda y: built("state_space", y, Q=1, R=1).mean("x"),
    "switching": lambda y: built("switching", y, Q=1, R=[1, 4], transition=FLIP).mean("x"),
    "hmm": lambda y: built("hmm", y, transition=FLIP, emission=FLIP).marginal("x"),
    "two_point_boundary": lambda y: built(
        "two_point_boundary", 4, A=EYE, B=EYE, V0=1, VN=1, y=y, D=0
    ).mean("x"),
    "descriptor_2d": lambda y: built("descriptor_2d", (4, 3), y=y, D=1, **PLANE).chi2,
    "edge": lambda y: built("membrane", (3, 2), std=1, boundary="fixed", edge=y).mean("x"),
    "Linear": lambda y: xo.algebra.Linear({"x": np.ones((3, 1))}, first_column(y), std=1).mean("x"),
    "given": lambda y: (
        xo.algebra.Linear({"x": np.ones((3, 1))}, "y", std=1).given({"y": first_column(y)}).chi2
    ),
    "System.filter": lambda y: system().filter(y).mean,
    "descriptor.Filter": stepped,
    "chi2_test": lambda y: xo.detection.chi2_test(gauges(y)).statistic,
    "evidence": with_evidence,
}


@pytest.mark.parametrize("reader", READERS)
def test_every_mark_means_what_nan_does(reader):
    expected = READERS[reader](Y)
    for name, form in FORMS.items():
        assert_allclose(READERS[reader](form), expected, atol=1e-12, err_msg=name)


def test_none_is_one_missing_reading():
    f, g = xo.Filter(), xo.Graph()
    for holder in (f, g):
        x = holder.variable("x")
        for reading in (1, None, pd.NA, np.ma.masked, 4):
            holder.observe(x, reading, std=1)
    assert_allclose([f.mean("x"), xo.solve(g).mean("x")], 2.5)


X = np.array([[1, 0.5], [1, nan], [2, 1.5], [1, 4], [nan, nan]])
Z, READ = np.array([1, nan, 2, 6, nan]), [0, 2, 3]
ROWS = {
    "matrix": lambda b: X @ b,
    "matrix on the right": lambda b: b @ X.T,
    "sparse": lambda b: sparse.csr_array(X) @ b,
    "elementwise": lambda b: (b * X).sum(axis=1),
    "divided": lambda b: b[0] / (1 / X[:, 0]) + X[:, 1] * b[1],
    "reordered": lambda b: np.eye(5)[::-1] @ (X[::-1] @ b),
    "constant": lambda b: np.nan_to_num(X) @ b + 0 * X[:, 1],
}


@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("cov", [np.eye(5), np.eye(5) + 0.5])
def test_a_row_that_was_not_read_may_have_gaps(rows, cov, tmp_path):
    white = np.linalg.inv(np.linalg.cholesky(cov[READ][:, READ]))
    expected, (chi2,), *_ = np.linalg.lstsq(white @ X[READ], white @ Z[READ])
    g, f = xo.Graph(), xo.Filter()
    g.observe(e := ROWS[rows](g.variable("b", 2)), Z, cov=cov, name="z")
    f.observe(own := ROWS[rows](f.variable("b", 2)), Z, cov=cov)
    xo.write(g, tmp_path / "g.npz")
    posts = [xo.solve(h) for h in (g, xo.read(tmp_path / "g.npz"), pickle.loads(pickle.dumps(g)))]
    for post in (*posts, f):
        assert_allclose([*post.mean("b"), post.chi2], [*expected, chi2])
    assert_allclose(posts[0].mean(e[READ]), X[READ] @ expected)
    assert np.isnan(posts[0].leave_one_out("z").residual).tolist() == np.isnan(Z).tolist()

    for post in posts:
        with pytest.raises(xo.ModelError, match=r"'z'.*missing at \[1\]"):
            post.with_readings({"z": np.ones(5)})
    for holder, expression in ((g, e), (f, own)):
        with pytest.raises(xo.ModelError, match=r"'b'.*missing at \[1\].*NaN in the readings"):
            holder.observe(expression, np.ones(5), cov=cov)
    assert g.observations == ["z"]
    for query, expression in ((posts[0].var, e), (f.std, own)):
        with pytest.raises(xo.ModelError, match=r"missing coefficient or constant at \[1\]"):
            query(expression)


def instrument(function, *arguments):
    g = xo.Graph()
    g.observe(x := g.variable("x", 3), 0, std=1)
    g.observe(function(x, *arguments), [1, nan, 2], std=1)
    return xo.solve(g)


def regression(gap):
    g = xo.Graph()
    g.observe(xo.models.covariates(g, "x", [[1, 0], [1, gap], [1, 3]]), [1, nan, 2], std=1)
    return xo.solve(g)


def by_step(gap):
    return np.array([1, gap, 2.0]).reshape(3, 1, 1)


SERIES, NOISES = [1, nan, 2], {"Q": 1, "R": 1}
GAPPED = {
    "state_space C": lambda v: built("state_space", SERIES, C=by_step(v), **NOISES),
    "state_space u": lambda v: built("state_space", SERIES, u=[3, v, 1], D=1, **NOISES),
    "switching": lambda v: built(
        "switching", SERIES, C=by_step(v)[None], d=by_step(v)[None, :, 0], transition=FLIP,
        Q=1, R=[1, 4],
    ),
    "two_point_boundary": lambda v: built(
        "two_point_boundary", 4, A=1, B=1, V0=1, VN=1, y=SERIES, C=by_step(v), D=0.5
    ),
    "covariates": regression,
    "interpolate": lambda v: instrument(xo.models.interpolate, [0.5, v, 1.5]),
    "masked cells": lambda v: instrument(
        lambda x: xo.models.interpolate(x + np.array([0, 1, v]), [0, 0.5, 1.25], mask=[1, 1, 0])
    ),
    "interpolate_mesh": lambda v: instrument(
        xo.models.interpolate_mesh, np.eye(3, 2), [[0, 1, 2]], [[0.2, 0.2], [v, 0.1], [0.5, 0.1]]
    ),
    "Linear": lambda v: xo.algebra.Linear({"x": [[1], [v], [2]]}, SERIES, std=1),
}  # fmt: skip


@pytest.mark.parametrize("name", GAPPED)
def test_a_gap_in_an_unread_row_is_as_good_as_any_number(name):
    assert_allclose(GAPPED[name](nan).mean("x"), GAPPED[name](0.25).mean("x"), atol=1e-12)


def test_a_gap_that_matters_is_refused():
    g = xo.Graph()
    for options in ({"C": by_step(nan)}, {"u": [1, nan, 1], "B": 1}, {"u": [1, nan, 1], "D": 1}):
        with pytest.raises(xo.ModelError, match=r"'x'.*finite"):
            xo.models.state_space(g, "x", [1, 2, 3], **NOISES, **options)
    assert not g.variables
    with pytest.raises(xo.ModelError, match="real numbers"):
        g.observe(g.variable("x", 2), [np.timedelta64(1, "ns"), None], std=1)


def test_pandas_and_xarray_are_not_imported():
    code = """
import sys, xograph as xo
g = xo.Graph()
g.observe((2, 3) * xo.models.interpolate(g.variable("x", 3), (0, 1)), (1, None), std=1)
assert not {"pandas", "xarray"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_later_reading_that_has_no_std_is_not_ignored_in_silence():
    g = xo.Graph()
    g.observe(g.variable("a"), [1, np.nan], std=[1, np.nan], name="gauge")
    with pytest.warns(UserWarning, match="'gauge' has no finite std"):
        assert xo.solve(g).with_readings({"gauge": [2, 5]}).mean("a") == pytest.approx(2)


def test_a_list_of_arrays_from_a_file_keeps_their_masks():
    class Stored:
        def __array__(self, dtype=None, copy=None):
            return MASKED[1]

    assert_allclose(filtered([Y[0], Stored(), Y[2]]), filtered(Y))


@pytest.mark.parametrize("states", [None, 2])
def test_an_index_warns_if_a_hidden_value_selects(states):
    r, x = np.ma.masked_equal([1, -999, 3], -999), xo.Graph().variable("x", 3, states=states)
    for key in (r < 2, np.ma.array([0, 1], mask=[0, 1])):
        with pytest.warns(UserWarning, match=r"masked at \[1\].*To leave it out"):
            assert x[key].shape == r[key].shape
    assert x[(r < 2).filled(False)].shape == x[np.ma.array([0])].shape == (1,)


def test_parity_checks_refuse_a_reading_for_a_row_with_a_gap():
    g = xo.Graph()
    g.observe(g.variable("x") * [1, 1, None], [0, 0, None], std=1, name="r")
    checks = xo.detection.parity_checks(g, "r")
    assert checks.given({"r": [0, 2, None]}).chi2 == pytest.approx(2)
    joined = xo.algebra.Linear({"w": 1}, 0, std=1) & checks
    for ask in (checks.given, checks.innovations, checks.parity, joined.given):
        with pytest.raises(xo.ModelError, match=r"'r' has a reading at \[2\]"):
            ask({"r": [0, 0, 50]})
