"""Where a compiled sweep keeps its messages: one flat buffer for the edges of a part."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from xograph._support.arrays import Ints
from xograph._support.compiling import compiled
from xograph._support.ragged import Ragged

from .parts import Part
from .threads import scratch


class Mail(NamedTuple):
    """The message on edge `e` starts at `buffer[start[e]]`.

    The inlets come first, then the outlets, so that each packet to or from another part is one
    slice. `packets` bounds those slices; the outlets' is the last.
    """

    buffer: NDArray[Any]
    start: Ints
    packets: Ints

    def receive_from_below(self, inbox: Sequence[NDArray[Any] | None]) -> None:
        """Before a pass up: take a packet from each part below that sent one."""
        for index, packet in enumerate(inbox):
            if packet is not None:
                self._packet(index)[:] = packet

    def send_up(self) -> NDArray[Any]:
        """After a pass up: the packet for the part above."""
        return self._packet(len(self.packets) - 2).copy()

    def receive_from_above(self, packet: NDArray[Any] | None) -> None:
        """Before a pass down: take the packet from the part above; zeros at a root."""
        self._packet(len(self.packets) - 2)[:] = 0 if packet is None else packet

    def send_down(self) -> list[NDArray[Any]]:
        """After a pass down: a packet for each part below."""
        return [self._packet(index).copy() for index in range(len(self.packets) - 2)]

    def _packet(self, index: int) -> NDArray[Any]:
        return self.buffer[self.packets[index] : self.packets[index + 1]]


def mail_for(
    part: Part,
    lengths: Ints,
    keep: bool = False,
    dtype: DTypeLike = np.float64,
    room: str | None = None,
) -> Mail:
    """Room for a message of `lengths[e]` numbers on each edge.

    Unless all are to be kept, a clique's edge shares its room with the edges that enter it. So
    a sweep must finish reading a clique's messages before it writes any. Mail that does not
    outlive the step may name a `room` of the thread's `scratch` to reuse.
    """
    lengths = np.ascontiguousarray(lengths, np.int64)
    start, packets, size = _lay_out.sized(4 * len(lengths))(
        part.target, part.children, part.packets, lengths, keep
    )
    return Mail(scratch(room, size) if room else np.empty(size, dtype), start, packets)


@compiled
def _lay_out(
    target: Ints, children: Ragged, senders: Ints, lengths: Ints, keep: bool
) -> tuple[Ints, Ints, int]:
    inlets = senders[-1]
    start, packets = np.empty(len(target), np.int64), np.zeros(len(senders) + 1, np.int64)
    top = 0
    for sender in range(len(senders) - 1):
        for edge in range(senders[sender], senders[sender + 1]):
            start[edge], top = top, top + lengths[edge]
        packets[sender + 1] = top
    for edge in range(inlets, len(target)):
        if target[edge] < 0:
            start[edge], top = top, top + lengths[edge]
    packets[-1] = size = top
    for clique in range(len(target) - inlets):
        for place in range(children.start[clique], children.start[clique + 1]):
            if children.items[place] >= inlets and not keep:
                top = min(top, start[children.items[place]])
        edge = inlets + clique
        if target[edge] >= 0:
            start[edge], top = top, top + lengths[edge]
            size = max(size, top)
    return start, packets, size
