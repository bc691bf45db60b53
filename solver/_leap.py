"""One whole Runge-Kutta step as an expression, for the short cut in `_loop.leaps`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..blocks._tracing.tape import Instruction, Tape
from ._loop import leaps

MOST_STATES = 32
MOST_BLOCKS = 200
MOST_OPERATIONS = 1500
"""A leap holds the derivative five times, so larger models would take long to compile."""


def zonneveld(slope: Callable[[Any, Any], Any], x: Any, place: Any) -> tuple[Any, Any, Any]:
    """Whether the error is within the tolerance, the states half way, and the new states."""
    h = place[leaps.LENGTH]

    def time(share: float) -> Any:
        return np.clip(place[leaps.START] + share * h, place[leaps.EARLIEST], place[leaps.LATEST])

    k1 = slope(time(0), x)
    k2 = slope(time(0.5), x + 0.5 * h * k1)
    middle = x + 0.5 * h * k2
    k3 = slope(time(0.5), middle)
    k4 = slope(time(1), x + h * k3)
    k5 = slope(time(0.75), x + h / 32 * (5 * k1 + 7 * k2 + 13 * k3) - h / 32 * k4)
    sixth = h * (1 / 6)
    ahead = x + sixth * (k1 + 2 * (k2 + k3)) + sixth * k4
    error = 4 * sixth * (3 * (k2 + k3 + k4) - k1 - 8 * k5)
    return np.all(abs(error) < place[leaps.ATOL] + place[leaps.RTOL] * abs(ahead)), middle, ahead


def fused(tape: Tape) -> Tape:
    """The tape with its sums open to fused multiply-adds, which only changes the rounding of a step."""
    code: list[Instruction] = []
    moved = list(range(tape.arity))
    for op, positions, data in tape.code:
        operands = tuple(moved[position] for position in positions)
        if op == "sub":
            code.append(("neg", operands[1:], None))
            operands = operands[0], tape.arity + len(code) - 1
        code.append(("accumulate" if op in ("add", "sub") else op, operands, data))
        moved.append(tape.arity + len(code) - 1)
    return Tape(tape.arity, code, (moved[position] for position in tape.results))
