"""Evaluating the model, and logging it."""

from __future__ import annotations

from math import isfinite

from .history import recall
from .state import ABORTED, STATES, TIME, UNSOLVED, Floats, Loop


def set_time(s: Loop, t: float) -> None:
    """Times are kept just inside the present interval, so its ends see its own side of a jump."""
    t = min(max(t, s.earliest), s.latest)
    s.m[TIME] = t
    for delay in range(s.delays):
        recall(s, delay, t)


def evaluate(s: Loop, t: float, slope: Floats) -> bool:
    """The derivative at the states in `m`, and whether it is finite."""
    m = s.m
    n = s.n
    set_time(s, t)
    s.derivative(m)
    s.evaluations += 1
    for i in range(n):
        slope[i] = m[STATES + n + i]
        if not isfinite(slope[i]):
            s.culprit = i
            return False
    return True


def copy(target: Floats, source: Floats, n: int) -> None:
    target[:n] = source[:n]


def confine(s: Loop, x: Floats) -> None:
    """Keep the states within their limits."""
    if s.limited:
        for i in range(s.n):
            x[i] = min(max(x[i], s.m[s.limits_at + i]), s.m[s.limits_at + s.n + i])


def tolerance(s: Loop, i: int) -> float:
    return s.atol + s.rtol * max(abs(s.x[i]), abs(s.ahead[i]))  # type: ignore[no-any-return]


def write_row(s: Loop) -> None:
    s.record(s.m)
    if s.m[UNSOLVED] == 0.0 and s.m[ABORTED] == 0.0:
        for i in range(s.width):
            s.log[i * s.rows + s.row] = s.m[s.record_at + i]
        s.row += 1


def faulty(s: Loop) -> bool:
    return bool(s.m[UNSOLVED] != 0.0 or s.m[ABORTED] != 0.0)
