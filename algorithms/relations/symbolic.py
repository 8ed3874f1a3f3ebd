"""Whitening an observation before its readings are known."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from xograph._model.observations import Relations
from xograph._support.arrays import Ints
from xograph.expression import affine_of
from xograph.variables import Variable

from .whitening import WhiteSystem, whiten


def whiten_symbolic(block: Relations, columns: Ints) -> WhiteSystem:
    """`whiten`, with each reading left as an unknown in `columns`. Gaps stay where they are."""
    origin = affine_of(block.expression).origin
    origin = origin._replace(extents={**origin.extents, -1: int(columns.max(initial=0)) + 1})
    readings = Variable(block.name, columns.astype(np.int32), None, origin)
    gaps = np.where(np.isnan(block.readings), np.nan, 0.0)
    return whiten(replace(block, expression=block.expression - readings, readings=gaps))
