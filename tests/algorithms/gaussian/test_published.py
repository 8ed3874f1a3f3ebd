"""Published answers: KFAS, GNU Gama and NIST."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import xograph as xo
from tests.oracles import echelon, rational

KFAS = """local_level local_linear_trend local_linear_trend_missing common_level
common_level_restricted var1 var1_measurement_error var1_missing var1_mixed dfm"""
NETWORKS = """ghilani_levelling mikhail_levelling niemeier_fixed niemeier_free krumm_dynamic
ghilani_gnss"""
NIST = "Norris Pontius NoInt1 NoInt2 Filip Longley Wampler1 Wampler2 Wampler3 Wampler4 Wampler5"


@pytest.mark.parametrize("schedule", ["rts", "two-pass"])
@pytest.mark.parametrize("name", KFAS.split())
def test_kfas(data, name, schedule):
    model = json.loads((data / "series/kfas/models.json").read_text())["models"][name]
    y, Z, H, T, R, Q, a1, P1 = (np.array(model[k], float) for k in "y Z H T R Q a1 P1".split())  # noqa: SIM905
    g = xo.Graph()
    x = g.variable("x", shape=len(y), dim=len(T))
    g.observe(x[0], np.where(model["diffuse"], np.nan, a1), cov=P1)
    g.observe(x[1:] - T @ x[:-1], 0, cov=R @ Q @ R.T)
    g.observe(Z @ x, y, cov=H)
    post = xo.solve(g, schedule=schedule)
    assert_allclose(post.mean(x), model["dense"]["smoothed_mean"], 1e-9, 1e-9)
    assert_allclose(post.cov(x), model["dense"]["smoothed_cov"], 1e-9, 1e-9)
    assert_allclose(post.log_likelihood, model["kfas_loglik"], 1e-9)


@pytest.mark.parametrize("name", NETWORKS.split())
def test_geodetic_network(data, name):
    net = json.loads((data / f"networks/geodetic/{name}.json").read_text())
    g = xo.Graph()
    for point in net["points"]:
        g.variable(point, dim=3 if net["dimension"] == 3 else None)
    for point, value in net["fixed"].items():
        g.constrain(g[point], value)
    for line in net["differences"]:
        g.observe(g[line["to"]] - g[line["from"]], line["value"], line.get("sd"), line.get("cov"))
    if heights := net.get("observed_heights"):
        g.observe([g[point] for point in heights["points"]], heights["values"], cov=heights["cov"])
    if datum := net.get("datum_points"):
        assert not any(map(xo.solve(g).estimable, net["points"]))
        g.constrain(sum(g[point] - net["approximate"][point] for point in datum))
    post, gama = xo.solve(g), net["gama"]
    assert (post.chi2, post.dof) == (pytest.approx(gama["sum_of_squares"], 1e-5), gama["dof"])
    for point, sd in gama["sd"].items():
        assert_allclose(post.mean(point), net["dense"]["adjusted"][point], 0, 1e-8)
        assert_allclose(post.mean(point), gama["adjusted"][point], 0, 1e-5)
        assert_allclose(post.std(point) * np.sqrt(post.chi2 / post.dof), sd, 1e-6)


def digits(found, certified):
    return min(-np.log10(np.abs(found / certified - 1).max() + 1e-300), 15)


@pytest.mark.parametrize("mode", ["interpreted", "compiled"])
@pytest.mark.parametrize("name", NIST.split())
def test_nist_within_a_digit_of_lapack(data, name, mode, request):
    request.getfixturevalue(mode)
    case = json.loads((data / "nist/nist.json").read_text())[name]
    x, y, certified = (np.array(case[key], float) for key in ("x", "y", "certified_estimates"))
    powers = case["design"].get("powers")
    X = x[:, None] ** powers if powers else np.column_stack([np.ones(len(y)), x])
    g = xo.Graph()
    beta = g.variable("beta", shape=X.shape[1])
    g.observe(X @ beta, y, std=1)
    post, (q, r) = xo.solve(g), linalg.qr(X, mode="economic")
    assert post.dof == case["dof"]
    assert (
        digits(post.mean(beta), certified)
        >= digits(linalg.solve_triangular(r, q.T @ y), certified) - 1
    )
    if scale := case["certified_residual_sd"]:
        sd = np.array(case["certified_sd"]) / scale
        lapack = np.linalg.norm(linalg.solve_triangular(r, np.eye(len(r))), axis=1)
        # On Filip, LAPACK beats an exact solve of the rounded design, which only luck can do.
        exact = echelon(np.hstack([rational(X).T @ rational(X), rational(np.eye(len(r)))]), len(r))[
            0
        ]
        attainable = digits(np.sqrt(np.diag(np.array(exact, float)[:, len(r) :])), sd)
        assert digits(post.std(beta), sd) >= min(digits(lapack, sd), attainable) - 1
