"""The xo-graph: unknowns, and the relations among them."""

from __future__ import annotations

import math
import operator
import secrets
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, overload

import numpy as np

from xograph._model.noise import declare_noise
from xograph._model.observations import (
    Factors,
    Relations,
    declare_factors,
    declare_readings,
    declare_switch,
)
from xograph._model.structure import structure_of
from xograph._pickles import pickled
from xograph._support.arrays import Ints, Shape
from xograph._support.origin import Origin
from xograph.errors import ModelError, listing, suggestion
from xograph.expression import Expression, stack
from xograph.variables import DiscreteVariable, Variable

_MOST_COLUMNS = 2**31 - 1


@pickled("graph")
class Graph:
    """A bipartite graph of unknowns (x-nodes) and noisy relations among them (o-nodes).

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> level = g.variable("level", shape=3)
    >>> g.observe(level[1:] - level[:-1], 0, std=1)
    >>> g.observe(level, [1, float("nan"), 5], std=1, name="gauge")
    >>> g
    <Graph: 3 x-nodes ('level'), 5 o-nodes ('o0', 'gauge')>
    >>> xo.solve(g).mean(level).round(6).tolist()
    [2.0, 3.0, 4.0]
    """

    def __init__(self) -> None:
        self._variables: dict[Hashable, Variable | DiscreteVariable] = {}
        self._observations: dict[Hashable, Relations | Factors] = {}
        self._unknowns = 0
        self._identity = self._family = secrets.randbits(63)
        self._inherited: dict[int, int] = {}  # how many columns each ancestor shares with us
        # Aggregation: the node of each declared node. Nodes declared later stand alone.
        self._x_labels: Ints = np.zeros(0, np.int32)
        self._o_labels: Ints = np.zeros(0, np.int32)

    @property
    def variables(self) -> Mapping[Hashable, Variable | DiscreteVariable]:
        """The variables by name, in the order declared."""
        return MappingProxyType(self._variables)

    @property
    def observations(self) -> list[Hashable]:
        """The names of the observations, constraints and factors, in the order declared."""
        return list(self._observations)

    @overload
    def variable(
        self,
        name: Hashable,
        shape: int | Sequence[int] = (),
        dim: int | None = None,
        states: None = None,
    ) -> Variable: ...

    @overload
    def variable(
        self,
        name: Hashable,
        shape: int | Sequence[int] = (),
        dim: None = None,
        *,
        states: int | Iterable[Hashable],
    ) -> DiscreteVariable: ...

    def variable(
        self,
        name: Hashable,
        shape: int | Sequence[int] = (),
        dim: int | None = None,
        states: int | Iterable[Hashable] | None = None,
    ) -> Variable | DiscreteVariable:
        """Declare an array of x-nodes, with no prior.

        Each is a scalar; or a vector of `dim` components, which adds a last axis; or discrete,
        with `states` a count or a list of labels.

        >>> Graph().variable("track", shape=100, dim=4).shape
        (100, 4)
        """
        _check_name(name, self._variables, "a variable")
        full = _lengths(shape, 0, f"Variable {name!r}: shape")
        if dim is not None:
            if states is not None:
                raise ModelError(f"Variable {name!r} cannot have both dim and states: drop one.")
            (dim,) = _lengths([dim], 1, f"Variable {name!r}: dim")
            full += (dim,)
        labels = None if states is None else _labels(states, f"Variable {name!r}: states")
        extent = self._unknowns + math.prod(full)
        if extent > _MOST_COLUMNS:
            raise ModelError(
                f"Variable {name!r} would bring the graph to {extent:,} unknowns; "
                f"the most is {_MOST_COLUMNS:,}. Use a smaller shape."
            )
        columns = np.arange(self._unknowns, extent, dtype=np.int32).reshape(full)
        origin = Origin(self._family, {self._identity: extent}, (name,))
        self._variables[name] = variable = (
            Variable(name, columns, dim, origin)
            if labels is None
            else DiscreteVariable(name, columns, labels, origin)
        )
        self._unknowns = extent
        return variable

    def observe(
        self,
        e: Expression,
        z: Any,
        std: Any = None,
        cov: Any = None,
        gain: Any = None,
        name: Hashable = None,
        when: tuple[DiscreteVariable, Any] | None = None,
    ) -> None:
        """Declare `z = e + noise`. NaN in `z` drops that component alone.

        Args:
            e: An expression in this graph's variables.
            z: The readings; they broadcast with `e`.
            std: Elementwise standard deviations. 0 is exact, and infinity says nothing.
            cov: A positive semidefinite covariance along the last axis, or a stack of them.
                A scalar is a multiple of the identity.
            gain: `G` in `noise = G u` along the last axis, with `u` standard normal.
            name: Names the observation in queries and errors; "o0", "o1", ... by default.
            when: `(mode, state)`: the relation holds only where the discrete `mode` has `state`.

        >>> g = Graph()
        >>> g.observe(g.variable("p", dim=2), [3, 1], cov=[[2, 1], [1, 2]], name="fix")
        """
        name = self._observation_name(name)
        where = f"Observation {name!r}"
        expression = self._expression(e)
        if isinstance(z, Expression):
            expression, z = expression - self._expression(z), 0.0
        expression, readings = declare_readings(expression, z, where)
        noise = declare_noise(std, cov, gain, expression.shape, np.isnan(readings), where)
        block = Relations(name, expression, readings, noise)
        if when is not None:
            if not isinstance(when, tuple | list) or len(when) != 2:
                raise ModelError(f"{where}: when= must be a pair, (mode, state).")
            mode = self._discrete(when[0])
            block = replace(block, when=declare_switch(mode, when[1], block, where))
        self._observations[name] = block

    def constrain(self, e: Expression, value: Any = 0, name: Hashable = None) -> None:
        """Declare `e = value` exactly: `observe` with no noise.

        >>> g = Graph()
        >>> g.constrain(g.variable("share", shape=3).sum(), 1)
        """
        self.observe(e, value, std=0.0, name=name)

    def factor(
        self,
        variables: Sequence[DiscreteVariable],
        table: Any,
        log: bool = False,
        name: Hashable = None,
    ) -> None:
        """Declare a discrete o-node `table[a, b, ...]`, or an array of them.

        The table's last axes follow `variables`. Its leading axes broadcast with their shapes.
        With `log`, it holds natural logarithms.

        >>> g = Graph()
        >>> weather = g.variable("weather", shape=7, states=["dry", "wet"])
        >>> g.factor([weather[:-1], weather[1:]], [[0.9, 0.1], [0.4, 0.6]])
        """
        name = self._observation_name(name)
        listed = variables if isinstance(variables, list | tuple) else [variables]
        scope = [self._discrete(variable) for variable in listed]
        self._observations[name] = declare_factors(name, scope, table, bool(log))

    def copy(self) -> Graph:
        """A graph that can grow apart from this one. The variables so far work in both."""
        twin = Graph.__new__(Graph)
        twin.__dict__ = {
            key: dict(value) if isinstance(value, dict) else value
            for key, value in self.__dict__.items()
        }
        twin._inherited[self._identity] = self._unknowns
        twin._identity = secrets.randbits(63)
        return twin

    __copy__ = copy

    def is_acyclic(self) -> bool:
        """Whether no path of arcs between x- and o-nodes comes back to its start.

        >>> g = Graph()
        >>> a, b = g.variable("a"), g.variable("b")
        >>> g.observe(a - b, 0, std=1)
        >>> g.is_acyclic()
        True
        >>> g.observe(a + b, 0, std=1)
        >>> g.is_acyclic()
        False
        """
        from xograph._support.topology import has_no_cycle

        structure = structure_of(self)
        return has_no_cycle(structure.scopes, structure.x.count)

    def to_networkx(self, *, numbers: bool = True) -> Any:
        """The bipartite NetworkX graph: x-nodes have `bipartite=0`, and o-nodes 1.

        A node is named "a", "u[3, 4]" or "{a, b}"; an o-node named like an x-node is
        `("o", name)`. X-nodes carry `dim` or `states`. With `numbers`, unless the graph is
        aggregated, o-nodes carry `z` and `std` or `gain`, or `scope` and `table`, and edges `A`.

        >>> g = Graph()
        >>> g.observe(2 * g.variable("a"), 6, std=1, name="gauge")
        >>> list(g.to_networkx().edges(data="A"))
        [('a', 'gauge', array([[2.]]))]
        """
        from xograph._convert.interchange import graph_to_networkx

        return graph_to_networkx(self, numbers)

    @staticmethod
    def from_networkx(G: Any) -> Graph:
        """The inverse of `to_networkx`, with one variable or observation for each node.

        In a graph with no `bipartite` attributes, each node is an x-node and each edge an o-node.
        An o-node that brings no numbers ties its neighbours, but says nothing about them.

        >>> import networkx as nx
        >>> Graph.from_networkx(nx.path_graph("abc"))
        <Graph: 3 x-nodes ('a', 'b', 'c'), 2 o-nodes ('o0', 'o1')>
        """
        from xograph._convert.interchange import graph_from_networkx

        return graph_from_networkx(G)

    def __getitem__(self, name: Hashable) -> Any:
        if not isinstance(name, Hashable) or name not in self._variables:
            raise UnknownName(f"No variable is named {name!r}. {suggestion(name, self._variables)}")
        return self._variables[name]

    def __contains__(self, name: Hashable) -> bool:
        return name in self._variables

    def __repr__(self) -> str:
        def side(kind: str, shapes: Mapping[Hashable, Shape], labels: Ints) -> str:
            merged = len(labels) - int(labels.max(initial=-1)) - 1
            count = sum(map(math.prod, shapes.values())) - merged
            names = f" ({listing(map(repr, shapes), 4)})" if shapes else ""
            return f"{count:,} {kind}-node{'s' * (count != 1)}{names}"

        x = side("x", {k: v._node_shape for k, v in self._variables.items()}, self._x_labels)
        o = side("o", {k: v.shape for k, v in self._observations.items()}, self._o_labels)
        return f"<Graph: {x}, {o}>"

    def _repr_mimebundle_(self, **options: Any) -> Any:
        return pictures().export.notebook_bundle(self)

    def _observation(self, name: Hashable) -> Relations | Factors:
        if not isinstance(name, Hashable) or name not in self._observations:
            raise UnknownName(
                f"No observation is named {name!r}. {suggestion(name, self._observations)}"
            )
        return self._observations[name]

    def _own(self, thing: Any) -> Expression | DiscreteVariable:
        """A variable, expression or variable's name, checked to be of this graph."""
        if _holds_expressions(thing):
            thing = stack([self._own(item) if _holds_expressions(item) else item for item in thing])
        if not isinstance(thing, Expression | DiscreteVariable):
            if isinstance(thing, str) or (isinstance(thing, Hashable) and thing in self):
                return self._own(self[thing])
            remedy = "Make one with g.variable; in observe, it comes before the readings."
            if isinstance(thing, bool | np.bool_):
                remedy = "For an equation, write g.constrain(e, value) in place of e == value."
            raise ModelError(
                f"Expected a variable, an expression or a variable's name, "
                f"not {type(thing).__name__}. {remedy}"
            )
        for graph, extent in thing._origin.extents.items():
            known = self._unknowns if graph == self._identity else self._inherited.get(graph, -1)
            if extent > known:
                raise ModelError(
                    f"{thing!r} belongs to another graph, or was declared after this one was "
                    "solved or copied. Use this graph's own variables: g[name]."
                )
        return thing

    def _expression(self, thing: Any) -> Expression:
        found = self._own(thing)
        if isinstance(found, DiscreteVariable):
            raise ModelError(
                f"Variable {found.name!r} is discrete, and a continuous one is needed here. "
                "Relate it with g.factor, and query it with marginal or assignment."
            )
        return found

    def _discrete(self, thing: Any) -> DiscreteVariable:
        found = self._own(thing)
        if isinstance(found, Expression):
            raise ModelError(
                f"{found!r} is continuous, and a discrete variable is needed here. "
                "Declare one with states=."
            )
        return found

    def _observation_name(self, name: Hashable) -> Hashable:
        if name is not None:
            _check_name(name, self._observations, "an observation")
            return name
        number = len(self._observations)
        while f"o{number}" in self._observations:
            number += 1
        return f"o{number}"


class UnknownName(ModelError, KeyError):
    """A name that the graph does not have. Code written for mappings expects a `KeyError`."""

    __str__ = ModelError.__str__


def pictures() -> Any:
    """`xo.viz`, which the package loads on first use: declaring a graph needs no matplotlib."""
    package: Any = sys.modules["xograph"]
    return package.viz


def require_graph(g: object, function: str) -> None:
    """Refuse anything but a graph."""
    if not isinstance(g, Graph):
        raise ModelError(f"{function} needs an xo.Graph, not {type(g).__name__}.")


def _holds_expressions(thing: object) -> bool:
    return isinstance(thing, list | tuple) and any(
        isinstance(item, Expression) or _holds_expressions(item) for item in thing
    )


def _check_name(name: object, taken: Mapping[Hashable, object], kind: str) -> None:
    try:
        repeated = name in taken
    except TypeError:
        raise ModelError(f"{name!r} cannot name {kind}. Use a string.") from None
    if repeated:
        raise ModelError(f"The graph already has {kind} named {name!r}. Choose another name.")


def _lengths(shape: Any, least: int, what: str) -> Shape:
    try:
        lengths = tuple(map(operator.index, shape if np.iterable(shape) else [shape]))
    except TypeError:
        lengths = (-1,)
    if any(length < least for length in lengths):
        raise ModelError(f"{what} must be whole numbers of at least {least}, not {shape!r}.")
    return lengths


def _labels(states: Any, what: str) -> list[Hashable]:
    if not np.iterable(states) or isinstance(states, str):
        return list(range(*_lengths([states], 1, what)))
    labels = states.tolist() if isinstance(states, np.ndarray) else list(states)
    try:
        distinct = len(set(labels)) == len(labels) > 0
    except TypeError:
        distinct = False
    if not distinct:
        raise ModelError(f"{what} must be a count, or distinct labels, not {labels!r}.")
    return list(labels)
