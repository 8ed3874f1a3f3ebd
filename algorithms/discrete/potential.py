"""The message of the kernels for tables."""

from __future__ import annotations

from typing import NamedTuple

from xograph._support.arrays import Floats

from ..protocol import Scope


class Potential(NamedTuple):
    """A message: `values` has one axis for each unknown in `scope`."""

    scope: Scope
    values: Floats

    def on(self, scope: Scope) -> Floats:
        """The values with the axes of a larger scope, of length 1 where they are new."""
        order = [self.scope.index(unknown) for unknown in scope if unknown in self.scope]
        shape = [unknown.states if unknown in self.scope else 1 for unknown in scope]
        return self.values.transpose(order).reshape(shape)
