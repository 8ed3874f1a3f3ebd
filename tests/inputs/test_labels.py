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
g.constrain(b + x * a)
g.constrain(a * x + x * b)
g.observe(x, [a, b], std=1)
g.observe(models.blur(x, [[1]], mask=a > 0), b, std=1)
f.observe(f.variable("x", (3, 3)), a, std=1), f.copy().observe("x", b, std=1)
f.observe(f.variable("x", (3, 3)), [a, b], std=1)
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


def test_labels_that_need_not_agree():
    other = OTHERS["shifted"]
    meet('g.observe(g.variable("y", (2, 3, 3)), [a, b], std=1)', other)
    first = 'f.observe(f.variable("x", (3, 3)), a, std=1)'
    for change in ('f.advance("x")', 'f.forget("x"), f.variable("x", (3, 3))'):
        meet(f'{first}, {change}, f.observe("x", b, std=1)', other)


def test_a_coordinate_that_is_no_index():
    def along_y(**coordinates):
        return xr.DataArray(np.ones(3), {k: ("y", v) for k, v in coordinates.items()}, "y")

    g = xo.Graph()
    g.observe(x := g.variable("x", 3), along_y(lat=[52, 51, 50]), std=along_y(height=[1, 9, 4]))
    with pytest.warns(UserWarning, match="52 and 50"):
        g.observe(x, along_y(lat=[50, 51, 52]), std=1)


def test_new_readings_in_a_transposed_table():
    g, table = xo.Graph(), RASTER.to_pandas()
    g.observe(g.variable("x", (3, 3)), table, std=1, name="z")
    with pytest.warns(UserWarning, match="'z'.*different axes"):
        xo.solve(g).with_readings({"z": table.T})


def test_numpy_cannot_see_into_what_xarray_holds():
    held = RASTER * xo.Graph().variable("x", (3, 3))
    with pytest.raises(xo.ModelError, match=r"Take its \.data"):
        np.diff(held)
    assert np.diff(held.data).shape == (3, 2)
    assert "Expression" in repr(held)


ORDERS = """
hmm(start=column)
hmm(end=column)
hmm(transition=square)
hmm(emission=rows)
hmm(y=None, emission=None, log_likelihood=rows.T)
hmm(states=None, start=pd.Series(0.5, names), transition=square)
models.switching(g, "x", [1], Q=1, R=1, transition=square, states=names)
models.switching(g, "x", [1], Q=1, R=1, transition=half, start=column, states=names)
models.switching(g, "x", [1, 1], Q=1, R=1, transition=half, log_likelihood=rows.T, states=names)
models.switching(g, "x", y, Q=1, R=square, transition=half)
models.state_space(g, "x", y, Q=1, R=square)
models.state_space(g, "x", y, Q=1, R=1, C=rows)
xo.descriptor.System.from_state_space(1, 0, C=1, D=1, Q=1, R=1).graph(y.T[0], column)
"""


def hmm(**changes):
    half = np.full((2, 2), 0.5)
    usual = {"y": [1], "transition": half, "emission": half, "states": ["well", "sick"]}
    xo.models.hmm(xo.Graph(), "x", **usual | changes)


@pytest.mark.parametrize("code", ORDERS.strip().splitlines())
def test_states_and_sensors_in_another_order(code):
    names, half = ["well", "sick"], np.full((2, 2), 0.5)

    def run(order):
        square, y = pd.DataFrame(half, order, order), pd.DataFrame(half, columns=names)
        tables = {"column": pd.Series(0.5, order), "rows": pd.DataFrame(half, order), "y": y}
        others = {"g": xo.Graph(), "models": xo.models, "names": names, "half": half}
        eval(code, globals() | tables | others | {"square": square})

    run(names)
    with pytest.warns(UserWarning, match="by position"):
        run(names[::-1])


def test_truth_values_as_the_labels_of_a_table():
    hmm(y=[True], emission=pd.DataFrame(0.5, range(2), [False, True]))
    with pytest.warns(UserWarning, match="'y' and emission"):
        hmm(y=[True], emission=pd.DataFrame(0.5, range(2), [True, False]))
    hmm(states=["yes", "no"], start=pd.Series(0.5, [True, False]))
    with pytest.warns(UserWarning, match="'x' and start"):
        hmm(states=["yes", "no"], start=pd.Series(0.5, [False, True]))


def test_a_transposed_factor():
    g = xo.Graph()
    a, b, c = (g.variable(n, states=list(s)) for n, s in {"a": "xy", "b": "uv", "c": "xy"}.items())
    table = pd.DataFrame(1, list("xy"), list("uv"))
    named = pd.DataFrame(1, pd.Index(list("xy"), name="a"), pd.Index(list("xy"), name="c"))
    for scope, right in ([a, b], table), ([a, c], named), ([a, c], xr.DataArray(named)):
        g.factor(scope, right)
        with pytest.warns(UserWarning, match="different axes"):
            g.factor(scope, right.T)
    g.factor([a, g.variable("n", states=2)], pd.DataFrame(1, range(2), list("pq")))
