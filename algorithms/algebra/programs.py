"""Estimators for a chain, written in the verbs alone, so that they take any kind of observation.

In each, `o[0]` involves the unknown `x[0]`, and `o[k]` ties `x[k - 1]` to `x[k]`.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable

from xograph.errors import ModelError

from .observation import Kind, Observation, merge


def kalman_filter(
    observations: Iterable[Kind], names: Iterable[Hashable]
) -> tuple[list[Kind], list[Kind]]:
    """`f[k] = R{X{f[k - 1] ∧ o[k]}}`, and the coreductions: each step's innovations.

    >>> from xograph.algorithms.algebra import Linear
    >>> o = [Linear({0: 1}, 1, std=1), Linear({0: [[-1], [0]], 1: [[1], [1]]}, [0, 4], std=1)]
    >>> filtered, innovations = kalman_filter(o, [0, 1])
    >>> filtered[1].mean(1).round(9).tolist(), round(innovations[1].chi2, 9)
    ([3.0], 3.0)
    """
    o, x = _chain(observations, names)
    filtered: list[Kind] = []
    innovations = []
    for k in range(len(o)):
        known = (filtered[-1] & o[k] if k else o[0]).extract(x[k])
        filtered.append(known.reduce())
        innovations.append(known.coreduce())
    return filtered, innovations


def two_filter_smoother(observations: Iterable[Kind], names: Iterable[Hashable]) -> list[Kind]:
    """`s[k] = R{f[k] ∧ b[k]}`, where the filter `b[k] = R{X{b[k + 1] ∧ o[k + 1]}}` runs backward.

    >>> from xograph.algorithms.algebra import Linear
    >>> o = [Linear({0: 1}, 1, std=1), Linear({0: [[-1], [0]], 1: [[1], [1]]}, [0, 4], std=1)]
    >>> two_filter_smoother(o, [0, 1])[0].mean(0).round(9).tolist()
    [2.0]
    """
    o, x = _chain(observations, names)
    smoothed, _ = kalman_filter(o, x)
    future: list[Kind] = []
    for k in reversed(range(len(o) - 1)):
        future = [merge([o[k + 1], *future], x[k])]
        smoothed[k] = merge([smoothed[k], *future], x[k])
    return smoothed


def rts_smoother(observations: Iterable[Kind], names: Iterable[Hashable]) -> list[Kind]:
    """`s[k] = R{X{M{(f[k] ∧ o[k + 1]) | x[k + 1]} ∧ s[k + 1]}}`. On tables, this is Viterbi.

    >>> from xograph.algorithms.algebra import Finite
    >>> o = [Finite([0], [0.4, 0.3, 0.3]), Finite([0, 1], [[1, 0, 0], [0, 0, 1], [0, 0, 1]])]
    >>> [s.assignment(k) for k, s in enumerate(rts_smoother(o, [0, 1]))]
    [0, 0]
    """
    o, x = _chain(observations, names)
    smoothed, _ = kalman_filter(o, x)
    for k in reversed(range(len(o) - 1)):
        back = (smoothed[k] & o[k + 1]).conditional(x[k + 1])
        smoothed[k] = merge([back.mutate(x[k + 1]), smoothed[k + 1]], x[k])
    return smoothed


def _chain(
    observations: Iterable[Kind], names: Iterable[Hashable]
) -> tuple[list[Kind], list[Hashable]]:
    o = list(observations) if isinstance(observations, Iterable) else []
    x = list(names) if isinstance(names, Iterable) else []
    if not o or len(o) != len(x) or not all(isinstance(one, Observation) for one in o):
        raise ModelError(
            f"A chain needs a list of observations and a name for each, not {len(o)} and {len(x)}. "
            "Join a condition on the last state to the last observation with &."
        )
    step_of: dict[Hashable, float] = {
        name: k for k, name in enumerate(x) if isinstance(name, Hashable)
    }
    if len(step_of) < len(x):
        raise ModelError("The states of a chain need distinct names, such as range(steps).")
    for k, one in enumerate(o):
        for name in one.unknowns:  # an unknown that is no state belongs to one step alone
            if step_of.setdefault(name, k + 0.5) not in (k - 1, k, k + 0.5):
                raise ModelError(
                    f"Observation {k} involves {name!r}, which belongs to another step, so this is "
                    "not a chain. Make it part of the state, or declare a graph and use xo.solve."
                )
    return o, x
