"""What happens at an event: which guards have crossed, their resets, and when events never end."""

from __future__ import annotations

from .model import confine, copy, evaluate
from .state import ENDLESS, RUNNING, STATES, STOPPED, TIME, Floats, Loop

# Columns of `guard_kind`: a direction, a sum of flags, and the place that tells `resets` to run.
EITHER = 0
RISING = 1
FALLING = -1
POSITIVE = 2
TURNING = 3  # See turns.py. Its SIDE is 1 from when a turn is found until it is listed.
STOPS = 1
RESETS = 2
CORNER = 4
VARIES = 8
UNLISTED = 16

# Columns of `guard`.
SIDE = 0  # The sign that it had last: 1, −1, or 0 if it has only been zero.
LAST = 1
BIAS = 2  # What counts as zero after an event, until it has moved as far to the other side.
PEAK = 3
DEBT = 4  # Grows while it fires too often.
FIRED = 5  # When it last did.
SWING = 6  # The farthest that it has been from zero since the last event of any guard.
GUARD = 7

MOST_DEBT = 1000.0
CASCADE = 40
"""A bound on how often one guard can fire at one instant before its debt is too high."""


def read_guards(s: Loop, values: Floats) -> None:
    s.guards(s.m)
    for i in range(s.guard_count):
        values[i] = s.m[s.guards_at + i] - s.guard[GUARD * i + BIAS]


def crossed(s: Loop, i: int, value: float) -> bool:
    guard = s.guard[GUARD * i :]
    return bool(guard[SIDE] * value < 0.0 or (value == 0.0 and guard[LAST] != 0.0))


def fires(s: Loop, i: int, value: float) -> bool:
    direction = s.guard_kind[3 * i]
    if direction == TURNING:
        return bool(s.guard[GUARD * i + SIDE] > 0.0)
    if direction == POSITIVE and s.guard_kind[3 * i + 1] & RESETS:
        return value > 0.0
    if direction == POSITIVE:
        return value > 0.0 and not s.guard[GUARD * i + LAST] > 0.0
    return crossed(s, i, value) and (direction == EITHER or direction == -s.guard[GUARD * i + SIDE])


def observe(s: Loop, values: Floats) -> None:
    for i in range(s.guard_count):
        guard = s.guard[GUARD * i :]
        value = values[i]
        guard[SWING] = max(guard[SWING], abs(value))
        if s.guard_kind[3 * i] == TURNING:
            guard[LAST] = value
            guard[PEAK] = max(guard[PEAK], abs(value))
            continue
        if value != value:
            continue
        if crossed(s, i, value):
            guard[SIDE] = -guard[SIDE]
        elif guard[SIDE] == 0.0 and value != 0.0:
            guard[SIDE] = 1.0 if value > 0.0 else -1.0
        if (value + 2.0 * guard[BIAS]) * guard[BIAS] < 0.0:
            value += guard[BIAS]
            guard[BIAS] = 0.0
        guard[LAST] = value
        guard[PEAK] = max(guard[PEAK], abs(value))


def start_guards(s: Loop) -> None:
    """A guard that starts at zero fires if it leaves in its direction."""
    read_guards(s, s.samples)
    for i in range(s.guard_count):
        direction = s.guard_kind[3 * i]
        if direction < POSITIVE:
            value = s.samples[i]
            s.guard[GUARD * i + SIDE] = 1.0 if value > 0.0 else -1.0 if value < 0.0 else -1.0 * direction


def note(s: Loop, i: int) -> bool:
    """List an event. Says whether this guard fires so often that the run would never end."""
    guard = s.guard[GUARD * i :]
    row = s.events[3 * s.event_count :]
    row[0] = s.t
    row[1] = i
    row[2] = 1.0 if s.guard_kind[3 * i] == POSITIVE else -guard[SIDE]
    s.event_count += 1
    if s.guard_kind[3 * i] == TURNING:
        guard[SIDE] = 0.0
    gap = s.t - guard[FIRED]
    guard[FIRED] = s.t
    guard[DEBT] = max(0.0, guard[DEBT] - gap / (1e-7 * s.until + 1e-300))
    guard[DEBT] += 30.0 if gap <= 1e-11 * s.t else 1.0 if s.found else 0.0
    return bool(guard[DEBT] > MOST_DEBT)


def rearm(s: Loop) -> None:
    """After resets, decide on which side each guard that fired now is.

    One that is still at zero, and no longer moves on across it, has bounced: it counts as not having crossed.
    """
    n = s.n
    m = s.m
    now = s.samples
    before = s.samples[s.guard_count :]
    s.guards(m)
    copy(now, m[s.guards_at :], s.guard_count)
    back = max(1e-3 * s.scan, 1e-6 * s.t)
    if n and evaluate(s, s.t, s.k):
        m[STATES : STATES + n] -= back * s.k[:n]
    m[TIME] = max(s.t - back, 0.0)
    s.guards(m)
    copy(before, m[s.guards_at :], s.guard_count)
    copy(m[STATES:], s.x, n)
    m[TIME] = s.t
    for i in range(s.guard_count):
        guard = s.guard[GUARD * i :]
        if m[s.fired_at + i] == 0.0 or s.guard_kind[3 * i] >= POSITIVE:
            continue
        guard[BIAS] = 0.0
        touching = s.guard_kind[3 * i + 1] & VARIES and abs(now[i]) <= s.atol + 1e-9 * guard[PEAK]
        if now[i] * guard[SIDE] < 0.0:
            guard[SIDE] = -guard[SIDE]
        elif touching and (now[i] - before[i]) * guard[SIDE] <= 0.0:
            guard[SIDE] = -guard[SIDE]
            guard[BIAS] = now[i]
        guard[LAST] = now[i] - guard[BIAS]


def band(s: Loop, i: int) -> float:
    """How far from zero a guard can be through the error of the states alone."""
    return 10.0 * (s.atol + s.rtol * s.guard[GUARD * i + PEAK])  # type: ignore[no-any-return]


def steady(s: Loop) -> None:
    """After an event. A signal that flickers at a threshold has to leave its band to fire again."""
    for i in range(s.guard_count):
        guard = s.guard[GUARD * i :]
        flags = s.guard_kind[3 * i + 1]
        guard[SWING] = 0.0
        harmless = flags & CORNER or (guard[FIRED] == s.t and not flags & RESETS)
        lingers = s.flickers > 3 and flags & VARIES and guard[BIAS] == 0.0 and abs(guard[LAST]) < band(s, i)
        if harmless and lingers and s.guard_kind[3 * i] != TURNING:
            guard[BIAS] = band(s, i) * (1.0 if s.guard_kind[3 * i] == POSITIVE else -guard[SIDE])
            guard[LAST] -= guard[BIAS]


def settle(s: Loop) -> int:
    """Handle the events of this instant, and those that their resets cause."""
    m = s.m
    status = RUNNING
    while status == RUNNING:
        read_guards(s, s.samples)
        resetting = False
        for i in range(s.guard_count):
            m[s.guard_kind[3 * i + 2]] = 0.0
        for i in range(s.guard_count):
            m[s.fired_at + i] = 0.0
            if fires(s, i, s.samples[i]):
                s.order = 0
                if not s.guard_kind[3 * i + 1] & UNLISTED and note(s, i):
                    s.culprit = i
                    return ENDLESS
                if s.found:
                    s.flickers = s.flickers + 1 if s.guard[GUARD * i + SWING] < band(s, i) else 0
                if s.guard_kind[3 * i + 1] & STOPS:
                    status = STOPPED
                if s.guard_kind[3 * i + 1] & RESETS:
                    m[s.fired_at + i] = 1.0
                    m[s.guard_kind[3 * i + 2]] = 1.0
                    resetting = True
        observe(s, s.samples)
        if not resetting:
            if s.found:
                steady(s)
            break
        s.resets(m)
        confine(s, m[STATES:])
        copy(s.x, m[STATES:], s.n)
        rearm(s)
    return status
