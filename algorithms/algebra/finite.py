"""The observation of variables that take finitely many states."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from xograph._model.observations import Factors
from xograph._pickles import pickled
from xograph._support.arrays import Floats, as_floats
from xograph._support.limits import reserve
from xograph.errors import Contradiction, ModelError
from xograph.graph import Graph, model_of

from ..discrete.kernels import MaxProduct, SumProduct
from ..discrete.potential import Potential
from ..linalg.tolerances import TIED_LOGS
from ..scheduling.kernel import TableNode, Unknown
from .observation import Observation, Scope


@pickled("finite")
class Finite(Observation):
    """A table `p(a, b, ...)`. Its zeros are the constraints. States are numbered from 0.

    Args:
        names: The unknown of each axis. Use `mutate` to make one a measurement.
        table: Weights that are not negative, or their natural logarithms if `log`.
        log: Whether `table` holds logarithms.
        kernel: `xo.MaxProduct()`, the default, removes an unknown by maximising over it, and
            `xo.SumProduct()` by summing.

    >>> sensor = Finite(["x", "y"], [[0.9, 0.1], [0.3, 0.7]]).mutate("y")
    >>> seen = (Finite(["x"], [0.5, 0.5]) & sensor).given({"y": 1})
    >>> seen.assignment("x"), round(math.exp(seen.log_likelihood), 9)
    (1, 0.35)
    """

    _message: Potential

    def __init__(
        self,
        names: Sequence[Hashable],
        table: ArrayLike,
        *,
        log: bool = False,
        kernel: MaxProduct | SumProduct | None = None,
    ) -> None:
        self._kernel = MaxProduct() if kernel is None else kernel
        if not isinstance(self._kernel, MaxProduct | SumProduct):
            raise ModelError(f"kernel= must be xo.MaxProduct() or xo.SumProduct(), not {kernel!r}.")
        names = list(names) if isinstance(names, list | tuple) else [names]
        shape = as_floats(table, "Finite: the table").shape
        distinct = len({name for name in names if isinstance(name, Hashable)})
        if not len(shape) == len(names) == distinct:
            raise ModelError(
                f"Finite: a table of shape {shape} needs {len(shape)} distinct names, not {names}."
            )
        g = Graph()  # which checks the table
        variables = [g.variable(n, states=size) for n, size in zip(names, shape, strict=True)]
        g.factor(variables, table, log, name="Finite")
        checked = model_of(g).observation("Finite")
        assert isinstance(checked, Factors)
        scope: Scope = tuple(map(Unknown._make, zip(names, shape, strict=True)))
        self._scopes = {unknown.column: (unknown,) for unknown in scope}
        self._measured = frozenset()
        self._message = self._kernel.message(TableNode("Finite", scope, checked.table, checked.log))

    def table(self, *names: Hashable, log: bool = False) -> Floats:
        """The weights, with an axis for each of the observation's names, in the order given."""
        self._among(names, self._scopes, "variable")
        if not len(names) == len(set(names)) == len(self._scopes):
            raise ModelError(f"Name each of {list(self._scopes)} once, or extract some first.")
        logs = np.array(self._message.on(self._scope(names)))
        return logs if log else np.asarray(np.exp(logs))

    def estimable(self, name: Hashable) -> bool:
        """Whether one state of the unknown is better than all the others."""
        logs = self._profile(name)
        return bool(np.count_nonzero(logs >= logs.max() - TIED_LOGS) == 1)

    def assignment(self, name: Hashable) -> int:
        """The best state of the unknown; the first, if it is not `estimable`."""
        return int(self._profile(name).argmax())

    def __repr__(self) -> str:
        return f"<Finite: {self._described()}; {self._kernel!r}>"

    def _profile(self, name: Hashable) -> Floats:
        self._require_numbers("the best state")
        logs = self.extract(name).table(name, log=True)
        if logs.max() == -np.inf:
            raise Contradiction(f"Every state of {name!r} has weight 0. Check the tables' zeros.")
        return logs

    def _point(self, name: Hashable, value: Any) -> Any:
        (unknown,) = scope = self._scopes[name]
        if not isinstance(value, Integral) or not 0 <= int(value) < unknown.states:
            raise ModelError(f"{name!r} has the states 0 to {unknown.states - 1}, not {value!r}.")
        return self._kernel.message(
            TableNode(name, scope, 1.0 * (np.arange(unknown.states) == value))
        )

    def _proportional(self, other: Self, tolerance: float) -> bool:
        scope = tuple(dict.fromkeys(self._message.scope + other._message.scope))
        self._reserve(scope)
        one, two = np.broadcast_arrays(self._message.on(scope), other._message.on(scope))
        possible = one > -np.inf
        if (possible != (two > -np.inf)).any():
            return False
        return not possible.any() or bool(np.ptp(one[possible] - two[possible]) <= tolerance)

    def _log_value(self, constant: Potential) -> float:
        return float(constant.values)

    def _size(self, scope: Scope) -> str:
        return f"{scope[0].states:,} state{'s' * (scope[0].states != 1)}"

    def _reserve(self, scope: Scope) -> None:
        entries = math.prod(float(unknown.states) for unknown in scope)
        remedy = "Extract sooner, or declare a graph and use xo.solve."
        reserve(24 * entries, None, f"A table on {len(scope)} variables", remedy)
