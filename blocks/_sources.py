"""Blocks that make a signal."""

from __future__ import annotations

import numpy as np

from ._block import Block
from ._members import Array, Piecewise, Random, output
from ._symbol import Symbol


class Constant(Block):
    """y = value"""

    value: Array

    @output
    def y(self) -> Array:
        return self.value

    def symbol(self) -> Symbol:
        return Symbol(f"{self.value:.4g}" if np.ndim(self.value) == 0 else "const")


class Step(Block):
    """y = before for t < at, and after from then on."""

    at: float
    before: Array = 0.0
    after: Array = 1.0

    def __post_init__(self) -> None:
        self.declare(level=Piecewise([self.at], np.broadcast_arrays(self.before, self.after)))

    @output
    def y(self, level: Array) -> Array:
        return level

    def symbol(self) -> Symbol:
        return Symbol("step", curve=[[(-1, -0.7), (0, -0.7), (0, 0.7), (1, 0.7)]])


class Noise(Block):
    """y(k) = std·w(k), where w is white, normal and of unit variance. A vector `std` gives a vector."""

    std: Array

    def __post_init__(self) -> None:
        self.declare(w=Random(np.shape(self.std)))

    @output
    def y(self, w: Array) -> Array:
        return self.std * w

    def symbol(self) -> Symbol:
        return Symbol("noise")
