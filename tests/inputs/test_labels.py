"""pandas and xarray objects combine by position, but not in silence if their labels disagree."""

import operator
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xograph as xo

VALUES = np.array([[1.0, 2, 3], [5, 8, 13], [4, 4, 7]])
RASTER = xr.DataArray(VALUES, coords={"lat": [50.3, 50.2, 50.1], "lon": [7.1, 7.2, 7.3]})


@pytest.mark.parametrize("array", [RASTER, RASTER.to_pandas(), RASTER[0].to_pandas()])
@pytest.mark.parametrize("combine", [operator.add, operator.sub, operator.mul])
def test_either_side_of_an_expression(array, combine):
    truth, plain = VALUES.T / 7, array.to_numpy()
    for order in (1, -1):
        g, f = xo.Graph(), xo.Filter()
        z = combine(*(plain, truth)[::order])
        for holder in (g, f):
            e = combine(*(array, holder.variable("x", (3, 3)))[::order])
            holder.observe(2 * e + array, 2 * z + plain, std=1)
        assert_allclose([xo.solve(g).mean("x"), f.mean("x")], [truth, truth])
        assert_allclose(f.mean(e), z)


def test_what_xarray_holds_works_as_an_expression():
    g = xo.Graph()
    g.constrain(x := g.variable("x", (3, 3)), 2)
    g.constrain(y := g.variable("y", (3, 3)), held := RASTER * x)
    post = xo.solve(pickle.loads(pickle.dumps(g)))
    for e in (y, held, xo.stack([held, x])[0], 2 * y - held, xo.models.blur(held, [[1]])):
        assert_allclose(post.mean(e), 2 * VALUES)
    with pytest.raises(xo.ModelError, match="affine"):
        x * held


MEETINGS = """
g.observe(x, a, std=b)
g.observe(x * a, b, std=1)
g.observe(a * x, b, std=1)
g.constrain(-(x / a) - b)
g.constrain(x + a, x * b)
g.observe(x, a, std=1), g.copy().observe(x, b, std=1)
g.observe(x + models.covariates(g, "c", a.expand_dims("k", -1)), b, std=1)
models.membrane(g, "y", (3, 3), std=a, mask=b > 0)
g.observe(models.thin_plate(g, "y", (3, 3), std=a), b, std=1)
models.stencil(g, "y", (3, 3), [[1]], std=a, source=b)
models.matern(g, "y", (3, 3), range=a, std=1, mean=b)
models.gradient(x * a, mask=b > 0)
f.observe(f.variable("x", (3, 3)), a, std=b)
"""
OTHERS = {
    "flipped": RASTER[::-1],
    "transposed": RASTER.T,
    "shifted": RASTER.assign_coords(lon=RASTER.lon + 0.05),
}


def meet(code, b):
    g = xo.Graph()
    names = {"g": g, "x": g.variable("x", (3, 3)), "f": xo.Filter(), "models": xo.models}
    eval(code, names | {"a": RASTER, "b": b})


@pytest.mark.parametrize("code", MEETINGS.strip().splitlines())
def test_rasters_that_disagree(code):
    for other in OTHERS.values():
        with pytest.warns(UserWarning, match=r"'l(at|on)'.*by position"):
            meet(code, other)
    meet(code, RASTER.assign_coords(lat=RASTER.lat.astype("f4")))
    meet(code, RASTER[::-1].to_numpy())


def test_xarray_does_not_rearrange_a_variable_in_silence():
    for other in ("flipped", "transposed"):
        with pytest.warns(UserWarning, match="'x'.*different orders"):
            meet("g.constrain(a * x + b * x)", OTHERS[other])
    meet("g.constrain(a * x + b * x + a * x[[1, 2, 0]])", RASTER)


def test_new_readings_may_lie_elsewhere_but_not_in_another_order():
    g = xo.Graph()
    g.observe(g.variable("x", (3, 3)), RASTER, std=1, name="z")
    post = xo.solve(g)
    post.with_readings({"z": OTHERS["shifted"]})
    with pytest.warns(UserWarning, match="'z'.*'lat'"):
        post.with_readings({"z": OTHERS["flipped"]})


TABLES = """
g.observe(v @ table.T, column, std=1)
g.observe(models.covariates(g, "c", table), column, std=1)
g.observe(g.variable("w", 3), column, cov=table @ table.T)
g.observe(models.interpolate(v, table.p / 9), column, std=1)
models.state_space(g, "y", column, u=table, D=[1, 1], Q=1, R=1)
xo.algebra.Linear({"v": table}, column, std=1)
g.factor([g.variable("s", states=list(table.index))], column)
"""


@pytest.mark.parametrize("code", TABLES.strip().splitlines())
@pytest.mark.parametrize("index", [None, list("abc"), pd.date_range("2030", periods=3)])
def test_rows_in_another_order(code, index):
    table = pd.DataFrame({"p": [3.0, 1, 2], "q": [1.0, 5, 2]}, index)

    def run(column):
        g = xo.Graph()
        names = {"g": g, "v": g.variable("v", 2), "models": xo.models, "xo": xo}
        eval(code, names | {"table": table, "column": column})

    run(table.p)
    run(table.p.reset_index(drop=True))
    with pytest.warns(UserWarning, match="by position"):
        run(table.p.sort_values())


def test_columns_may_have_other_names_and_a_raised_warning_changes_nothing():
    g, table = xo.Graph(), pd.DataFrame(VALUES, columns=list("abc"))
    g.observe(x := g.variable("x", (3, 3)), table, std=table.add_suffix(" error"))
    with pytest.raises(UserWarning, match="earlier data on 'x'"):
        g.observe(x, table[list("bac")], std=1)
    assert len(g.observations) == 1


DAYS = pd.date_range("2030", periods=3, tz="UTC")
PAIRS = pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)])


@pytest.mark.parametrize(
    ("index", "same", "other"),
    [
        (DAYS, DAYS.tz_convert("CET"), DAYS.shift(9)),
        (months := pd.period_range("2030-01", periods=3, freq="M"), None, months + 9),
        (PAIRS, None, PAIRS[::-1]),
        (pd.CategoricalIndex(list("abc")), list("abc"), list("acb")),
    ],
)
def test_kinds_of_index(index, same, other):
    g, z = xo.Graph(), pd.Series(1.0, index)
    g.observe(g.variable("x", 3), z, std=pd.Series([1, 2, 3], same))
    with pytest.warns(UserWarning, match="the readings and std"):
        g.observe(g.variable("y", 3), z, std=pd.Series(1.0, other))
