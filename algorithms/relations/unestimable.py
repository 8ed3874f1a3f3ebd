"""Telling the user that the data do not determine something."""

from __future__ import annotations

import warnings

import numpy as np

from xograph._model.structure import element_text
from xograph._support.arrays import Bools, Floats
from xograph.errors import UnestimableWarning, listing
from xograph.expression import Expression, affine_of


def marked(expression: Expression, values: Floats, free: Bools, mark: float) -> Floats:
    """The values in the expression's shape, with `mark` and a warning where they are free."""
    if free.any():
        warn_unestimable(expression, free, stacklevel=4)
        values = np.where(free, mark, values)
    return values.reshape(expression.shape)[()]


def warn_unestimable(expression: Expression, free: Bools, stacklevel: int) -> None:
    """One warning that names the expression, and its first free elements."""
    name = getattr(expression, "name", None)
    what = f"the expression in {affine_of(expression).origin}" if name is None else repr(name)
    if expression.ndim:
        places = np.argwhere(free.reshape(expression.shape))[:4]
        some = listing((element_text("", place) for place in places[:3]), 3)
        more = ", ..." * (len(places) > 3)
        what = f"{free.sum():,} of the {free.size:,} elements of {what} ({some}{more})"
    warnings.warn(
        f"The data do not determine {what}: the mean is NaN and the variance infinite. "
        "Add a prior or a reading; estimable() shows what is determined.",
        UnestimableWarning,
        stacklevel=stacklevel,
    )
