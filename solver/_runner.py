"""Drives the stepping loop for one diagram: gives it memory, and does what it asks of Python."""

from __future__ import annotations

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..blocks._block import Block
from ..blocks._errors import PortflowError
from ..blocks._members import Array, Shape
from ..blocks._netlist import Source
from ._callbacks import Callbacks
from ._failures import explain
from ._feeds import Histories, Timers
from ._layout import clocks_of
from ._loop import events, state
from ._methods import radau, tableau
from ._model import engine_named, model_for
from ._settings import Settings, check_inputs, recorded
from ._times import GRID_INTERVALS, checked_times, default_rows, default_times
from ._watch import Watch

BUDGET = 1e8
"""The operations between two looks at Ctrl-C: some tens of milliseconds."""
CALLBACK_COST = 2e4
MOST_TICKS = 1e12
LARGEST_STIFF = 3000

COUNTERS = ("steps", "rejections", "evaluations", "jacobians", "implicit_steps", "instants")
_CARRIED = (
    "t",
    "started",
    "h",
    "implicit",
    "doubt",
    "struggle",
    "scan",
    "found",
    "order",
    "wait",
    "patience",
    *COUNTERS,
)


class Snapshot(NamedTuple):
    """A run just before an instant: all that it needs to go on."""

    numbers: dict[str, float]
    x: Any
    memory: Any
    guards: Any
    timers: tuple[Any, ...]
    histories: list[tuple[Any, int]]


class Piece(NamedTuple):
    """What one call of `advance` logged. `final` is how many of the events belong to its last instant."""

    times: Any
    log: Any
    events: Any
    final: int


@cache
def _installed_memory() -> int:
    import psutil

    return int(psutil.virtual_memory().total)


class Runner:
    def __init__(self, diagram: Block, settings: Settings, watch_all: bool = False) -> None:
        if not isinstance(diagram, Block):
            raise PortflowError(f"Only a Diagram or a block can be simulated, not {type(diagram).__name__}.")
        self.diagram, self.settings, self.netlist = diagram, settings, diagram._netlist()
        netlist = self.netlist
        check_inputs(netlist, settings.inputs)
        self.signals = recorded(netlist, settings.record)
        self.sources = tuple(dict.fromkeys(self.signals.values()))
        watched = frozenset(source.port for source in self.sources if netlist.state(source.port))
        self.engine = engine = engine_named(settings.engine)
        self.model = model = model_for(netlist, settings.inputs, engine, None if watch_all else watched)
        self.compilations_before = model.compilations
        layout = model.layout
        self.callbacks = Callbacks(model.sites, netlist)
        self.loop = loop = engine.new_loop()
        self.checkpoint: Snapshot | None = None
        self.stopped, self.watches_all = False, watch_all

        needed = {
            "derivative": layout.n,
            "tick": layout.due,
            "guards": layout.guards,
            "delayed": layout.pasts,
        }
        needed["resets"] = any(event.action for event in layout.events.values())
        for name in (name for name, wanted in needed.items() if wanted):
            setattr(loop, name, engine.bind(model.program(name), self.callbacks))
        if settings.method == "auto" and model.can_leap:
            loop.leap = engine.bind(model.program("leap"), self.callbacks)
            loop.leap_at = model.memory["leap"].start
        loop.record = engine.bind(model.program("record", self.sources), self.callbacks)
        record = model.memory["record", self.sources]
        loop.record_at, loop.width = record.start, len(record)
        loop.m = self.callbacks.memory = model.image(netlist, settings.inputs, self.callbacks)
        loop.cost = (
            100.0 + model.memory.size + CALLBACK_COST * (len(model.sites) + 5 * (engine.name == "python"))
        )
        loop.pending = 1
        self._set_up_states()
        self._set_up_guards()
        self.timers = Timers(loop, layout, netlist, settings.seed)
        self.histories = Histories(loop, layout, netlist)
        self.clock = min(clocks_of(netlist), default=None)

    def _set_up_states(self) -> None:
        loop, layout, settings = self.loop, self.model.layout, self.settings
        method, n = tableau(settings.method), layout.n
        loop.n, loop.limited, loop.limits_at = (
            n,
            not layout.limited.isdisjoint(layout.continuous),
            layout.limits_at,
        )
        loop.rtol, loop.atol = settings.rtol, settings.atol
        loop.adaptive, loop.implicit = settings.method != "rk4", settings.method == "radau"
        loop.automatic = settings.method == "auto" and n <= LARGEST_STIFF
        loop.a, loop.c, loop.e, loop.p = method[:4]
        loop.stages, loop.dense_stages, loop.exponent = (
            method.stages,
            len(method.c),
            -1 / (method.error_order + 1),
        )
        loop.dense_degree, loop.blended = len(method.p) // len(method.c), len(method.e) > method.stages
        loop.x, loop.ahead = loop.m[state.STATES : state.STATES + n].copy(), np.zeros(n)
        loop.k, loop.dense = np.zeros(loop.dense_stages * n), np.zeros(loop.dense_degree * n)

    def _set_up_guards(self) -> None:
        loop, layout = self.loop, self.model.layout
        loop.guard_count = count = len(layout.guards)
        loop.guard = np.zeros(events.GUARD * count)
        if count:
            loop.guard[events.FIRED :: events.GUARD] = -math.inf
            loop.scanning, loop.guards_at, loop.fired_at = (
                layout.scanning,
                layout.guard_values.start,
                layout.fired_at,
            )
            loop.guard_kind, loop.guard_before, loop.samples = (
                layout.guard_kind,
                loop.guard.copy(),
                np.zeros(4 * count),
            )
            loop.scan = 1e-6

    def _set_up_jacobian(self) -> None:
        loop, n = self.loop, self.loop.n
        if n > LARGEST_STIFF:
            raise PortflowError(
                f"The stiff method takes up to {LARGEST_STIFF} states, and this diagram has {n}."
            )
        loop.jacobian = self._late_program("jacobian")
        loop.direction_at, loop.column_at = (
            self.model.memory[name].start for name in ("direction", "column")
        )
        loop.radau, loop.has_jacobian = radau(), 1
        loop.j, loop.real_factors, loop.pair_factors = np.zeros(n * n), np.zeros(n * n), np.zeros(4 * n * n)
        loop.pivots, loop.z, loop.w, loop.work = (
            np.zeros(3 * n),
            np.zeros(3 * n),
            np.zeros(3 * n),
            np.zeros(5 * n),
        )

    def _late_program(self, name: str, sources: tuple[Source, ...] | None = None) -> Any:
        """A program that is first needed during the run. The memory grows for it."""
        compiled, m = self.model.program(name, sources), self.loop.m
        if len(m) < self.model.memory.size:
            grown = self.model.image(self.netlist, self.settings.inputs, self.callbacks)
            grown[: len(m)] = m
            self.loop.m = self.callbacks.memory = grown
        return self.engine.bind(compiled, self.callbacks)

    def shape(self, source: Source) -> Shape:
        values = self.model.shapes.values[source.port]
        return np.shape(source.pick(values)) if source.select else values.shape  # type: ignore[no-any-return]

    def evaluate(self, sources: tuple[Source, ...]) -> list[Array]:
        """Signals at the time and states that are in memory."""
        program = self._late_program("record", sources)
        self.engine.call(program, self.loop.m, self.callbacks)
        start, values = self.model.memory["record", sources].start, []
        for shape in map(self.shape, sources):
            values.append(self.loop.m[start : (start := start + math.prod(shape))].reshape(shape).copy()[()])
        return values

    def save(self) -> Snapshot:
        loop = self.loop
        numbers = {name: getattr(loop, name) for name in _CARRIED}
        memory = loop.m[: self.model.layout.dynamic].copy()
        return Snapshot(
            numbers, loop.x.copy(), memory, loop.guard.copy(), self.timers.save(), self.histories.save()
        )

    def load(self, snapshot: Snapshot) -> None:
        loop = self.loop
        for name, value in snapshot.numbers.items():
            setattr(loop, name, value)
        loop.x[:], loop.m[: len(snapshot.memory)], loop.guard[:] = (
            snapshot.x,
            snapshot.memory,
            snapshot.guards,
        )
        self.timers.load(snapshot.timers)
        self.histories.load(snapshot.histories)

    def plan(self, until: float, times: Any) -> Any:
        """The instants to log up to `until`. Refuses a run that could not end or would not fit."""
        start = float(self.loop.t)
        if self.clock is not None and until / self.clock.dt > MOST_TICKS:
            raise PortflowError(
                f"A clock with dt={self.clock.dt:g} would tick {until / self.clock.dt:.3g} times up to t = {until:g}, "
                f"and the limit is {MOST_TICKS:g}: its log would not fit in memory, and the run would take days."
            )
        times = None if times is None else checked_times(times, start, until)
        rows = default_rows(self.clock, start, until) if times is None else len(times)
        size = 8 * rows * (self.loop.width + 1)
        if size > 1e8 and size > 0.8 * _installed_memory():
            raise PortflowError(
                f"The log would take {size / 1e9:,.1f} GB ({rows:,} rows of {self.loop.width + 1} numbers), and this machine "
                f"has {_installed_memory() / 1e9:.1f} GB of memory. Log fewer signals with record= or fewer instants "
                "with times=, or take the run in pieces with Simulation."
            )
        return default_times(self.clock, start, until) if times is None else times

    def advance(self, until: float, times: Any, progress: bool | None) -> tuple[Piece, BaseException | None]:
        """Run to `until`. Gives what was logged, and the exception that cut it short if there was one."""
        loop, settings = self.loop, self.settings
        fixed = (
            (self.clock.dt if self.clock else until / GRID_INTERVALS)
            if settings.method == "rk4"
            else math.inf
        )
        loop.until, loop.finish, loop.max_step = until, 0, settings.max_step or fixed
        loop.times, loop.rows, loop.row = times, len(times), 0
        loop.log = np.empty((len(times) + 1) * loop.width)
        loop.event_count = loop.event_room = 0
        loop.events = np.zeros(0)
        before_last, error = 0, None
        if not loop.pending and len(times) and times[0] <= loop.t * (1 + state.CLOSE):
            self._log_now()
        with Watch(self.callbacks, loop.t, until, progress) as watch:
            status = state.NEEDS_ROOM
            while status not in (state.FINISHED, state.STOPPED):
                if status == state.NEEDS_ROOM:
                    self._make_room()
                elif status == state.ARRIVED:
                    self.checkpoint, loop.finish, before_last = self.save(), 1, loop.event_count
                elif status == state.NEEDS_JACOBIAN:
                    self._set_up_jacobian()
                elif status == state.RUNNING:
                    watch.show(loop.t)
                else:
                    error = explain(self, status)
                    break
                loop.budget = BUDGET
                status = self.engine.advance(loop, self.callbacks)
                if self.callbacks.interrupted:
                    error = KeyboardInterrupt()
                    break
        self.stopped = status == state.STOPPED
        times = times[: loop.row]
        if self.stopped and not (loop.row and times[-1] >= loop.t * (1 - state.CLOSE)):
            self._log_now()
            times = np.append(times, loop.t)
        log = loop.log[: loop.row * loop.width].reshape(loop.row, loop.width)
        listed = loop.events[: 3 * loop.event_count].reshape(-1, 3).copy()
        return Piece(times, log, listed, len(listed) - before_last), error

    def _log_now(self) -> None:
        loop = self.loop
        self.engine.call(loop.record, loop.m, self.callbacks)
        loop.log[loop.row * loop.width :][: loop.width] = loop.m[loop.record_at :][: loop.width]
        loop.row += 1

    def _make_room(self) -> None:
        loop = self.loop
        loop.starved = 0
        self.timers.refill()
        self.histories.make_room()
        if loop.event_count + events.CASCADE * loop.guard_count > loop.event_room:
            loop.event_room = 2 * (loop.event_count + events.CASCADE * loop.guard_count)
            loop.events = np.concatenate(
                [loop.events[: 3 * loop.event_count], np.empty(3 * (loop.event_room - loop.event_count))]
            )
