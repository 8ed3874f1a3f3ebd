"""Results in a few lines: a posterior or a fit for a notebook, and a message or a belief."""

from __future__ import annotations

import html
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from xograph.errors import ModelError, UnestimableWarning

_MOST_ROWS, _MOST_STATES = 12, 4
_MOST_UNKNOWNS, _MOST_OPERATIONS = 20_000, 1e8  # showing a result must not start a long pass
_MOST_LINES, _MOST_TERMS = 8, 4
_INDEPENDENT = 1e-9  # a smaller correlation is round-off
MOST_BARS = 12
MOST_COMPARED = 100_000  # entries of a table, to tell whether it is flat or mostly zero

Entry: TypeAlias = dict[str, Any]
"""A `note`; or a `name` with its `text`; or a `name` with its `states` and their `weights`."""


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
        return f"{mean + 0.0:.12g}, exact"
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


def entries_text(entries: list[Entry]) -> str:
    """On one line, what the page draws."""
    texts = []
    for entry in entries:
        if "note" in entry:
            texts.append(entry["note"])
        elif "weights" in entry:
            pairs = zip(entry["states"], entry["weights"], strict=True)
            texts.append(f"{entry['name']} [{'; '.join(f'{s}: {w:.3g}' for s, w in pairs)}]")
        else:
            verb = "is" if entry["text"] == "not determined" else "="
            texts.append(f"{entry['name']} {verb} {entry['text']}")
    joints = [" " if text.endswith(":") else "; " for text in texts]
    return "".join(text + joint for text, joint in zip(texts, joints, strict=True))[:-2]


def marginal_entries(held: Any, places: Sequence[int]) -> list[Entry]:
    """Some of the unknowns of a message or a belief, each alone."""
    entries = [
        _bars(held.names[i], held.states[i], held.marginals[i])
        if hasattr(held, "marginals")
        else {"name": held.names[i], "text": gaussian_text(held.mean[i], held.std[i])}
        for i in places[:_MOST_LINES]
    ]
    return entries + _more(len(places))


def table_entries(held: Any) -> list[Entry]:
    """The joint weights if they are few, since marginals would hide a tie."""
    count, size = len(held.names), math.prod(map(len, held.states))
    alone = marginal_entries(held, range(count))
    if count <= 1:
        return alone
    if size > MOST_COMPARED or np.count_nonzero(held.table) > MOST_BARS:
        return [{"note": f"a table of {size:,} entries, in which each alone has:"}, *alone]
    kept = np.argwhere((held.table != 0) | (size <= MOST_BARS))
    states = [", ".join(str(s[i]) for s, i in zip(held.states, at, strict=True)) for at in kept]
    bars = _bars(", ".join(held.names), states, held.table[tuple(kept.T)])
    return [bars] + [{"note": "all other states have weight 0"}] * (len(kept) < size)


def relation_entries(sent: Any) -> list[Entry]:
    """A Gaussian message: its moments, and its rows wherever moments would not show a tie."""
    alone = marginal_entries(sent, range(len(sent.names)))
    if len(sent.names) == 1:
        return alone
    order = np.argsort(~sent.exact, kind="stable")  # so that the cut spares the exact ones
    rows = [_relation(sent, row) for row in order[:_MOST_LINES]] + _more(len(order))
    if not np.isfinite(sent.std).all():
        return rows
    scales = np.outer(sent.std, sent.std)
    if (np.triu(np.abs(sent.cov), 1) > _INDEPENDENT * scales).any():
        alone = [{"note": "correlated, but each alone:"}, *alone]
    return rows + alone if sent.exact.sum() > (sent.std == 0).sum() else alone


def _more(count: int) -> list[Entry]:
    return [{"note": f"and {count - _MOST_LINES:,} more"}] * (count > _MOST_LINES)


def _bars(name: str, states: Any, weights: Any) -> Entry:
    kept = np.sort(np.argsort(-weights, kind="stable")[:MOST_BARS])
    some = f" (the top {len(kept)} of {len(weights):,} states)" * (len(kept) < len(weights))
    return {
        "name": name + some,
        "states": [str(states[state]) for state in kept],
        "weights": [float(f"{weight:.4g}") for weight in weights[kept]],
    }


def _relation(sent: Any, row: int) -> Entry:
    """A row as an equation, scaled so that its largest coefficient is 1."""
    order = np.argsort(-np.abs(sent.A[row]), kind="stable")[: np.count_nonzero(sent.A[row])]
    scale, terms = sent.A[row, order[0]], []
    for column in order[:_MOST_TERMS]:
        weight = sent.A[row, column] / scale
        factor = f"{abs(weight):.{12 if sent.exact[row] else 4}g} "
        terms.append(f" {'+−'[int(weight < 0)]} {factor * (factor != '1 ')}{sent.names[column]}")
    name = "".join(terms)[3:] + " + …" * (len(order) > _MOST_TERMS)
    std = 0.0 if sent.exact[row] else 1 / abs(scale)
    return {"name": name, "text": gaussian_text(sent.z[row] / scale, std)}
