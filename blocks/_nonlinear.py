"""Blocks with corners."""

from __future__ import annotations

import numpy as np

from ._block import Block
from ._members import Array, Input, event, output
from ._symbol import Symbol


class Saturation(Block):
    """y = min(max(u, low), high)"""

    low: Array
    high: Array

    u = Input()

    @output
    def y(self, u: Array) -> Array:
        return np.clip(u, self.low, self.high)

    @event(corner=True)
    def limit(self, u: Array) -> Array:
        return np.array(np.broadcast_arrays(u - self.low, u - self.high))

    def symbol(self) -> Symbol:
        return Symbol("saturation", curve=[[(-1, -0.7), (-0.45, -0.7), (0.45, 0.7), (1, 0.7)]])
