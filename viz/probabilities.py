"""Pictures of the probabilities of discrete states."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import StepPatch

from xograph._model.record import solved_model
from xograph._model.structure import element_text
from xograph._support.arrays import Floats
from xograph.errors import ModelError
from xograph.variables import DiscreteVariable, Selection, columns_of

from .checks import require_posterior
from .style import (
    FONT_SIZE,
    MOST_POINTS,
    SHADE,
    axes_for,
    colours,
    key,
    literal,
    name_axis,
    plain_frame,
    printable,
    tint,
    whole_ticks,
)

_MOST_BARS = 80
_MOST_IN_KEY = 14
_KERNELS = "xo.SumProduct() or xo.GaussianSum()"


def marginals(post: Any, variables: Selection | None = None, *, ax: Axes | None = None) -> Axes:
    """The probabilities of discrete states, stacked to 1.

    A list of variables or names, by default all of them, gets a bar for each x-node. A single
    variable with one axis, such as a hidden Markov chain, is drawn along that axis.

    >>> import xograph as xo
    >>> g = xo.Graph()
    >>> g.factor([g.variable("rain", states=["no", "yes"])], [3, 1])
    >>> [round(float(bar.get_width()), 2) for bar in xo.viz.marginals(xo.solve(g)).patches]
    [0.75, 0.25]
    """
    require_posterior(post, "marginal", "marginals", f"discrete unknowns and {_KERNELS}")
    g = solved_model(post)
    as_bars = isinstance(variables, list | tuple) and all(name != variables for name in g.variables)
    if variables is None:
        chosen = [variable for variable in g.variables.values() if variable.states]
    else:
        listed: Any = variables if as_bars else [variables]
        chosen = list(map(g.discrete, listed))
    if not as_bars and len(chosen) == 1 and chosen[0].ndim == 1 and chosen[0].size > 1:
        return _along_axis(chosen[0], _probabilities(post, chosen[0]), ax)
    count = sum(variable.size for variable in chosen)
    if not 0 < count <= _MOST_BARS:
        raise ModelError(
            f"marginals draws from 1 to {_MOST_BARS} bars, not {count:,}. "
            "Name some variables in a list, or give one variable with one axis."
        )
    shares = [_probabilities(post, variable) for variable in chosen]
    ax = axes_for(ax, 7, 0.3 * count + 0.7)
    names: list[str] = []
    for variable, tables in zip(chosen, shares, strict=True):
        whole = g[variable.name]
        for column, table in zip(columns_of(variable).flat, tables, strict=True):
            _bar(ax, len(names), table, variable.states)
            index = np.unravel_index(column - columns_of(whole).flat[0], whole.shape)
            names.append(printable(element_text(variable.name, index)))
    ax.set_yticks(range(count), names, **literal("".join(names)))
    ax.set(xlim=(0, 1), ylim=(count - 0.5, -0.5))
    name_axis(ax.xaxis, "probability")
    plain_frame(ax)
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    return ax


def _probabilities(post: Any, variable: Any) -> Floats:
    tables = np.reshape(post.marginal(variable), (-1, len(variable.states)))
    if not np.allclose(tables.sum(axis=1), 1):
        raise ModelError(
            f"The marginals of {variable.name!r} do not sum to 1, so they are no probabilities. "
            f"Solve with {_KERNELS}."
        )
    return tables


def _bar(ax: Axes, row: int, table: Floats, states: list[Any]) -> None:
    """Each state's name and probability stand in its stretch of the bar, if they fit."""
    ends = np.cumsum(table)
    shades = tint(colours(np.arange(len(table))), SHADE)
    ax.barh(row, table, 0.78, left=ends - table, color=shades, edgecolor="white", linewidth=0.6)
    width = 0.8 * ax.bbox.width
    for state, share, end in zip(states, table, ends, strict=True):
        for text in (f"{state}  {share:.2f}", str(state)) if share > 0.015 else ():
            style = {"ha": "center", "va": "center", "fontsize": FONT_SIZE - 1, **literal(text)}
            label = ax.text(end - share / 2, row, printable(text), **style)
            if label.get_window_extent().width < share * width:
                break
            label.remove()


def _along_axis(variable: DiscreteVariable, tables: Floats, ax: Axes | None) -> Axes:
    ax = axes_for(ax, 7.5, 2.6)
    layers = stack_shares(ax, np.arange(len(tables) + 1) - 0.5, tables, variable.states, 0.8)
    ax.set(xlim=(-0.5, len(tables) - 0.5), ylim=(0, 1))
    name_axis(ax.yaxis, f"P({variable.name})")
    whole_ticks(ax.xaxis)
    plain_frame(ax)
    key(ax, layers, above=True)
    return ax


def stack_shares(
    ax: Axes, bounds: Floats, shares: Floats, states: list[Any], strength: float
) -> list[Any]:
    """Divide the axes' height among the states between each two bounds. Gives the key's entries."""
    firsts = np.append(np.arange(0, len(shares), len(shares) // MOST_POINTS + 1), len(shares))
    means = np.add.reduceat(shares, firsts[:-1]) / np.diff(firsts)[:, None]
    tops = np.cumsum(means, axis=1)
    style = {"transform": ax.get_xaxis_transform(), "fill": True, "linewidth": 0, "zorder": 0}
    layers = []
    for number, state in enumerate(states):
        below: Any = tops[:, number] - means[:, number]
        layer = StepPatch(tops[:, number], bounds[firsts], baseline=below, label=str(state))
        layer.set(color=tint(colours(number), strength)[0], **style)
        layers.append(ax.add_artist(layer))
    return layers[:_MOST_IN_KEY]
