"""Clocks, and the values that change at known times."""

from __future__ import annotations

from math import inf

from .state import CLOSE, Loop

# Columns of `timer_shape` and `timer_cursor`.
TIMES = 0
ROWS = 1
ROW_WIDTH = 2
PLACE = 3
RANDOM = 4
INDEX = 0
CYCLE = 1
ROW = 2


def next_firing(s: Loop, timer: int) -> float:
    """One division of two whole numbers, so equal instants of different timers are equal floats."""
    cursor = s.timer_cursor[3 * timer :]
    period = s.timer_pace[2 * timer]
    if cursor[CYCLE] and period == 0.0:
        return inf
    time: float = s.timer_times[timer][cursor[INDEX]] + cursor[CYCLE] * period
    return time / s.timer_pace[2 * timer + 1]  # type: ignore[no-any-return]


def fire(s: Loop, timer: int) -> None:
    shape = s.timer_shape[5 * timer :]
    cursor = s.timer_cursor[3 * timer :]
    width = shape[ROW_WIDTH]
    for i in range(width):
        s.m[shape[PLACE] + i] = s.timer_values[timer][cursor[ROW] * width + i]
    cursor[ROW] += 1
    if cursor[ROW] == shape[ROWS]:
        if shape[RANDOM]:
            s.starved = 1
        else:
            cursor[ROW] = 0
    cursor[INDEX] += 1
    if cursor[INDEX] == shape[TIMES]:
        cursor[INDEX] = 0
        cursor[CYCLE] += 1
    s.timer_next[timer] = next_firing(s, timer)


def fire_timers(s: Loop) -> int:
    """Fire all that are due, and find the next instant. Gives 2 if a clock ticked, 1 if another fired."""
    fired = 0
    now = s.t * (1.0 + CLOSE)
    s.stop = s.until
    for timer in range(s.timers):
        due = s.timer_next[timer] <= now
        if timer < s.clocks:
            s.m[s.due_at + timer] = 1.0 if due else 0.0
        if due:
            fired = max(fired, 2 if timer < s.clocks else 1)
        while s.timer_next[timer] <= now:
            fire(s, timer)
        if s.timer_next[timer] < s.stop * (1.0 - CLOSE):
            s.stop = s.timer_next[timer]
    return fired
