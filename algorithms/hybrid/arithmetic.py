"""Multiplying, eliminating and thinning mixtures, within a limit on memory."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from xograph._support.arrays import Floats, Ints
from xograph._support.units import bytes_text
from xograph.errors import ModelError, TooLarge

from ..protocol import Scope, memory_limit
from .merging import MixtureReduction
from .mixture import Mixture, by_kind, incomparable, unit_mixture
from .products import FREE_BITS, Product, joint_scope, multiply
from .pruning import Pruning


class Stage(NamedTuple):
    """One multiplication: the candidates that it made, and how they were thinned."""

    left: Ints
    right: Ints
    thinned: Any
    rows: Floats
    kinds: Floats
    scopes: tuple[Scope, Scope, Scope]
    """The continuous unknowns of the left factor, the right factor and their product."""
    sizes: tuple[int, int]
    """The components of each factor."""


@dataclass
class MixtureArithmetic:
    """Products and eliminations under a rule for thinning, and within a limit on memory."""

    rule: Pruning | MixtureReduction
    limit: float | None
    """If None, the machine is asked, once enough is needed for that to matter."""
    held: float = 0.0
    clique: int | None = None

    def reserve(self, needed: float) -> None:
        """Raise `TooLarge` if that many more bytes are too many."""
        if self.limit is None:
            if (free := memory_limit(None, self.held + needed)) == math.inf:
                return
            self.limit = self.held + free
        if self.held + needed <= self.limit:
            return
        kernel, cap = "GaussianSum" if self.rule.summing else "HybridMAP", self.rule.cap
        remedy = f"Set a cap, as in xo.{kernel}(cap=50)" if cap is None else "Lower the cap"
        where = "" if self.clique is None else f" at clique {self.clique:,}"
        raise TooLarge(
            f"The histories of the modes need {bytes_text(self.held + needed)}{where}, but the "
            f"limit is {bytes_text(self.limit)}. {remedy}, or raise max_memory.",
            self.held + needed,
            self.limit,
            self.clique,
        )

    def multiply(self, left: Mixture, right: Mixture, frontal: Scope, separator: Scope) -> Product:
        """The product, with `frontal` eliminated."""
        return multiply(left, right, frontal, separator, self.rule.summing, self.reserve)

    def stage(
        self, left: Mixture, right: Mixture, frontal: Scope, separator: Scope
    ) -> tuple[Mixture, Stage]:
        """Multiply, eliminate and thin."""
        candidates, i, j, rows, kinds = self.multiply(left, right, frontal, separator)
        _check_comparable(candidates, self.rule.summing)
        survivors, thinned = self.rule(candidates)
        scopes = left.continuous, right.continuous, by_kind(frontal + separator)[0]
        return survivors, Stage(i, j, thinned, rows, kinds, scopes, (len(left), len(right)))

    def merge(self, messages: Sequence[Mixture]) -> Mixture:
        """The product. Each factor is thinned on its way in, and the result is not."""
        joint, *others = messages or [unit_mixture()]
        for message in others:
            left, right = self.rule(joint)[0], self.rule(message)[0]
            joint = self.multiply(left, right, (), joint_scope(left, right)).mixture
        return joint

    def split(self, message: Mixture, frontal: Scope, separator: Scope) -> tuple[None, Mixture]:
        """No conditional, and the remainder on those of `separator` that the message mentions."""
        mentioned = set(message.continuous + message.discrete)
        unmentioned = unit_mixture(tuple(u for u in frontal if u.states and u not in mentioned))
        kept = tuple(unknown for unknown in separator if unknown in mentioned)
        return None, self.stage(message, unmentioned, frontal, kept)[0]


def _check_comparable(mixture: Mixture, summing: bool) -> None:
    """Refuse to weigh densities of different dimension against each other."""
    codes = incomparable(mixture)
    if codes is None:
        return
    if not summing:
        fault = "some modes have more exact relations than others, so no history is the best"
        remedy = (
            "Give those relations some noise, fix the modes by evidence, or use xo.GaussianSum()"
        )
    elif codes[0] >> FREE_BITS != codes[1] >> FREE_BITS:
        fault = "some modes leave an unknown undetermined, which gives them infinite weight"
        remedy = "Give that unknown a prior, or use xo.HybridMAP()"
    else:
        fault = "in some modes an exact relation follows from others, a mass beside a density"
        remedy = "Give that relation some noise, or fix the modes by evidence"
    raise ModelError(f"The histories have densities of different dimension: {fault}. {remedy}.")
