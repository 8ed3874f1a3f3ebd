"""A type checker knows what `xo.solve` returns, in the package as it is installed."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.conftest import ROOT

# Under --strict an ignore that is not needed is an error, so each marks a mistake that is caught.
PROGRAM = """
from collections.abc import Sequence
from typing import Any, assert_type

import numpy as np
from numpy.typing import NDArray

import xograph as xo
from xograph import protocol
from xograph.algorithms.discrete.posterior import MaxPosterior, SemiringPosterior, SumPosterior
from xograph.algorithms.gaussian.posterior import GaussianPosterior
from xograph.algorithms.hybrid.best import BestHistory
from xograph.algorithms.hybrid.sums import MixturePosterior

g = xo.Graph()
x, mode = g.variable("x", 3), g.variable("mode", states=2)

assert_type(xo.solve(g, xo.Gaussian()), GaussianPosterior)
assert_type(xo.solve(g, xo.SumProduct(), evidence={mode: 1}), SumPosterior)
assert_type(xo.solve(g, kernel=xo.MaxProduct(over=[mode])), MaxPosterior)
assert_type(xo.solve(g, xo.Semiring(min, np.add, np.inf, 0)), SemiringPosterior)
assert_type(xo.solve(g, xo.HybridMAP(cap=4)), BestHistory)
assert_type(xo.solve(g, xo.GaussianSum(), threads=2), MixturePosterior)
xo.solve(g, xo.GaussianSum()).cov([x[0], 2 * x[1]], "x")
xo.solve(g, xo.SumProduct()).sample([mode, "mode"], 5, np.random.default_rng())
xo.solve(g, xo.SumProduct()).mean(x)  # type: ignore[attr-defined]
xo.solve(g, xo.HybridMAP()).marginal(mode)  # type: ignore[attr-defined]
xo.solve(g, xo.GaussianSum()).assignment(mode)  # type: ignore[attr-defined]
xo.solve(g, "gaussian")  # type: ignore[call-overload]

post = xo.solve(g)
assert_type(post.mean(x), NDArray[Any])
assert_type(post.marginal(mode), NDArray[Any])
assert_type(post.assignment(mode), NDArray[Any])
assert_type(post.log_likelihood, float)
assert_type(post.tree, xo.Tree)
gaussian: GaussianPosterior = post
post.maen(x)  # type: ignore[attr-defined]


class Named(xo.SumProduct): ...


assert_type(xo.solve(g, Named()), SumPosterior)


class TwoPass:
    def message(self, o: protocol.LinearNode | protocol.TableNode) -> int:
        return 1

    def merge(self, counts: Sequence[int]) -> int:
        return sum(counts)

    def split(self, count: int, gone: protocol.Scope, kept: protocol.Scope) -> tuple[None, int]:
        return None, count


class Plain(TwoPass):
    def extend(self, conditional: None, belief: int) -> int:
        return belief


plain: protocol.Kernel[int, None] = Plain()
assert_type(xo.solve(g, plain).total, int)
assert_type(xo.solve(g, TwoPass(), schedule="two-pass").belief(x[0]), int)


def up(part: protocol.Part, below: list[int]) -> tuple[protocol.Part, int, None]:
    return part, len(part.frontal) + sum(below), None


def down(part: protocol.Part, _: None, above: None) -> tuple[list[None], str]:
    return [None] * (len(part.inlet_start) - 1), "done"


class Compiled:
    def solve_compiled(self, problem: protocol.Problem) -> dict[int, int]:
        parts = protocol.Parts(problem.plan().cliques, 1.0)
        run = protocol.Run(parts, up, parts.part, problem.resources)
        assert_type(run.down(down, lambda _: None), dict[int, str])
        protocol.Run(parts, up, parts.below, problem.resources)  # type: ignore[misc]
        return run.top


assert_type(xo.solve(g, Compiled()), dict[int, int])
"""


def test_a_users_program(tmp_path):
    pytest.importorskip("mypy")
    package, program = tmp_path / "site" / "xograph", tmp_path / "program.py"
    for folder, place in (("xograph", ""), ("algorithms", "algorithms"), ("viz", "viz")):
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / folder, package / place, ignore=ignore)
    program.write_text(PROGRAM, encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", program.name],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(package.parent)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
