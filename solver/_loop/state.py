"""Everything that the loop knows about a run."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

Floats: TypeAlias = Any
Ints: TypeAlias = Any
Tables: TypeAlias = Any
"""A list of Floats."""
Program: TypeAlias = Callable[[Floats], None]
"""A function of the model. It reads and writes the model's memory, `m`."""

# Fixed places in the model's memory. The states' derivatives follow the states.
TIME = 0
UNSOLVED = 1  # One more than the number of an algebraic loop that found no solution.
ABORTED = 2  # A method that was called back has raised: RAISED or FATAL.
STATES = 3

RAISED = 1.0  # An error of arithmetic or domain, which a shorter step may avoid, as it may a NaN.
FATAL = 2.0

# Why the loop returned.
RUNNING = 0
ARRIVED = 1  # At `until`, whose instant is still to be processed.
FINISHED = 2
STOPPED = 3  # By an event.
NEEDS_ROOM = 4  # For events, for a delay's history, or for more random numbers.
NEEDS_JACOBIAN = 5
FAULT = 6  # See UNSOLVED and ABORTED.
NOT_FINITE = 7
STALLED = 8
ENDLESS = 9

CLOSE = 2.0**-50
"""Two times that differ by this fraction or less are one instant."""


class Loop:
    """One run. A name that ends in `_at` is a place in `m`."""

    m: Floats
    derivative: Program
    jacobian: Program
    leap: Program
    tick: Program
    guards: Program
    resets: Program
    delayed: Program
    record: Program
    follow_loops: Program
    has_loops: int

    t: float
    until: float
    stop: float  # The next instant.
    earliest: float  # Evaluations are kept inside the interval between two instants.
    latest: float
    pending: int  # Whether the instant at t is still to be processed.
    finish: int  # Whether to process the instant at `until`.
    started: int
    budget: float  # Work left before Python gets a turn.
    cost: float  # The work of one evaluation.
    culprit: int  # The state or guard to blame for a failure.

    # Continuous states and step control.
    n: int
    x: Floats
    ahead: Floats  # The states at the end of the step being tried.
    step_end: float
    limited: int
    limits_at: int
    h: float
    max_step: float
    rtol: float
    atol: float
    adaptive: int
    implicit: int
    automatic: int
    doubt: int  # Recent evidence that the other kind of method would do better.
    rejected: int
    struggle: float
    sloped: int  # Whether the first row of k is the derivative at t.
    k: Floats
    dense: Floats  # Coefficients of θ, θ², … in the step's interpolant.
    degree: int  # How many of them are ready.

    # The explicit method.
    stages: int
    dense_stages: int
    dense_degree: int
    exponent: float
    a: Floats
    c: Floats
    e: Floats
    blended: int
    p: Floats

    # Leaps.
    leap_at: int  # Zero if the model has none.
    wait: int  # Intervals until the next try.
    patience: int  # How long the last wait was.

    # The implicit method.
    has_jacobian: int
    direction_at: int
    column_at: int
    radau: Floats
    j: Floats
    jacobian_age: int  # In steps; negative when a new one is due.
    factored: float  # The step size for which the factors hold.
    real_factors: Floats
    pair_factors: Floats
    pivots: Floats
    z: Floats
    w: Floats
    work: Floats
    previous: float  # The size of the last step, while its interpolant is a good guess.

    # Timers: clocks, random numbers and piecewise values. Each fires at (time + cycle·period) / scale.
    timers: int
    clocks: int
    due_at: int
    starved: int
    timer_times: Tables
    timer_values: Tables
    timer_shape: Ints  # Per timer: times, rows of values, their width, their place, whether random.
    timer_pace: Floats  # Per timer: period, scale.
    timer_cursor: Ints  # Per timer: index, cycle, row.
    timer_next: Floats

    # Events.
    guard_count: int
    scanning: int
    guards_at: int
    fired_at: int
    guard_kind: Ints  # Per guard: direction, flags, and the place of its event's flag.
    guard: Floats  # Per guard: see events.py.
    guard_before: Floats
    samples: Floats
    scan: float
    found: int
    retried: int
    flickers: int  # Events in a row whose guards had hardly left zero.
    turning: int  # Whether any event has the direction "turning".
    left: float  # The last time before the event that was found.
    events: Floats  # Per event: time, guard, direction.
    event_count: int
    event_room: int

    # Delays.
    delays: int
    delayed_at: int
    delayed_width: int
    delay_shape: Ints  # Per delay: width, offset in the delayed inputs, place of the result, room.
    delay_seconds: Floats
    delay_cursor: Ints  # Per delay: the piece in use, the next one with a break, and the count.
    history: Tables
    chebyshev: Floats
    nodes: Floats
    grid: float
    order: int  # Of the break at the last instant: 0 for a jump, 1 for a kink, …

    # The log.
    times: Floats
    rows: int
    row: int
    log: Floats  # One element of a signal after another, each with all its rows.
    width: int
    record_at: int

    steps: int
    rejections: int
    evaluations: int
    jacobians: int
    implicit_steps: int
    instants: int
