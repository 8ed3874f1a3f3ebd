"""The types of what a posterior's queries take."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np

from xograph.expression import Expression
from xograph.variables import DiscreteVariable

Continuous: TypeAlias = Expression | Hashable | Sequence[Expression]
"""An expression, a variable's name, or a list of expressions to stack."""
Discrete: TypeAlias = DiscreteVariable | Hashable
"""A discrete variable, a slice of one, or its name."""
Seed: TypeAlias = (
    int
    | np.integer
    | Sequence[int]
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
    | None
)
