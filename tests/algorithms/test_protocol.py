"""The manual's compiled kernel, which uses only `xo.protocol`, against brute force."""

import re

import numpy as np
import pytest

import xograph as xo
from tests.conftest import ROOT
from xograph.algorithms.scheduling import parts


@pytest.fixture(scope="module")
def kernel():
    page = (ROOT / "docs" / "kernels.md").read_text(encoding="utf-8")
    (code,) = (c for c in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "numba" in c)
    names = {"__name__": "sample"}
    exec(code[: code.index("g = xo.Graph()")], names)
    return names["BinaryMAP"]()


@pytest.fixture(autouse=True)
def many_parts(interpreted, monkeypatch):
    monkeypatch.setattr(parts, "_SHORTEST", 2000.0)


def check(kernel, seed, **options):
    """Loops, constants, repeated and idle unknowns, separate components and evidence."""
    rng, g, joint = np.random.default_rng(seed), xo.Graph(), np.zeros((2,) * 14)
    x, grid = g.variable("x", 14, states=2), np.indices(joint.shape, sparse=True)
    for _ in range(16):
        scope = rng.integers(14, size=rng.choice([0, 1, 2, 2, 2, 3]))
        logs, log = rng.normal(size=(2,) * len(scope)), bool(rng.integers(2))
        g.factor([x[v] for v in scope], logs if log else np.exp(logs), log=log)
        joint = joint + logs[tuple(grid[v] for v in scope)]
    joint[:, :, :, 0] = -np.inf
    value, best = xo.solve(g, kernel, evidence={x[3]: 1}, **options)
    assert value == pytest.approx(joint.max(), abs=1e-12)
    assert joint[tuple(best)] == pytest.approx(joint.max(), abs=1e-12)


@pytest.mark.parametrize("threads", [1, 3])
def test_on_threads(kernel, threads):
    for seed in range(20):
        check(kernel, seed, threads=threads)


def test_on_a_cluster(kernel):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        for seed in range(3):
            check(kernel, seed, client=client)


def test_each_name_is_in_the_reference():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    section = reference.partition("## xo.protocol")[2].partition("\n## ")[0]
    assert set(xo.protocol.__all__) <= set(re.findall(r"\w+", section))
