"""Which states a user means: by label, by index, or by a truth value."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xograph._support.arrays import Ints, unmasked
from xograph.errors import ModelError, suggestion, warn
from xograph.variables import DiscreteVariable

MISSING = -1
_WORDS = {True: ("true", "yes", "on", "t", "y", "1"), False: ("false", "no", "off", "f", "n", "0")}


def state_indices(variable: DiscreteVariable, states: Any) -> Ints:
    """The index of a state, or of each in an array, and `MISSING` for a gap.

    The values are labels if all of them are. Otherwise all must be indices.
    """
    index_of = {label: index for index, label in enumerate(variable.states)}
    try:
        if states in index_of:  # it may be a tuple, or None
            return np.array(index_of[states], np.int32)
    except TypeError:
        pass
    try:
        array = unmasked(states, None if isinstance(states, np.ndarray) else object)
        given = np.asarray(array == array)
        if None not in index_of and array.dtype == object:
            given &= np.not_equal(array, np.array(None))
        values, inverse = _distinct(array[given])
    except (TypeError, ValueError):
        raise ModelError(
            f"The states of {variable.name!r} must be labels or indices in a regular array."
        ) from None
    labelled = [_by_label(value, index_of) for value in values]
    found = _by_index(variable, values, labelled) if MISSING in labelled else labelled
    indices = np.full(array.shape, MISSING, np.int32)
    indices[given] = np.array(found, np.int32)[inverse]
    return indices


def _distinct(flat: NDArray[Any]) -> tuple[list[Any], Ints]:
    """The different values, and which of them each entry is."""
    if flat.dtype != object:
        distinct, inverse = np.unique(flat, return_inverse=True)
        return distinct.tolist(), inverse
    keys = list(zip(map(type, flat), flat, strict=True))  # or True would pass for 1
    place = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    values = [
        value.item() if isinstance(value, np.number | np.bool_) else value for _, value in place
    ]
    return values, np.fromiter(map(place.__getitem__, keys), np.intp, len(keys))


def _by_label(value: Any, index_of: dict[Hashable, int]) -> int:
    if value in index_of or not isinstance(value, bool):
        return index_of.get(value, MISSING)
    texts = {str(label).casefold(): index for label, index in index_of.items()}
    return next((texts[word] for word in _WORDS[value] if word in texts), MISSING)


def _by_index(variable: DiscreteVariable, values: list[Any], labelled: list[int]) -> list[int]:
    """The values as indices, with a warning if one of them looks like another state."""
    name, labels = variable.name, variable.states
    whole = [isinstance(v, int | float) and 0 <= v < len(labels) and v % 1 == 0 for v in values]
    for value, is_index, index in zip(values, whole, labelled, strict=True):
        if not is_index and index == MISSING:
            raise ModelError(
                f"Variable {name!r} has no state {value!r}. {suggestion(value, labels)}"
            )
    if not all(whole):
        raise ModelError(
            f"The states of {name!r} mix the label {values[whole.index(False)]!r} with the index "
            f"{values[labelled.index(MISSING)]!r}. Give one array all labels, or all indices."
        )
    indices = [int(value) for value in values]
    spelt = {str(label): index for index, label in enumerate(labels)}
    for value, index, as_label in zip(values, indices, labelled, strict=True):
        other = spelt.get(str(index), index) if as_label == MISSING else as_label
        if other != index or isinstance(value, bool):
            rival = f", and not as the label {labels[other]!r}" * (other != index)
            warn(
                f"For variable {name!r}, {value!r} is taken as the index of the state "
                f"{labels[index]!r}{rival}. Give labels to say which you mean.",
                UserWarning,
            )
            break
    return indices
