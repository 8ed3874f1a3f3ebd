"""Pictures of a posterior. What the data do not determine is hatched, and named so."""

from __future__ import annotations

import warnings
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from xograph.arrays import Bools, Floats, as_floats
from xograph.errors import ModelError, UnestimableWarning
from xograph.structure import element_text

from .style import (
    BLUE,
    FONT_SIZE,
    GREY,
    INK,
    UNCERTAINTY,
    UNESTIMABLE,
    VALUES,
    axes_for,
    colours,
    literal,
    new_figure,
    plain_frame,
    printable,
    tint,
)

__all__ = ["field", "marginals", "series"]

_MOST_POINTS = 4000  # along a band; a longer one is drawn as the envelope of runs of points
_MOST_BARS = 80


def series(
    post: Any,
    e: Any,
    ax: Axes | None = None,
    *,
    times: Any = None,
    readings: Any = None,
    sigmas: float = 2,
) -> Axes:
    """The mean of an expression with one axis, in a band of `sigmas` standard deviations.

    `times` are the places along the horizontal axis, numbers or dates. `readings` become dots.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> level = g.variable("level", shape=3)
    >>> g.observe(level, [1, 2, 4], std=1)
    >>> xo.viz.series(xo.solve(g), level).lines[0].get_ydata().tolist()
    [1.0, 2.0, 4.0]
    """
    if not (isinstance(sigmas, Real) and 0 < float(sigmas) < np.inf):
        raise ModelError(f"sigmas must be a positive number, not {sigmas!r}.")
    mean, std, name = _moments(post, e, 1, "series")
    times = np.arange(len(mean)) if times is None else np.asarray(times)
    dots = None if readings is None else as_floats(readings, "The readings")
    for what, values in ("times", times), ("readings", dots):
        if values is not None and values.shape != mean.shape:
            raise ModelError(f"{what}= has shape {values.shape}, but the series has {mean.shape}.")
    ax = axes_for(ax, 7.5, 3)
    free = np.isnan(mean)
    (line,) = ax.plot(times, mean, color=BLUE, lw=1.5, label="mean", zorder=3)
    at = np.asarray(line.get_xydata())[:, 0]
    low, high = mean - sigmas * std, mean + sigmas * std
    firsts = np.arange(0, len(at), len(at) // _MOST_POINTS + 1)
    band = at[firsts], np.fmin.reduceat(low, firsts), np.fmax.reduceat(high, firsts)
    label = f"± {sigmas:g} std"
    ax.fill_between(*band, color=BLUE, alpha=0.22, lw=0, label=label, gid="band")
    beside = np.pad(free, 1, constant_values=True)
    if (alone := ~free & beside[:-2] & beside[2:]).any():  # no line or band reaches these
        ax.vlines(at[alone], low[alone], high[alone], BLUE, lw=5, alpha=0.22)
        ax.plot(at[alone], mean[alone], "o", color=BLUE, ms=3)
    if dots is not None:
        size = float(np.clip(40 / len(dots) ** 0.5, 1, 5))
        ax.plot(at, dots, ".", color=INK, ms=size, mew=0, label="readings", zorder=2)
    if free.any():
        _hatch_runs(ax, at, free)
    ax.set_ylabel(name, fontsize=FONT_SIZE + 1, **literal(name))
    ax.margins(x=0.01)
    plain_frame(ax)
    _key_above(ax, ax.get_legend_handles_labels()[0])
    return ax


def _hatch_runs(ax: Axes, at: Floats, free: Bools) -> None:
    padded = np.pad(at, 1, "reflect", reflect_type="odd") if len(at) > 1 else at + np.arange(-1, 2)
    bounds = (padded[1:] + padded[:-1]) / 2
    begin, end = bounds[np.flatnonzero(np.diff(free, prepend=False, append=False))].reshape(-1, 2).T
    spans = [[(a, 0), (b, 0), (b, 1), (a, 1)] for a, b in zip(begin, end, strict=True)]
    hatched = PolyCollection(spans, transform=ax.get_xaxis_transform(), zorder=0, **UNESTIMABLE)
    hatched.set(label="unestimable", gid="unestimable")
    ax.add_collection(hatched, autolim=False)
    ax.update_datalim([(bounds[0], 0), (bounds[-1], 0)], updatey=False)


def field(post: Any, e: Any) -> Figure:
    """The mean and the standard deviation of an expression with two axes, side by side.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> g.observe(g.variable("u", shape=(2, 2)), [[1, 2], [3, float("nan")]], std=1)
    >>> xo.viz.field(xo.solve(g), "u").axes[0].images[0].get_array().tolist()
    [[1.0, 2.0], [3.0, None]]
    """
    mean, std, name = _moments(post, e, 2, "field")
    free, ratio = np.isnan(mean), mean.shape[0] / mean.shape[1]
    figure = new_figure(9, float(np.clip(3.4 * ratio, 1.6, 5)) + 0.6, layout="constrained")
    shown = ((mean, VALUES, "mean"), (std, UNCERTAINTY, "standard deviation"))
    for ax, (values, shades, what) in zip(figure.subplots(1, 2), shown, strict=True):
        aspect = "equal" if 1 / 6 < ratio < 6 else "auto"
        image = ax.imshow(
            np.ma.array(values, mask=free), shades, aspect=aspect, interpolation="nearest"
        )
        figure.colorbar(image, ax=ax, shrink=0.85).ax.tick_params(labelsize=FONT_SIZE)
        ax.set_title(f"{name}: {what}" if name else what, fontsize=FONT_SIZE + 1, **literal(name))
        for axis in ax.xaxis, ax.yaxis:
            axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        ax.tick_params(labelsize=FONT_SIZE, color=GREY)
        if free.any():  # it shows through the masked cells
            behind = Rectangle((0, 0), 1, 1, transform=ax.transAxes, zorder=-1, **UNESTIMABLE)
            ax.add_artist(behind).set_gid("unestimable")
    if free.any():
        key = [Patch(label="unestimable", **UNESTIMABLE)]
        figure.legend(handles=key, loc="outside lower center", frameon=False, fontsize=FONT_SIZE)
    return figure


def _moments(post: Any, e: Any, axes: int, function: str) -> tuple[Floats, Floats, str]:
    _require(post, "std", function, "continuous")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnestimableWarning)  # the picture says it
        mean = np.asarray(post.mean(e))
        if mean.ndim != axes or not mean.size:
            raise ModelError(
                f"{function} needs elements along {'one axis' if axes == 1 else 'two axes'}, "
                f"not the shape {mean.shape}. Slice it, as in x[..., 0], or reshape it."
            )
        std = np.where(np.isnan(mean), np.nan, post.std(e))
    return mean, std, printable(e if isinstance(e, str) else getattr(e, "name", ""))


def marginals(post: Any, variables: Any = None, ax: Axes | None = None) -> Axes:
    """The probabilities of discrete states, stacked to 1.

    A list of variables or names, by default all of them, gets a bar for each x-node. A single
    variable with one axis, such as a hidden Markov chain, is drawn along that axis.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> g.factor([g.variable("rain", states=["no", "yes"])], [3, 1])
    >>> [round(float(bar.get_width()), 2) for bar in xo.viz.marginals(xo.solve(g)).patches]
    [0.75, 0.25]
    """
    _require(post, "marginal", "marginals", "discrete")
    g = post._graph if hasattr(post, "_graph") else post._problem.graph
    as_bars = isinstance(variables, list)
    if variables is None:
        variables = [variable for variable in g.variables.values() if variable.states]
    chosen = [g._discrete(v) for v in (variables if isinstance(variables, list) else [variables])]
    if not as_bars and len(chosen) == 1 and chosen[0].ndim == 1 and chosen[0].size > 1:
        return _along_axis(axes_for(ax, 7.5, 2.6), chosen[0], _probabilities(post, chosen[0]))
    count = sum(variable.size for variable in chosen)
    if not 0 < count <= _MOST_BARS:
        raise ModelError(
            f"marginals draws from 1 to {_MOST_BARS} bars, not {count:,}. "
            "Name some variables in a list, or give one variable with one axis."
        )
    ax = axes_for(ax, 7, 0.3 * count + 0.7)
    names: list[str] = []
    for variable in chosen:
        tables = _probabilities(post, variable)
        whole = g[variable.name]
        for column, table in zip(variable._columns.flat, tables, strict=True):
            _bar(ax, len(names), table, variable.states)
            index = np.unravel_index(column - whole._columns.flat[0], whole.shape)
            names.append(printable(element_text(variable.name, index)))
    ax.set_yticks(range(count), names, **literal("".join(names)))
    ax.set(xlim=(0, 1), ylim=(count - 0.5, -0.5))
    ax.set_xlabel("probability", fontsize=FONT_SIZE)
    plain_frame(ax)
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    return ax


def _probabilities(post: Any, variable: Any) -> Floats:
    tables = np.reshape(post.marginal(variable), (-1, len(variable.states)))
    if not np.allclose(tables.sum(axis=1), 1):
        raise ModelError(
            f"The marginals of {variable.name!r} do not sum to 1, so they are no probabilities. "
            "Solve with xo.SumProduct() or xo.GaussianSum()."
        )
    return tables


def _bar(ax: Axes, row: int, table: Floats, states: list[Any]) -> None:
    """Each state's name and probability stand in its stretch of the bar, if they fit."""
    ends = np.cumsum(table)
    shades = tint(colours(np.arange(len(table))), 0.55)
    ax.barh(row, table, 0.78, left=ends - table, color=shades, edgecolor="white", linewidth=0.6)
    width = 0.8 * ax.bbox.width
    for state, share, end in zip(states, table, ends, strict=True):
        for text in (f"{state}  {share:.2f}", str(state)) if share > 0.015 else ():
            style = {"ha": "center", "va": "center", "fontsize": FONT_SIZE - 1, **literal(text)}
            label = ax.text(end - share / 2, row, printable(text), **style)
            if label.get_window_extent().width < share * width:
                break
            label.remove()


def _along_axis(ax: Axes, variable: Any, tables: Floats) -> Axes:
    bounds = np.append(np.arange(0, len(tables), len(tables) // _MOST_POINTS + 1), len(tables))
    means = np.add.reduceat(tables, bounds[:-1]) / np.diff(bounds)[:, None]
    tops = np.cumsum(means, axis=1)
    key = [
        ax.stairs(
            tops[:, number],
            bounds - 0.5,
            baseline=tops[:, number] - means[:, number],
            fill=True,
            color=tint(colours(number), 0.8)[0],
            label=printable(state),
        )
        for number, state in enumerate(variable.states)
    ]
    ax.set(xlim=(-0.5, len(tables) - 0.5), ylim=(0, 1))
    ax.set_ylabel(
        printable(f"P({variable.name})"), fontsize=FONT_SIZE + 1, **literal(variable.name)
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    plain_frame(ax)
    _key_above(ax, key[:14])
    return ax


def _key_above(ax: Axes, handles: list[Any]) -> None:
    style: dict[str, Any] = {"frameon": False, "fontsize": FONT_SIZE, "borderaxespad": 0}
    blank = [""] * len(handles)  # matplotlib would drop a name that starts with an underscore
    legend = ax.legend(handles, blank, loc="lower right", bbox_to_anchor=(1, 1), ncols=7, **style)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), **literal(handle.get_label()))


def _require(post: Any, method: str, function: str, kind: str) -> None:
    if not callable(getattr(post, method, None)):
        raise ModelError(
            f"{function} needs a posterior of {kind} unknowns, with the method {method}, "
            f"not {type(post).__name__}. Get one from xo.solve."
        )
