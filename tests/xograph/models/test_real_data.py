import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import xograph as xo


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf8")


def test_the_variances_of_the_nile(data):
    flow = table(data / "series/nile.csv")["volume"]

    def build(p):
        g = xo.Graph()
        xo.models.state_space(g, "level", flow, **p)
        return g

    best = xo.fit(build, {"R": flow.var(), "Q": flow.var()})
    # The published figures have five digits.
    assert best.params == pytest.approx({"R": 15099, "Q": 1469.1}, rel=1e-4)


def test_the_root_and_rate_of_the_anolis_tree(data):
    folder = data / "networks/phylogeny"
    edges, tips = table(folder / "anolis_edges.csv"), table(folder / "anolis_tips.csv")
    reference = json.loads((folder / "anolis_reference.json").read_text())["dense"]
    parent, length = np.full(199, -1), np.zeros(199)
    parent[edges["child"]], length[edges["child"]] = edges["parent"], edges["length"]

    def build(p):
        g = xo.Graph()
        size = xo.models.tree_process(g, "size", parent, std=np.sqrt(p["rate"] * length))
        g.constrain(size[tips["node"]], tips["log_svl"])
        if "root" in p:
            g.constrain(size[100] - p["root"])
        return g

    best = xo.fit(build, {"rate": 0.1, "root": 4})
    expected = {"rate": reference["rate_ml"], "root": reference["root_value"]}
    assert best.params == pytest.approx(expected, rel=1e-5)
    assert best.log_likelihood == pytest.approx(reference["loglik_ml"])
    best = xo.fit(build, {"rate": 0.1})
    assert best.params["rate"] == pytest.approx(reference["rate_reml"], rel=1e-5)
    assert best.log_likelihood == pytest.approx(reference["loglik_root_integrated_at_rate_reml"])
    assert best.posterior.mean(best.graph["size"][100]) == pytest.approx(reference["root_value"])


@pytest.mark.slow
@pytest.mark.parametrize("flows_metered", [False, True])
def test_the_angles_of_the_9241_bus_grid(data, flows_metered):
    buses = table(data / "networks/power/pegase9241_buses.csv")
    lines = table(data / "networks/power/pegase9241_branches.csv")
    ends, zero = (lines["from_bus"], lines["to_bus"]), buses["zero_injection"] == 1
    each = sparse.eye_array(len(buses), format="csr")

    def flows(angle):
        return (angle[ends[0]] - angle[ends[1]] - lines["shift"]) / (
            lines["reactance"] * lines["tap"]
        )

    g = xo.Graph()
    angle = g.variable("angle", len(buses))
    injection = (each[ends[0]] - each[ends[1]]).T @ flows(angle)
    g.constrain(angle[buses["slack"] == 1])
    g.constrain(injection[zero])
    g.observe(injection[~zero], buses["injection"][~zero], std=0.01, name="injections")
    if flows_metered:
        g.observe(flows(angle), flows(buses["angle"]), std=0.01, name="flows")
    post = xo.solve(g)
    assert_allclose(post.mean(angle), buses["angle"], atol=1e-7)
    if flows_metered:
        noise = np.random.default_rng(0).normal(0, 0.01, len(buses) + len(lines))
        noisy = (
            buses["injection"] + noise[: len(buses)],
            flows(buses["angle"]) + noise[len(buses) :],
        )
        post = post.with_readings({"injections": noisy[0][~zero], "flows": noisy[1]})
        assert abs(post.chi2 - post.dof) < 4 * np.sqrt(2 * post.dof)
        assert (np.abs(post.mean(angle) - buses["angle"]) <= 5 * post.std(angle)).all()
    assert np.abs(post.mean(injection[zero])).max() < 1e-9
    assert not post.var(injection[zero]).any()
