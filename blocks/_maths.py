"""Blocks that compute their output from their inputs alone."""

from __future__ import annotations

from string import ascii_lowercase

import numpy as np

from ._block import Block
from ._errors import PortflowError
from ._members import Array, Input, output
from ._symbol import Symbol


class Sum(Block):
    """y = ±a ± b ± …, with one input for each of the `signs`."""

    signs: str = "++"

    def __post_init__(self) -> None:
        if not (isinstance(self.signs, str) and 0 < len(self.signs) <= 26 and set(self.signs) <= set("+-")):
            raise PortflowError(f"Sum takes 1 to 26 signs, such as '+-', not {self.signs!r}.")
        self.declare(**{name: Input() for name in ascii_lowercase[: len(self.signs)]})

    @output
    def y(self, **inputs: Array) -> Array:
        return sum(value if sign == "+" else -value for sign, value in zip(self.signs, inputs.values()))

    def symbol(self) -> Symbol:
        return Symbol(shape="circle", signs=self.signs)


class Gain(Block):
    """y = k·u: element by element for a scalar or vector k, and the matrix product for a matrix."""

    k: Array

    u = Input()

    def __post_init__(self) -> None:
        if np.ndim(self.k) == 2:
            self.declare(u=Input(self.k.shape[1]))

    @output
    def y(self, u: Array) -> Array:
        return self.k @ u if np.ndim(self.k) == 2 else self.k * u

    def symbol(self) -> Symbol:
        return Symbol(f"{self.k:.4g}" if np.ndim(self.k) == 0 else "K", shape="triangle")
