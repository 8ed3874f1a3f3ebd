"""What users pass by mistake, tried in the place of each argument in turn."""

import warnings

import numpy as np

import xograph as xo


def mistakes(good):
    """For an array or a number, what has the wrong size or content; for anything, other types."""
    yield from (None, "bounadry", [], np.nan, -1, [[1, 2], [3]], {"a": 1}, np.ones((2, 1, 5)))
    if isinstance(good, np.ndarray | int | float):
        array = np.array(good, float)
        yield from (array.T, array.ravel()[:1], array[None], array.ravel()[:0], array * 0)
        yield from (array + 1j, array + np.inf, np.where(array == array.max(), np.nan, array))


def crashes(function, arguments):
    """Each mistake that ends in anything but an answer or one of our own errors."""
    found = []
    for name, good in arguments.items():
        for wrong in mistakes(good):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", xo.UnestimableWarning)
                    function(**arguments | {name: wrong})
            except xo.XOGraphError:
                pass
            except Exception as error:
                found.append(" ".join(f"{name}={wrong!r}: {error!r}".split()))
    return found
