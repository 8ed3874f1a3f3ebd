"""What a type checker makes of a user's program, with the package laid out as installed."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.conftest import ROOT

# Under --strict an ignore that is not needed is an error, so those lines must be refused.
PROGRAM = """
from typing import Any, assert_type

import numpy as np
from numpy.typing import NDArray

import xograph as xo

g = xo.Graph()
x = g.variable("x", shape=(5, 4), dim=2)
mode = g.variable("mode", shape=5, states=["calm", "rough"])
assert_type(x[1:, ..., 0] - 2 * x[:-1, [0, 1, 2, 3], 1], xo.Expression)
g.observe(x[0].reshape(-1), np.zeros(8), std=1, when=(mode[0], "calm"))
g.factor([mode[:-1], mode[1:]], [[0.9, 0.1], [0.2, 0.8]])
u = xo.models.matern(g, "u", (8, 8), range=3, std=1.0, boundary=["free", "periodic"])
assert_type(xo.to_tree(g, root=x[-1]), xo.Tree)
assert_type(xo.aggregate(g, x=[u[0], u[1]]), xo.Graph)
g.observe(x, 0, std={"x": 1})  # type: ignore[arg-type]
xo.models.membrane(g, "v", 2.5, std=1)  # type: ignore[arg-type]

assert_type(xo.read("asia.bif"), xo.Graph)
assert_type(xo.read("well.npz", tree=True), tuple[xo.Graph, xo.Tree | None])
xo.read("asia.bif").varaibles  # type: ignore[attr-defined]


def from_number(noise: float) -> xo.Graph:
    return g


def from_dict(params: dict[str, float]) -> xo.Graph:
    return g


def from_array(params: NDArray[np.float64]) -> xo.Graph:
    return g


def from_mixture(params: dict[str, Any]) -> xo.Graph:
    return g


best = xo.fit(from_dict, {"noise": 1.0}, bounds={"noise": (0, None)}, data=["gauge"], threads=1)
assert_type(best.params, dict[str, float])
assert_type(best.std["noise"], float)
assert_type(best.graph, xo.Graph)
assert_type(best.converged, bool)
assert_type(xo.fit(from_number, 1.0, bounds=(0, None)).params, float)
assert_type(xo.fit(from_array, [1.0, 2.0], bounds=[(0, 5), None]).params.ndim, int)
assert_type(xo.fit(from_mixture, {"noise": 1.0, "gains": [1.0, 2.0]}).params, dict[str, Any])
best.parameters  # type: ignore[attr-defined]
xo.fit(from_number, 1.0, thread=1)  # type: ignore[call-overload]
"""


def test_a_users_program_is_checked(tmp_path):
    pytest.importorskip("mypy")
    package, skipped = tmp_path / "site" / "xograph", shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "xograph", package, ignore=skipped)
    for folder in ("algorithms", "viz"):
        shutil.copytree(ROOT / folder, package / folder, ignore=skipped)
    (tmp_path / "program.py").write_text(PROGRAM, encoding="utf-8")
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", "program.py"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(package.parent)},
        capture_output=True,
        text=True,
    )
    assert checked.returncode == 0, checked.stdout + checked.stderr
