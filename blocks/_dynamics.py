"""Integration and differentiation."""

from __future__ import annotations

from dataclasses import field

import numpy as np

from . import _checks as check
from ._block import Block
from ._members import Array, Input, State, event, output
from ._notation import fraction
from ._symbol import Symbol


class Integrator(Block):
    """An integrator that starts at `x`, with limits and a reset if they are asked for.

    dx/dt = u
    x(k+1) = x(k) + dt·u(k)     with dt

    With `limits=(low, high)`, x stops at a limit until u points back inside. `reset` adds the inputs
    `reset`, which is high when above zero and counts as low before the start, and `to`, which is the
    initial x unless wired. x jumps to `to` on a "rising" or "falling" edge or on "either"; with "level" it
    jumps on a rising edge, and stands still while `reset` is high.
    """

    x: Array = State(0.0)
    limits: tuple[Array, Array] | None = field(default=None, kw_only=True)
    reset: str | None = field(default=None, kw_only=True)

    u = Input()

    def __post_init__(self) -> None:
        if self.limits is not None:
            self.limits = self._low, self._high = check.bounds(self, "limits", ())
            check.common_shape(self, "x", "_low", "_high")
            self.declare(x=State(self.x, limits=self.limits), limit=event(corner=True)(self._limit))
        if self.reset is not None:
            check.one_of(self, "reset", ("rising", "falling", "either", "level"))
            edge = event("positive")(self._edge)
            edge.reset(self._restart)
            self.declare(reset=Input(), to=Input(default=self.x), high=State(0.0), edge=edge)
            self.declare(y=output(self._y), derivative=self._between_edges, update=None)

    def derivative(self, u: Array) -> Array:
        return u

    def update(self, x: Array, u: Array) -> Array:
        return x + self.dt * u

    def _limit(self, x: Array, u: Array) -> Array:
        """Above zero while x is held at a limit."""
        top, bottom = (
            np.where(x >= self._high, u, x - self._high),
            np.where(x <= self._low, -u, self._low - x),
        )
        return np.array(np.broadcast_arrays(bottom, top))

    def _y(self, x: Array) -> Array:
        return x

    def _between_edges(self, u: Array, high: Array) -> Array:
        return np.where(high, 0.0, u) if self.reset == "level" else u, 0.0

    def _edge(self, reset: Array, high: Array) -> Array:
        return np.where(high, 1e-300 - reset, reset - 1e-300)

    def _restart(self, x: Array, high: Array, to: Array, fired: Array) -> Array:
        counts = 1.0 if self.reset == "either" else high if self.reset == "falling" else 1 - high
        return np.where(fired * counts, to, x), np.where(fired, 1 - high, high)

    def symbol(self) -> Symbol:
        return Symbol("1/s", math=r"\dfrac{1}{s}")


class Derivative(Block):
    """A derivative, filtered with the time constant `tf`. `x` is the filtered input at the start.

    y = s/(tf·s + 1) · u
    y(k) = (u(k) − x(k))/(tf + dt),  x(k+1) = x(k) + dt·y(k)     with dt

    With `dt`, tf may be 0, which gives the plain backward difference.
    """

    tf: Array
    x: Array = State(0.0)

    u = Input()

    def __post_init__(self) -> None:
        (check.positive if self.dt is None else check.not_negative)(self, "tf")
        check.common_shape(self, "tf", "x")
        self._lag = self.tf + (self.dt or 0.0)

    @output
    def y(self, x: Array, u: Array) -> Array:
        return (u - x) / self._lag

    def derivative(self, x: Array, u: Array) -> Array:
        return self.y(x, u)

    def update(self, x: Array, u: Array) -> Array:
        return x + self.dt * self.y(x, u)

    def symbol(self) -> Symbol:
        if np.ndim(self.tf) or not self.tf:
            return Symbol("d/dt", math=r"\dfrac{d}{dt}")
        return fraction(np.array([1.0, 0.0]), np.array([self.tf, 1.0]), "s")
