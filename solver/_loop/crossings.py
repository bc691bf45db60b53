"""Looks for zero crossings within a step.

A step can be far longer than the wiggles of a guard, so the guards get a step size of their own, `scan`,
which is kept short enough for a parabola to follow each of them.
"""

from __future__ import annotations

from math import inf

from .dense import move_to
from .events import CORNER, GUARD, LAST, PEAK, VARIES, fires, observe, read_guards
from .state import CLOSE, Loop
from .turns import turned

# Where the parabola through the ends and the middle is checked. No common period lands on both.
EARLY = 0.2113248654
LATE = 0.6909830056

# What to do about an interval.
SPLIT = 0
SHRINK = 1
KEEP = 2
GROW = 3


def sample(s: Loop, row: int, t: float) -> None:
    move_to(s, t)
    read_guards(s, s.samples[row * s.guard_count :])


def judge(s: Loop, i: int) -> int:
    count = s.guard_count
    start = s.guard[GUARD * i + LAST]
    end = s.samples[i]
    middle = s.samples[count + i]
    early = s.samples[2 * count + i]
    late = s.samples[3 * count + i]
    bend = 2.0 * (start + end) - 4.0 * middle
    slope = end - start - bend
    misfit = abs(early - start - EARLY * (slope + EARLY * bend)) + abs(
        late - start - LATE * (slope + LATE * bend)
    )
    if not misfit < inf:
        return GROW
    low = min(min(start, end), min(early, late))
    high = max(max(start, end), max(early, late))
    turns = slope * (slope + 2.0 * bend) < 0.0
    if turns:
        vertex = start - 0.25 * slope * slope / bend
        low = min(low, vertex)
        high = max(high, vertex)
    noise = 0.01 * s.atol + 1e-12 * s.guard[GUARD * i + PEAK]
    spread = high - low
    margin = max(low, -high)
    if misfit > 0.04 * spread + noise:
        return SHRINK if margin > 2.0 * spread + 8.0 * misfit else SPLIT
    if turns and spread > noise and margin <= 8.0 * misfit and (margin <= 0.0 or misfit > noise):
        return SPLIT
    return GROW if misfit <= 0.008 * spread + noise else KEEP


def firing(s: Loop) -> int:
    """0 if no guard fires at the first row of samples, 2 if a corner does, and else 1."""
    found = 0
    for i in range(s.guard_count):
        if fires(s, i, s.samples[i]):
            found = max(found, 2 if s.guard_kind[3 * i + 1] & CORNER else 1)
    return found


def locate(s: Loop, before: float, after: float) -> float:
    """The first time at which a guard has fired, to the last digit."""
    least = 1e-22 * (after - before)
    while after - before > 0.25 * CLOSE * after + least:
        middle = 0.5 * (before + after)
        sample(s, 0, middle)
        found = firing(s)
        if found:
            after = middle
            s.found = found
        else:
            before = middle
    s.left = before
    return max(after, s.earliest)


def first_crossing(s: Loop) -> float:
    """Where the step has to end. `found` says whether there is an event there."""
    start = s.t
    shortest = 4.0 * CLOSE * s.t + 1e-15 * (s.step_end - s.t)
    for _ in range(2000):
        end = start + max(s.scan, shortest)
        whole = end < s.step_end
        if end > s.step_end - 0.05 * s.scan:
            end = s.step_end
        width = end - start
        sample(s, 0, end)
        sample(s, 1, start + 0.5 * width)
        sample(s, 2, start + EARLY * width)
        sample(s, 3, start + LATE * width)
        verdict = GROW
        for i in range(s.guard_count):
            if s.guard_kind[3 * i + 1] & VARIES:
                verdict = min(verdict, judge(s, i))
        if verdict <= SHRINK:
            s.scan = 0.5 * width
            if verdict == SPLIT and s.scan > shortest:
                continue
        elif verdict == GROW and whole:
            s.scan = 2.0 * width
        s.found = firing(s)
        s.left = end
        if s.found:
            end = locate(s, start, end)
        if s.turning and turned(s, start):
            s.found = 1
            return max(s.left, s.earliest)
        if s.found:
            return end
        observe(s, s.samples)
        start = end
        if end == s.step_end:
            break
    return start
