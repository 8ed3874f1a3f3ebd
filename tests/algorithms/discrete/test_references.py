"""Public Bayesian networks and competition models, against their reference answers."""

import csv
import json
import math

import numpy as np
import pytest

import xograph as xo
from xograph.graph import model_of


def cases(quick, slow):
    return [*quick.split(), *(pytest.param(name, marks=pytest.mark.slow) for name in slow.split())]


NETS = cases(
    "alarm asia cancer child earthquake hailfinder hepar2 insurance sachs survey win95pts",
    "andes barley diabetes link mildew munin munin1 munin2 munin3 munin4 pathfinder pigs water",
)
MODELS = cases(
    "Grids_12 Promedus_24",
    "Alchemy_11 CSP_12 CSP_13 DBN_11 DBN_14 Grids_11 ObjectDetection_11 ObjectDetection_74 "
    "Pedigree_11 Pedigree_12 Promedus_11 Promedus_13 Promedus_16 Promedus_26 Promedus_30 "
    "Segmentation_11 Segmentation_12 linkage_21 relational_3",
)


@pytest.fixture(autouse=True)
def compile_only_the_slow(request, monkeypatch):
    slow = request.node.get_closest_marker("slow")
    monkeypatch.setenv("XOGRAPH_COMPILE", "always" if slow else "never")


def net(data, name):
    answers = json.loads((data / "bif" / "answers" / f"{name}.json").read_text())
    return xo.read(next((data / "bif").glob(f"{name}.bif*"))), answers


@pytest.mark.parametrize("name", NETS)
def test_bayesian_networks(data, name):
    g, answers = net(data, name)
    post = xo.solve(g, evidence=answers["evidence"])
    assert post.log_likelihood == pytest.approx(answers["log_evidence"], rel=1e-9)
    for variable, expected in answers["marginals"].items():
        if isinstance(expected, dict):
            expected = [expected[state] for state in g[variable].states]
        np.testing.assert_allclose(post.marginal(variable), expected, rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize("name", MODELS)
def test_competition_models(data, name):
    folder = data / "uai"
    rows = csv.DictReader((folder / "index.csv").read_text().splitlines())
    (row,) = (row for row in rows if row["name"] == name)
    path = folder / f"{name}.uai"
    g, evidence = xo.read(path if path.exists() else f"{path}.gz"), xo.read(f"{path}.evid")
    post = xo.solve(g, evidence=evidence)
    assert post.log_likelihood / math.log(10) == pytest.approx(float(row["log10_Z"]), rel=1e-10)
    if row["published_pr_mar_ok"] == "yes":
        published = np.array((folder / f"{name}.uai.MAR").read_text().split()[2:], float)
        ours = [[len(v.states), *post.marginal(v)] for v in g.variables.values()]
        np.testing.assert_allclose(np.concatenate(ours), published, rtol=0, atol=6e-7)
    best = xo.solve(g, xo.MaxProduct(), post.tree, evidence=evidence)
    assert best.log_value / math.log(10) == pytest.approx(float(row["log10_map"]), rel=1e-10)
    states = np.array([best.assignment(v) for v in g.variables.values()])
    entries = [
        block.table[tuple(states[block.columns])] for block in model_of(g).observations.values()
    ]
    assert np.log(entries).sum() == pytest.approx(best.log_value, rel=1e-10)
