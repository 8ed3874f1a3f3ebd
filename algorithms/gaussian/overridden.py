"""The posterior under a subclass of the Gaussian kernel whose methods change the messages."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NoReturn, cast

import numpy as np

from xograph._model.record import Model
from xograph._pickles import pickled
from xograph.errors import Contradiction, ModelError
from xograph.graph import model_of

from ..plain.beliefs import PlainSolver
from ..plain.overrides import without_observations
from ..protocol import Scope
from ..relations.reduced import Reduced
from ..relations.whitening import FREE, SOFT
from .posterior import GaussianPosterior
from .solver import solver_for


@pickled("overridden gaussian posterior")
class OverriddenPosterior(GaussianPosterior):
    """The moments are those of the graph that has one o-node for each clique's conditional."""

    def __init__(self, plain: PlainSolver[Reduced], conditionals: Iterable[Reduced]) -> None:
        self._kernel, self._total = plain.kernel, plain.total
        if not plain.total.consistent:
            raise Contradiction(
                f"The exact relations cannot all hold under {type(plain.kernel).__name__}. "
                "Solve with xo.Gaussian() to see whether the graph or an override is to blame.",
                [],
            )
        model = _model_of(plain.problem.graph, conditionals)
        super().__init__(solver_for(replace(plain.problem, graph=model, tree=plain.tree)))
        self._problem, self.tree = plain.problem, plain.tree

    @property
    def log_likelihood(self) -> float:
        """That of the message left when every unknown has been eliminated."""
        return self._total.log_value

    @property
    def chi2(self) -> float:
        """Likewise."""
        return self._total.chi2

    @property
    def dof(self) -> int:
        """Likewise."""
        return self._total.dof

    def normalized_residuals(self, name: Hashable) -> NoReturn:
        """Not defined, since the messages need not follow from the readings."""
        self._refuse("normalized_residuals")

    def leave_one_out(self, name: Hashable) -> NoReturn:
        """Likewise."""
        self._refuse("leave_one_out")

    def with_readings(self, readings: Mapping[Hashable, Any]) -> NoReturn:
        """Likewise."""
        self._refuse("with_readings")

    def _refuse(self, query: str) -> NoReturn:
        raise ModelError(
            f"{query} needs the observations as declared, but the methods of "
            f"{type(self._kernel).__name__} change what they say. Solve with xo.Gaussian()."
        )


def _model_of(declared: Model, conditionals: Iterable[Reduced]) -> Model:
    graph = without_observations(declared)
    variables: list[Any] = [variable.reshape(-1) for variable in graph.variables.values()]
    unknowns = np.concatenate(variables) if variables else np.zeros(0)
    for conditional in conditionals:
        columns = [unknown.column for unknown in cast(Scope, conditional.unknowns)]
        kinds = conditional.factor.kinds
        rows, kinds = conditional.factor.values[kinds != FREE], kinds[kinds != FREE]
        if len(rows):
            graph.observe(rows[:, :-1] @ unknowns[columns], rows[:, -1], std=1.0 * (kinds == SOFT))
    return model_of(graph)
