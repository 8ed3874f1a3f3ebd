"""The filtered estimates and the innovations of a recorded series."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from xograph._model.record import Model
from xograph._pickles import pickled
from xograph._support.arrays import Bools, Floats, Ints, as_count, spread
from xograph._support.limits import reserve
from xograph.errors import Contradiction
from xograph.expression import Expression, broadcast
from xograph.graph import Graph, model_of
from xograph.variables import Variable, columns_of

from ..relations.covariances import mark_free
from ..relations.unestimable import marked, warn_unestimable
from ..relations.whitening import mixing_for
from .clock import Along, Clock, require_gaussian, whole_variable
from .forward_pass import FilterPass, StepEstimates, allocate_estimates, allocate_watched
from .timeline import Block, Timeline
from .window import totals_of, warn_if_unsure


@pickled("innovations")
class Innovations(NamedTuple):
    """Each reading less its prediction from the earlier ones, and that difference's deviation."""

    value: Floats
    std: Floats

    @property
    def normalized(self) -> Floats:
        """`value / std`: white and standard normal if the model holds. NaN where `std` is 0."""
        return np.asarray(self.value / np.where(self.std > 0, self.std, np.nan))[()]


@pickled("filtered")
class Filtered:
    """What `Filter.sweep` found. A query takes a variable or its name, and has time first.

    A constant gains an axis of time, which holds its estimate after each step.
    """

    def __init__(self, g: Graph, along: Along, lag: int) -> None:
        require_gaussian(g, "Filter.sweep")
        model = model_of(g)
        clock = Clock(model, along)
        self._clock: Clock = clock
        lag = as_count(lag, 0, "lag")
        self._graph: Model = model
        count = clock.width + clock.fixed
        what = f"The covariances of {count:,} unknowns at each of {clock.steps:,} steps"
        reserve(8.0 * clock.steps * count * (count + 2), None, what, "Use an xo.Filter in a loop.")
        timeline = Timeline(model, clock, lag)
        self._blocks: dict[Hashable, Block] = timeline.blocks
        self._found: StepEstimates = allocate_estimates(clock.steps, count, len(timeline.rows.rhs))
        forward = FilterPass(timeline, lag)
        conflict = forward.run(0, clock.steps, self._found, allocate_watched(0, 0))
        warn_if_unsure(forward.window)
        if conflict >= 0:
            name, reading = timeline.reading_at(conflict)
            raise Contradiction(
                f"The exact relation {reading} contradicts the earlier ones. Remove it, or give it "
                "some noise. xo.solve names all that conflict.",
                [name],
            )
        totals = totals_of(forward.window, timeline.size)
        self.chi2: float = totals.chi2
        """The sum of the squared normalised innovations."""
        self.dof: int = totals.dof
        """The degrees of freedom of `chi2`."""
        self.log_likelihood: float = float(totals.log_likelihood + timeline.log_constant)
        """As a posterior's."""

    def mean(self, variable: Variable | Hashable) -> Floats:
        """`E[x[t]]` given the readings up to step `t + lag`; NaN where they leave it free."""
        e, own = self._select(variable)
        found = self._found
        return marked(e, found.means[: len(e), own], found.free[: len(e), own] > 0, np.nan)

    def var(self, variable: Variable | Hashable) -> Floats:
        """The variance about `mean`."""
        e, own = self._select(variable)
        variances = self._found.covariances[: len(e), own, own]
        return marked(e, variances, self._found.free[: len(e), own] > 0, np.inf)

    def std(self, variable: Variable | Hashable) -> Floats:
        """The square root of `var`."""
        e, own = self._select(variable)
        deviations = np.sqrt(self._found.covariances[: len(e), own, own])
        return marked(e, deviations, self._found.free[: len(e), own] > 0, np.inf)

    def estimable(self, variable: Variable | Hashable) -> Bools:
        """Whether the readings up to then determine each element."""
        e, own = self._select(variable)
        return np.asarray(self._found.free[: len(e), own] == 0).reshape(e.shape)

    def cov(self, variable: Variable | Hashable) -> Floats:
        """The covariance among one step's elements, in C order: of shape `(steps, n, n)`."""
        e, own = self._select(variable)
        blocks = self._found.covariances[: len(e), own[:, None], own]
        free = self._found.free[: len(e), own] > 0
        if free.any():
            warn_unestimable(e, free, stacklevel=3)
            mark_free(blocks, free)
        return blocks

    def innovations(self, name: Hashable) -> Innovations:
        """`value` and `std` for each reading of an observation, in the shape of the readings.

        A vector's components arrive one by one. Both are NaN for a missing reading. For one that
        cannot be predicted yet, `value` is NaN and `std` infinite.
        """
        self._graph.observation(name)
        block, numbers, positions = self._blocks[name]
        shape, std = block.expression.shape, block.noise.scale
        if block.noise.correlated:
            std = mixing_for(std, np.isnan(block.readings))[1]
        unit = spread(np.where((std > 0) & (std < np.inf), std, 1.0), shape).ravel()[numbers]
        value = unit * self._found.innovations[positions]
        deviations = unit * np.sqrt(self._found.variances[positions])
        return Innovations(value.reshape(shape)[()], deviations.reshape(shape)[()])

    def __repr__(self) -> str:
        return (
            f"<Filtered: {self._clock.steps:,} steps, chi2 {self.chi2:.6g} on {self.dof:,} dof, "
            f"log-likelihood {self.log_likelihood:.6g}>"
        )

    def _select(self, thing: Variable | Hashable) -> tuple[Expression, Ints]:
        """The variable with time first, and where one step of it lies in the results."""
        variable, clock = whole_variable(self._graph, thing), self._clock
        if any(variable.name == other.name for other in clock.series):
            return variable, clock.rank[columns_of(variable)[:1].ravel()]
        own = clock.width + clock.rank[columns_of(variable).ravel()]
        return broadcast(variable, (clock.steps, *variable.shape)), own
