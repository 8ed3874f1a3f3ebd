"""Where a compiled pass keeps its messages: one flat buffer for the edges of a part."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from xograph._support.arrays import Ints
from xograph._support.compiling import compiled
from xograph._support.ragged import Ragged
from xograph._support.threads import scratch

from .parts import Part


class UpdateStack(NamedTuple):
    """The messages of one part. That on edge `e` starts at `buffer[start[e]]`.

    This is the update stack of a multifrontal solver. The inlets come first and then the outlets,
    so that each contribution to or from another part is one slice of the buffer.
    """

    buffer: NDArray[Any]
    start: Ints
    bounds: Ints
    """The bounds of those slices. The outlets' is the last."""

    @staticmethod
    def for_part(
        part: Part,
        lengths: Ints,
        keep: bool = False,
        dtype: DTypeLike = np.float64,
        reuse: str | None = None,
    ) -> UpdateStack:
        """Unfilled space for a message of `lengths[e]` numbers on each edge.

        Unless all are to be kept, a clique's edge shares its space with the edges that enter it.
        So a pass must finish reading a clique's messages before it writes any. A stack of floats
        that does not outlive the step may name a buffer to `reuse` in the thread's next step.
        """
        lengths = np.ascontiguousarray(lengths, np.int64)
        start, bounds, size = _lay_out.sized(4 * len(lengths))(
            part.target, part.children, part.inlet_start, lengths, keep
        )
        return UpdateStack(scratch(reuse, size) if reuse else np.empty(size, dtype), start, bounds)

    def receive_from_below(self, inbox: Sequence[NDArray[Any] | None]) -> None:
        """Before a pass up: take a contribution from each part below that sent one."""
        for index, contribution in enumerate(inbox):
            if contribution is not None:
                self._block(index)[:] = contribution

    def send_up(self) -> NDArray[Any]:
        """After a pass up: the contribution for the part above."""
        return self._block(len(self.bounds) - 2).copy()

    def receive_from_above(self, contribution: NDArray[Any] | None) -> None:
        """Before a pass down: take the contribution from the part above; zeros at a root."""
        self._block(len(self.bounds) - 2)[:] = 0 if contribution is None else contribution

    def send_down(self) -> list[NDArray[Any]]:
        """After a pass down: a contribution for each part below."""
        return [self._block(index).copy() for index in range(len(self.bounds) - 2)]

    def _block(self, index: int) -> NDArray[Any]:
        return self.buffer[self.bounds[index] : self.bounds[index + 1]]


@compiled
def _lay_out(
    target: Ints, children: Ragged, senders: Ints, lengths: Ints, keep: bool
) -> tuple[Ints, Ints, int]:
    inlets = senders[-1]
    start, bounds = np.empty(len(target), np.int64), np.zeros(len(senders) + 1, np.int64)
    top = 0
    for sender in range(len(senders) - 1):
        for edge in range(senders[sender], senders[sender + 1]):
            start[edge], top = top, top + lengths[edge]
        bounds[sender + 1] = top
    for edge in range(inlets, len(target)):
        if target[edge] < 0:
            start[edge], top = top, top + lengths[edge]
    bounds[-1] = size = top
    for clique in range(len(target) - inlets):
        for place in range(children.start[clique], children.start[clique + 1]):
            if children.items[place] >= inlets and not keep:
                top = min(top, start[children.items[place]])
        edge = inlets + clique
        if target[edge] >= 0:
            start[edge], top = top, top + lengths[edge]
            size = max(size, top)
    return start, bounds, size
