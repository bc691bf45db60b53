"""Blocks that join, split and choose signals."""

from __future__ import annotations

from itertools import accumulate
from string import ascii_lowercase

import numpy as np

from . import _checks as check
from ._block import Block
from ._members import Array, Input, event, output
from ._symbol import Symbol


def port_names(count: int) -> list[str]:
    """a to s, short of the names t, u and y, and then a2 to s2 and so on."""
    return [ascii_lowercase[i % 19] + (str(i // 19 + 1) if i >= 19 else "") for i in range(count)]


class Mux(Block):
    """Joins `n` scalars or vectors into one vector.

    y = (a, b, …)
    """

    n: int = 2

    def __post_init__(self) -> None:
        check.count(self, "n")
        self.n = int(self.n)
        self.declare(**{name: Input() for name in port_names(self.n)})

    @output
    def y(self, **inputs: Array) -> Array:
        return np.concatenate([np.ravel(value) for value in inputs.values()])

    def symbol(self) -> Symbol:
        return Symbol("mux", shape="bar")


class Demux(Block):
    """Splits a vector: `Demux(3)` into three scalars, `Demux((2, 1))` into a 2-vector and a scalar.

    (a, b, …) = u
    """

    sizes: int | tuple[int, ...] = 2

    def __post_init__(self) -> None:
        sizes = np.ravel(self.sizes)
        if sizes.dtype.kind not in "iu" or not sizes.size or sizes.min() < 1:
            raise check.refuse(self, "sizes", "the number of outputs, or a tuple of their sizes")
        self.sizes = tuple(sizes.tolist()) if np.ndim(self.sizes) else (1,) * int(sizes[0])
        self.declare(u=Input(sum(self.sizes)))
        for name, size, end in zip(port_names(len(self.sizes)), self.sizes, accumulate(self.sizes)):

            def part(self: Demux, u: Array, start: int = end - size, end: int = end) -> Array:
                return u[start] if end == start + 1 else u[start:end]

            self.declare(**{name: output(part)})

    def symbol(self) -> Symbol:
        return Symbol("demux", shape="bar")


class Switch(Block):
    """Passes one of two signals, element by element. A change-over is an event.

    y = a if control > threshold, else b
    """

    threshold: Array = 0.0

    a = Input()
    control = Input()
    b = Input()

    def __post_init__(self) -> None:
        check.finite(self, "threshold")

    @output
    def y(self, a: Array, control: Array, b: Array) -> Array:
        return np.where(control > self.threshold, a, b)

    @event(corner=True)
    def change(self, control: Array) -> Array:
        return control - self.threshold

    def symbol(self) -> Symbol:
        contacts = [[(-1, 0.6), (-0.45, 0.6)], [(-1, -0.6), (-0.45, -0.6)]]
        return Symbol("switch", curve=[*contacts, [(-0.45, 0.45), (0.45, 0), (1, 0)]])
