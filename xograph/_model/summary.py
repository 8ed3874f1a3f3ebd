"""A posterior or a fit in a few lines of HTML, for a notebook."""

from __future__ import annotations

import html
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from xograph.errors import ModelError, UnestimableWarning

_MOST_ROWS, _MOST_STATES = 12, 4
_MOST_UNKNOWNS, _MOST_OPERATIONS = 20_000, 1e8  # showing a result must not start a long pass


def table_html(heading: str, rows: Iterable[Sequence[str]], note: str = "") -> str:
    """A table whose first row names the columns. All the text is escaped."""
    body = "".join(
        "<tr>"
        + "".join(f'<{tag} style="text-align: left">{html.escape(cell)}</{tag}>' for cell in row)
        + "</tr>"
        for number, row in enumerate(rows)
        for tag in ["td" if number else "th"]
    )
    parts = f"<p><b>{html.escape(heading)}</b></p><table>{body}</table><p>{html.escape(note)}</p>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{parts}</div>'  # a $ in a name is no TeX


def posterior_html(post: Any, variables: Mapping[Any, Any], unknowns: int) -> str:
    """The totals, and the estimates of the first few elements of each variable."""
    heading, first = repr(post)[1:-1], list(islice(variables.values(), _MOST_ROWS))
    if unknowns > _MOST_UNKNOWNS or post.tree.cost.flops > _MOST_OPERATIONS:
        rows = [("variable", "shape"), *((str(v.name), str(v.shape)) for v in first)]
        note = f"{len(first):,} of {len(variables):,} variables. Estimates are computed on request."
        return table_html(heading, rows, note)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnestimableWarning)  # the table says so
        each = _MOST_ROWS // max(len(first), 1)
        found = [row for variable in first for row in _estimates(post, variable, each)]
    note = f"{len(found):,} of {unknowns:,} unknowns are shown." * (len(found) < unknowns)
    return table_html(heading, [("unknown", "estimate"), *found], note)


def gaussian_text(mean: float, std: float) -> str:
    """`mean ± std`, with the mean to as many digits as the deviation makes meaningful."""
    if not np.isfinite(std):
        return "not determined"
    if std == 0:
        return f"{mean + 0.0:.8g}, exact"
    rounded = round(float(mean), 2 - int(np.floor(np.log10(std)))) + 0.0
    return f"{rounded:.15g} ± {std:.3g}"


def _estimates(post: Any, variable: Any, most: int) -> Iterator[tuple[str, str]]:
    for index in islice(np.ndindex(variable.shape), most):
        name = f"{variable.name}{list(index) or ''}"
        one = variable[index]
        if variable.states is None:
            yield name, gaussian_text(post.mean(one), post.std(one))
        elif hasattr(post, "assignment"):
            yield name, _best_state(post, one)
        else:
            weights = post.marginal(one)
            order = np.arange(len(weights))
            if len(order) > _MOST_STATES and weights.dtype == float:
                order = np.argsort(-weights, kind="stable")
            texts = [
                f"{variable.states[s]}: {weights[s]:{'.3g' if weights.dtype == float else ''}}"
                for s in order[:_MOST_STATES]
            ]
            yield name, ", ".join(texts + ["..."] * (len(order) > _MOST_STATES))


def _best_state(post: Any, variable: Any) -> str:
    try:
        return f"{variable.states[int(post.assignment(variable))]}, in the best assignment"
    except ModelError:
        return "summed out"
