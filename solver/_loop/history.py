"""The history of delayed signals: one Chebyshev polynomial for each step.

A piece is filed under the time at which it arrives at the delay's output. One that starts at a jump or a
kink is marked with the order of that break, and its arrival is an instant that no step crosses.
"""

from __future__ import annotations

from math import floor, inf, isfinite

from .state import CLOSE, Floats, Loop

TERMS = 8
SMOOTH = 4
"""Breaks of this order and above are left to the error control."""

# A piece: these, then for each element its first value and the TERMS coefficients of the rest.
ARRIVAL = 0
LENGTH = 1
ORDER = 2
HEADER = 3

# Columns of `delay_shape` and `delay_cursor`.
WIDTH = 0
SOURCE = 1
RESULT = 2
ROOM = 3
HEAD = 0
BREAK = 1
COUNT = 2


def piece(s: Loop, delay: int, index: int) -> Floats:
    return s.history[delay][index * (HEADER + (TERMS + 1) * s.delay_shape[4 * delay + WIDTH]) :]


def value_in(part: Floats, element: int, t: float) -> float:
    """Clenshaw's recurrence."""
    x = 2.0 * min(max((t - part[ARRIVAL]) / part[LENGTH], 0.0), 1.0) - 1.0
    terms = part[HEADER + (TERMS + 1) * element :]
    later = 0.0
    latest = 0.0
    for degree in range(TERMS - 1, 0, -1):
        now = terms[1 + degree] + 2.0 * x * later - latest
        latest = later
        later = now
    return terms[0] + (terms[1] + x * later - latest)  # type: ignore[no-any-return]


def covering(s: Loop, delay: int, t: float) -> int:
    """The piece for time t, short of the next break."""
    index: int = s.delay_cursor[3 * delay + HEAD]
    while index + 1 < s.delay_cursor[3 * delay + BREAK] and piece(s, delay, index + 1)[ARRIVAL] <= t:
        index += 1
    return index


def recall(s: Loop, delay: int, t: float) -> None:
    part = piece(s, delay, covering(s, delay, t))
    for element in range(s.delay_shape[4 * delay + WIDTH]):
        s.m[s.delay_shape[4 * delay + RESULT] + element] = value_in(part, element, t)


def arrival(s: Loop, delay: int) -> float:
    """When the present moment comes out. A sum that lands on the grid of exact times is put on it."""
    t: float = s.t + s.delay_seconds[delay]
    exact = floor(t * s.grid + 0.5) / s.grid
    return exact if abs(exact - t) <= CLOSE * t else t


def fit_pieces(s: Loop) -> float:
    """Fit a new piece of each history to `nodes`. Gives the worst error, in units of the tolerance."""
    worst = 0.0
    for delay in range(s.delays):
        part = piece(s, delay, s.delay_cursor[3 * delay + COUNT])
        part[ARRIVAL] = arrival(s, delay)
        part[LENGTH] = s.step_end - s.t
        for element in range(s.delay_shape[4 * delay + WIDTH]):
            values = s.nodes[s.delay_shape[4 * delay + SOURCE] + element :]
            terms = part[HEADER + (TERMS + 1) * element :]
            terms[0] = values[0]
            size = abs(values[0])
            finite = 0
            for node in range(TERMS):
                finite += 1 if isfinite(values[node * s.delayed_width]) else 0
            if finite < TERMS:  # A constant piece. One that is finite in part is too long.
                terms[1 : 1 + TERMS] = 0.0
                worst = max(worst, 30.0 if finite else 0.0)
                continue
            for degree in range(TERMS):
                total = 0.0
                for node in range(TERMS):
                    total += s.chebyshev[(degree + 1) * TERMS + node] * (
                        values[node * s.delayed_width] - values[0]
                    )
                terms[1 + degree] = total
                size += abs(total)
            error = (abs(terms[TERMS]) + abs(terms[TERMS - 1])) / (s.atol + s.rtol * size)
            if error > worst:
                worst = error
    return worst


def keep_pieces(s: Loop, t: float) -> None:
    """Add the fitted pieces to the histories, and drop what time t has passed."""
    for delay in range(s.delays):
        cursor = s.delay_cursor[3 * delay :]
        part = piece(s, delay, cursor[COUNT])
        part[ORDER] = min(s.order + 1, SMOOTH)
        for element in range(s.delay_shape[4 * delay + WIDTH] if s.order < SMOOTH else 0):
            before = value_in(piece(s, delay, cursor[COUNT] - 1), element, part[ARRIVAL])
            after = part[HEADER + (TERMS + 1) * element]
            if not abs(after - before) <= 10.0 * (s.atol + s.rtol * abs(after)):
                part[ORDER] = 0
        if cursor[BREAK] == cursor[COUNT] and part[ORDER] == SMOOTH:
            cursor[BREAK] += 1
        cursor[COUNT] += 1
        cursor[HEAD] = covering(s, delay, t)
        if cursor[COUNT] == s.delay_shape[4 * delay + ROOM]:
            s.starved = 1
    s.order = SMOOTH


def next_break(s: Loop) -> float:
    first = inf
    for delay in range(s.delays):
        cursor = s.delay_cursor[3 * delay :]
        if cursor[BREAK] < cursor[COUNT]:
            first = min(first, piece(s, delay, cursor[BREAK])[ARRIVAL])
    return first


def pass_breaks(s: Loop) -> None:
    """Move on to the pieces that arrive at this instant."""
    for delay in range(s.delays):
        cursor = s.delay_cursor[3 * delay :]
        while cursor[BREAK] < cursor[COUNT] and piece(s, delay, cursor[BREAK])[ARRIVAL] <= s.t * (
            1.0 + CLOSE
        ):
            cursor[HEAD] = cursor[BREAK]
            s.order = min(s.order, int(piece(s, delay, cursor[HEAD])[ORDER]))
            cursor[BREAK] += 1
            while cursor[BREAK] < cursor[COUNT] and piece(s, delay, cursor[BREAK])[ORDER] == SMOOTH:
                cursor[BREAK] += 1
