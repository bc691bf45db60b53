"""Blocks with corners. Each corner is an event, which the solver locates."""

from __future__ import annotations

import numpy as np

from . import _checks as check
from ._block import Block
from ._members import Array, Input, State, event, output
from ._notation import stairs
from ._symbol import Symbol


def both(first: Array, second: Array) -> Array:
    """Two values for one event to watch."""
    return np.array(np.broadcast_arrays(first, second))


class _Band(Block):
    low: Array
    high: Array

    u = Input()

    def __post_init__(self) -> None:
        check.ordered(self, "low", "high")

    @event(corner=True)
    def limit(self, u: Array) -> Array:
        return both(u - self.low, u - self.high)


class Saturation(_Band):
    """Clips a signal. A bound may be infinite.

    y = min(max(u, low), high)
    """

    @output
    def y(self, u: Array) -> Array:
        return np.clip(u, self.low, self.high)

    def symbol(self) -> Symbol:
        return Symbol("saturation", curve=[[(-1, -0.7), (-0.45, -0.7), (0.45, 0.7), (1, 0.7)]])


class DeadZone(_Band):
    """Gives zero inside a band, and the excess outside it.

    y = u − min(max(u, low), high)
    """

    @output
    def y(self, u: Array) -> Array:
        return u - np.clip(u, self.low, self.high)

    def symbol(self) -> Symbol:
        return Symbol("dead zone", curve=[[(-1, -0.7), (-0.35, 0), (0.35, 0), (1, 0.7)]])


class Quantizer(Block):
    """Rounds to the nearest multiple of `step`, and upwards at a tie.

    y = step·floor(u/step + ½)

    With `dt` it is an analogue-to-digital converter.
    """

    step: Array

    u = Input()

    def __post_init__(self) -> None:
        check.positive(self, "step")

    @output
    def y(self, u: Array) -> Array:
        return self.step * np.floor(u / self.step + 0.5)

    @event(corner=True)
    def change(self, u: Array) -> Array:
        return np.cos(np.pi * u / self.step)

    def symbol(self) -> Symbol:
        return stairs("quantizer", [-1, -0.5, 0, 0.5, 1])


class Relay(Block):
    """A switch with hysteresis.

    y = on once u > high, off once u < low, and unchanged in between

    `closed` is the state: 1 for on. It matters at the start only if u is between the thresholds.
    """

    low: Array
    high: Array
    off: Array = 0.0
    on: Array = 1.0

    u = Input()
    closed = State(0.0)

    def __post_init__(self) -> None:
        check.ordered(self, "low", "high")
        check.finite(self, "off", "on")
        check.common_shape(self, "low", "high", "off", "on", "closed")
        if not np.isin(self.closed, (0, 1)).all():
            raise check.refuse(self, "closed", "0 or 1")
        if self.dt is not None:
            self.declare(switch=None)

    @output
    def y(self, closed: Array, u: Array) -> Array:
        return np.where(self.update(closed, u), self.on, self.off)

    @event("positive", corner=True)
    def switch(self, closed: Array, u: Array) -> Array:
        return np.where(closed, self.low - u, u - self.high)

    @switch.reset
    def update(self, closed: Array, u: Array) -> Array:
        return np.where(u > self.high, 1.0, np.where(u < self.low, 0.0, closed))

    def symbol(self) -> Symbol:
        up, down = [(-1, -0.7), (0.35, -0.7), (0.35, 0.7)], [(1, 0.7), (-0.35, 0.7), (-0.35, -0.7)]
        return Symbol("relay", curve=[up, down])
