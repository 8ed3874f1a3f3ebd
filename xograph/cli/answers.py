"""What `xograph solve` found, as a table, as JSON, or in UAI's result format."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from xograph._support.arrays import Floats
from xograph.cli.model_file import printable
from xograph.cli.selections import Selection
from xograph.tree import table_text
from xograph.variables import columns_of


class Answer(NamedTuple):
    """`facts` are single numbers. `discrete` holds marginals for MAR, and otherwise states."""

    task: str
    facts: dict[str, Any]
    discrete: list[tuple[Selection, Any]]
    continuous: list[tuple[Selection, Floats, Floats]]
    """With means and standard deviations."""


def as_table(answer: Answer) -> Iterator[str]:
    """Lines for a person."""
    yield _aligned(
        [(key.replace("_", " "), _fact_text(key, value)) for key, value in answer.facts.items()]
    )
    rows: list[tuple[str, ...]] = []
    for selection, values in answer.discrete:
        states = selection.states
        if answer.task == "MAR":
            tables = values.reshape(-1, len(states)).tolist()
            for name, table in zip(selection.elements(), tables, strict=True):
                for place, probability in enumerate(table):
                    rows.append(("" if place else name, states[place], f"{probability:.6g}"))
        else:
            best = (states[state] for state in np.ravel(values))
            rows += zip(selection.elements(), best, strict=True)
    yield from _section(("variable", "state", "probability"), rows)
    rows = []
    for selection, mean, std in answer.continuous:
        means, stds = map("{:.9g}".format, np.ravel(mean)), map("{:.6g}".format, np.ravel(std))
        rows += zip(selection.elements(), means, stds, strict=True)
    yield from _section(("variable", "mean", "std"), rows)


def _fact_text(key: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if key.startswith("log_") and abs(value) < 700:
        return f"{round(value, 12) + 0.0:.9g} = ln {math.exp(value):.6g}"
    return f"{value:.9g}"


def _section(head: tuple[str, ...], rows: list[tuple[str, ...]]) -> Iterator[str]:
    if rows:
        yield ""
        yield _aligned([head[: len(rows[0])], *rows])


def _aligned(rows: Sequence[tuple[str, ...]]) -> str:
    return table_text([list(map(printable, row)) for row in rows])


def as_json(answer: Answer) -> Iterator[str]:
    """One object. An array of x-nodes gives nested lists, and what is not finite is null."""
    found: dict[str, Any] = {"task": answer.task}
    found |= {key: _plain(value) for key, value in answer.facts.items()}
    for selection, values in answer.discrete:
        if answer.task == "MAR":
            by_state = zip(selection.states, np.moveaxis(values, -1, 0).tolist(), strict=True)
            found.setdefault("marginals", {})[selection.text] = dict(by_state)
        else:
            labels = np.asarray(np.array(selection.states, object)[values], object).tolist()
            found.setdefault("assignment", {})[selection.text] = labels
    for selection, mean, std in answer.continuous:
        found.setdefault("mean", {})[selection.text] = _plain(mean)
        found.setdefault("std", {})[selection.text] = _plain(std)
    yield json.dumps(found, allow_nan=False)


def _plain(values: Any) -> Any:
    return np.where(np.isfinite(values), np.asarray(values, object), np.array(None)).tolist()


def as_uai(answer: Answer) -> Iterator[str]:
    """The task, and then the result as the UAI competitions have it."""
    yield answer.task
    if answer.task == "PR":
        yield repr(answer.facts["log_likelihood"] / math.log(10))
        return
    rows: list[Sequence[float]] = []
    for selection, values in answer.discrete:
        if answer.task == "MAR":
            count = len(selection.whole.states)
            rows += ([count, *table] for table in values.reshape(-1, count).tolist())
        else:
            numbers = columns_of(selection.variable).ravel().tolist()
            pairs = zip(numbers, np.ravel(values).tolist(), strict=True)
            rows += (pair if answer.task == "MMAP" else pair[1:] for pair in pairs)
    yield " ".join([str(len(rows)), *(repr(number) for row in rows for number in row)])


FORMATS = {"table": as_table, "json": as_json, "uai": as_uai}
