"""The descriptor system, and all that can be asked of it."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from xograph._pickles import pickled
from xograph._support.arrays import Floats, as_count, as_finite, as_generator, fits
from xograph._support.limits import reserve
from xograph.errors import ModelError
from xograph.graph import Graph

from ..solve import solve
from .declaring import familiar_form, general_form
from .equations import (
    DeclaredSystem,
    GeneralForm,
    field_values,
    form_of,
    inputs_needed,
    require_constant,
)
from .filtering import Estimates, filtered, warn_if_undetermined
from .generative import Simulation, draw, undetermined
from .preparing import prepared, shuffled
from .records import check_times, checked_inputs, checked_record
from .report import Report, report
from .smoothing import declare
from .steady import SteadyState, steady_state


@pickled("system")
class System(DeclaredSystem):
    """The general linear system of Nikoukhah, Campbell and Delebecque:

        G y(k) + L u(k) = E x(k+1) − F x(k) + H ω(k),        mu = K x(0) + M ζ.

    The inputs `u` are known for all time, and the readings `y` once they have happened. `ω` and
    `ζ` are standard normal. The matrices may have any shape and rank, and one that is left out has
    no columns (or `K`, no rows). Any of `E F G H L` may be a stack, with a matrix for each step.
    `T` rows of `y` give the states at `T + 1` times. `names` label the states in messages.

    >>> system = System([[1], [0]], [[0], [-1]], G=[1, 0], H=[1, 1], L=[0, 1], K=1, M=1, mu=0)
    >>> system.filter(y=[5], u=[2, 4]).mean.round(9).tolist()
    [[1.0], [4.0]]
    """

    def __init__(
        self,
        E: ArrayLike,
        F: ArrayLike,
        *,
        G: ArrayLike | None = None,
        H: ArrayLike | None = None,
        L: ArrayLike | None = None,
        K: ArrayLike | None = None,
        M: ArrayLike | None = None,
        mu: ArrayLike | None = None,
        names: Iterable[str] | None = None,
    ) -> None:
        given = {"E": E, "F": F, "G": G, "H": H, "L": L, "K": K, "M": M, "mu": mu, "names": names}
        super().__init__(*field_values(general_form(given)))

    @classmethod
    def from_state_space(
        cls,
        E: ArrayLike,
        A: ArrayLike,
        B: ArrayLike | None = None,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        *,
        G: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        P0: ArrayLike | None = None,
        V: ArrayLike | None = None,
        names: Iterable[str] | None = None,
    ) -> Self:
        """The system `E x(k+1) = A x(k) + B u(k) + G w(k)`, `y(k) = C x(k) + D u(k) + v(k)`.

        `w` has the covariance `Q` and `v` has `R`; a number is a multiple of the identity, and a
        vector a diagonal. Given one of `G` and `Q`, the other is the identity; given neither, the
        dynamics are exact. `V x(0)` has the mean `x0` and the covariance `P0`, before `y(0)` is
        read; `V` is the identity by default, and with no `P0` there is no prior. Any matrix from
        `E` to `R` may be a stack over `k`. `T` rows of `y` give the states at `T` times.

        >>> System.from_state_space([[1, -1]], [[0.9, 0]], C=[1, 0], Q=0.1, R=1)
        <System: 2 states, 2 equations, 1 reading, 0 inputs>
        """
        given = {"E": E, "A": A, "B": B, "C": C, "D": D, "G": G, "Q": Q, "R": R}
        return cls._of(familiar_form({**given, "x0": x0, "P0": P0, "V": V, "names": names}))

    @classmethod
    def _of(cls, form: GeneralForm) -> Self:
        system = object.__new__(cls)
        DeclaredSystem.__init__(system, *field_values(form))
        return system

    @property
    def lookahead(self) -> int:
        """How many future inputs the estimate of `x(k)` needs: it uses `u` up to `u(k + this)`."""
        return form_of(self).lookahead

    def report(self) -> Report:
        """Whether the system is well-posed, causal, estimable and so on; and if not, why not.

        >>> System.from_state_space([[0, 1], [0, 0]], [[1, 0], [0, 1]], B=[0, 1]).report().causal
        no: the state depends on the input 1 step ahead (x[0])
        """
        form = form_of(self)
        require_constant(form, "The report")
        return report(form)

    def graph(self, y: ArrayLike, u: ArrayLike | None = None) -> Graph:
        """The xo-graph of the states, a variable named "x" of shape `(times, states)`.

        `xo.solve` on it is the smoother. Its observations are "initial", "dynamics", "readings"
        (in the familiar form) and "future": what the steps after the last say about the last
        state. NaN in `y` is a missing reading.

        >>> import xograph as xo
        >>> walk = System.from_state_space(1, 1, C=1, Q=1, R=1)
        >>> xo.solve(walk.graph([1, float("nan"), 5])).mean("x").round(9).tolist()
        [[2.0], [3.0], [4.0]]
        """
        form = form_of(self)
        return declare(form, *checked_record(form, y, u))

    def filter(self, y: ArrayLike, u: ArrayLike | None = None) -> Estimates:
        """Each `x(k)` estimated from the readings up to time `k`, and all the inputs.

        `u` must run `lookahead` steps past the last time. NaN in `y` is a missing reading.

        >>> System.from_state_space(1, 1, C=1, Q=1, R=1).filter([1, 4]).mean.round(9).tolist()
        [[1.0], [3.0]]
        """
        form = form_of(self)
        found = filtered(form, *checked_record(form, y, u))
        warn_if_undetermined(form, found.estimable)
        return found

    def steady_state(self) -> SteadyState:
        """The limit of the filter, from the stabilising solution `P` of the Riccati equation

            P = −[0 I] [[F P Fᵀ + H Hᵀ, E], [Eᵀ, 0]]⁻¹ [0 I]ᵀ

        for the prepared and shuffled system. With none, the error names the condition that fails.

        >>> System.from_state_space(1, 1, C=1, Q=1, R=2).steady_state().cov.round(9).tolist()
        [[1.0]]
        """
        require_constant(form_of(self), "The steady state")
        return steady_state(self)

    def map_estimate(
        self, y: ArrayLike, u: ArrayLike | None = None, *, free_std: float = np.inf
    ) -> Floats:
        """The mode of `p(x) p(y | x)`, one row for each time.

        The prior `p(x)` is the density that the equations give the states, times N(0, free_std²)
        for each state that they leave undetermined. By default that is flat, and the mode is then
        the maximum-likelihood estimate that `graph` gives.

        >>> System.from_state_space(0, 0, C=1, R=1).map_estimate([4], free_std=1).round(9).tolist()
        [[2.0]]
        """
        form = form_of(self)
        if not isinstance(free_std, Real) or not free_std >= 0:
            raise ModelError(f"free_std must be a number of at least 0, not {free_std!r}.")
        readings, inputs = checked_record(form, y, u)
        graph = declare(form, readings, inputs)
        x = graph["x"]
        if free_std < np.inf:
            graph.observe(x[undetermined(form, inputs, len(readings))], 0, std=free_std)
        posterior = solve(graph)
        estimable, mode = posterior.estimable(x), np.full(x.shape, np.nan)
        mode[estimable] = posterior.mean(x[estimable])
        warn_if_undetermined(form, estimable)
        return mode

    def simulate(
        self,
        times: int,
        u: ArrayLike | None = None,
        *,
        start: ArrayLike | None = None,
        free: ArrayLike = 0.0,
        rng: int | np.random.Generator | None = None,
    ) -> Simulation:
        """Draw `x` and `y` for that many times, from a consistent initial state.

        `x(0)` comes from the prior, given the algebraic equations and those hidden in them; or it
        is the consistent state nearest to `start`. A state that the equations do not determine,
        such as an unknown input, takes its value from `free`, which broadcasts to the shape of `x`.
        `rng` is a seed or a NumPy generator.

        >>> halves = System.from_state_space([[1, 0], [0, 0]], [[0.5, 0], [1, -1]])
        >>> halves.simulate(2, start=[6, 2]).x.round(9).tolist()
        [[4.0, 4.0], [2.0, 2.0]]
        """
        form = form_of(self)
        shape = as_count(times, 1, "times"), form.sizes.states
        check_times(form, shape[0])
        needed = 64.0 * shape[0] * sum(form.sizes)
        reserve(needed, None, f"A simulation of {shape[0]:,} times", "Ask for fewer.")
        inputs = checked_inputs(form, u, inputs_needed(form, shape[0]))
        chosen = as_finite(free, "free")
        if not fits(chosen.shape, shape):
            raise ModelError(f"free has shape {chosen.shape}, which does not fit x of {shape}.")
        guess = None if start is None else np.atleast_1d(as_finite(start, "start"))
        if guess is not None and guess.shape != shape[1:]:
            raise ModelError(f"start has shape {guess.shape}, but must be {shape[1:]}.")
        return draw(form, inputs, guess, np.broadcast_to(chosen, shape), as_generator(rng))

    def prepared(self) -> tuple[Self, Floats]:
        """An equivalent system with no redundant noise, equation or state; and its basis.

        In it `H` has full column rank and `[E G H L]` full row rank. States that exact equations
        tie to others at all times are gone: `x = basis @ its state`.

        >>> tied = System.from_state_space([[1, 0], [0, 0]], [[0.5, 0], [2, -1]], G=[1, 0])
        >>> smaller, basis = tied.prepared()
        >>> smaller.names, basis.tolist()
        (('x[1]',), [[0.5], [1.0]])
        """
        form = form_of(self)
        require_constant(form, "Preparing")
        smaller, basis = prepared(form)
        return self._of(smaller), basis

    def shuffled(self) -> Self:
        """The equivalent regular system, by the stochastic shuffle. It takes the same data.

        Its `[E G]` has full row rank, its `L[j]` multiplies `u(k+j)`, and its initial condition
        has gained the equations that the shuffle moved.

        >>> system = System([[1], [0]], [[0], [-1]], G=[1, 0], H=[1, 1], L=[0, 1])
        >>> bool(system.report().regular), bool(system.shuffled().report().regular)
        (False, True)
        """
        form = form_of(self)
        require_constant(form, "The shuffle")
        regular = shuffled(form)
        return self if regular is form else self._of(regular)

    def __repr__(self) -> str:
        count, states, width = form_of(self).sizes
        sizes = {"state": states, "equation": self.E.shape[-2], "reading": count, "input": width}
        text = ", ".join(f"{size} {word}{'s' * (size != 1)}" for word, size in sizes.items())
        varying = "" if self._times is None else f", varying over {self._times:,} times"
        return f"<System: {text}{varying}>"
