"""A system's rows laid out on the parts of a tree, within the memory allowed."""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np

from xograph.cliques import Cliques
from xograph.cost import bytes_per_unknown
from xograph.ragged import Ragged
from xograph.tree import Tree

from ..scheduling.memory import Footprint, fit_in_memory
from ..scheduling.parts import Parts
from ..scheduling.scheduler import Resources
from .conditionals import Given
from .system import System, local_rows


class Layout:
    """The system, and the cliques over its columns, which `tree` has over x-nodes."""

    def __init__(self, system: System, cliques: Cliques, tree: Tree, wide: bool = False) -> None:
        self.system, self.cliques, self.tree, self._wide = system, cliques, tree, wide
        frontal, size = cliques.frontal.astype(float), cliques.lists.lengths.astype(float)
        flops = frontal * (size * (size - frontal) + frontal * frontal / 3)
        self.flops = float(flops.sum())
        self.parts = Parts(cliques, flops / 50 + 1.5 * size * size + 150 * frontal + 200)
        self.forgotten: frozenset[int] = frozenset()
        """The parts whose conditionals are not kept, but computed again for each pass."""
        # What the careful path would take if interpreted, where one row operation is 50 steps.
        rows_each = len(system.rhs) / max(len(size), 1)
        self.steps = float(25 * (np.square(size).sum() + size.sum() * rows_each))

    def within(self, resources: Resources, footprint: Footprint) -> Layout:
        """This layout, cut and thinned so that a sweep of that footprint fits; or `TooLarge`."""
        fixed = bytes_per_unknown(self._wide) * self.system.unknowns
        twin = copy.copy(self)
        twin.parts, twin.forgotten = fit_in_memory(
            self.parts, footprint, fixed, self.tree, resources
        )
        twin._residents = self._residents
        return twin

    def with_system(self, system: System) -> Layout:
        """The same layout for a system that differs in its numbers alone."""
        twin = copy.copy(self)
        twin.system = system
        return twin

    def load(self, index: int) -> Given:
        """One part, with its own rows."""
        rows = local_rows(self.system, self.parts, self._residents, index)
        return Given(self.parts.part(index), rows, self.steps, self.system.has_hard_rows)

    @cached_property
    def _residents(self) -> Ragged:
        return self.parts.residents(self.system.blocks.scopes)
