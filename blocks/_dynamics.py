"""Blocks with memory."""

from __future__ import annotations

from ._block import Block
from ._members import Array, Input, State, output
from ._symbol import Symbol


class Integrator(Block):
    """dx/dt = u"""

    x: Array = State(0.0)

    u = Input()

    def derivative(self, u: Array) -> Array:
        return u

    def symbol(self) -> Symbol:
        return Symbol("1/s", math=r"\dfrac{1}{s}")


class UnitDelay(Block):
    """x(k+1) = u(k)"""

    x: Array = State(0.0)

    u = Input()

    def update(self, u: Array) -> Array:
        return u

    def symbol(self) -> Symbol:
        return Symbol("z⁻¹", math="z^{-1}")


class Hold(Block):
    """y(t) = u(t_k) on [t_k, t_k+1): a sampler and a zero-order hold."""

    u = Input()

    @output
    def y(self, u: Array) -> Array:
        return u

    def symbol(self) -> Symbol:
        return Symbol("ZOH")
