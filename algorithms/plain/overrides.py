"""Honouring a subclass of a built-in kernel, whose compiled passes never call the plain methods."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

from xograph._model.record import Model
from xograph.errors import ModelError
from xograph.graph import Graph, graph_of
from xograph.tree import Tree

from ..protocol import Problem, TwoPassKernel
from .beliefs import PlainSolver

Message = TypeVar("Message")
_METHODS = ("message", "merge", "split", "extend")


def overrides(kernel: object, base: type) -> bool:
    """Whether any plain method of the kernel is not that of `base`."""
    for name in _METHODS:
        method = getattr(kernel, name, None)
        if getattr(method, "__func__", method) is not getattr(base, name, None):
            return True
    return False


def altered(
    problem: Problem, kernel: TwoPassKernel[Message], base: type
) -> PlainSolver[Message] | None:
    """The solution by the kernel's plain methods, unless those of `base` give the very same.

    An override that only counts, logs or checks is thus called, and leaves every query as it was.
    """
    if not overrides(kernel, base):
        return None
    if not hasattr(base, "extend"):
        problem = replace(problem, schedule="two-pass")
    if isinstance(problem.tree, Tree):
        try:
            problem.plan()
        except ModelError:  # it may rely on evidence or partial sums, as only compiled passes can
            problem = replace(problem, tree=None)
    own = PlainSolver(problem, kernel)
    usual = PlainSolver(replace(problem, tree=own.tree), _as_base(kernel, base))
    own.kernel = copy.copy(kernel)  # for pickles, whatever becomes of the user's object
    return None if _same((own.total, own.beliefs), (usual.total, usual.beliefs)) else own


def conditionals(solver: PlainSolver[Any], base: type) -> Iterator[Any]:
    """`p(frontal | separator)` under each clique's belief. Their product is the posterior."""
    kernel = _as_base(solver.kernel, base)
    for clique, belief in enumerate(solver.beliefs):
        scope, frontal = solver.scope(clique), solver.cliques.frontal[clique]
        yield kernel.split(belief, scope[:frontal], scope[frontal:])[0]


def without_observations(model: Model) -> Graph:
    """A graph that has only the model's variables."""
    return graph_of(replace(model, observations={}, o_labels=np.zeros(0, np.int32)))


def _as_base(kernel: object, base: type) -> Any:
    twin: Any = object.__new__(base)
    vars(twin).update({name: v for name, v in vars(kernel).items() if name not in _METHODS})
    return twin


def _same(a: Any, b: Any) -> bool:
    if is_dataclass(a) and type(a) is type(b):
        return all(_same(getattr(a, f.name), getattr(b, f.name)) for f in fields(a))
    if isinstance(a, tuple | list) and isinstance(b, tuple | list):
        return len(a) == len(b) and all(map(_same, a, b))
    return bool(np.array_equal(a, b))
