"""examples/motor.py. Each form returns the current and the speed at every tick of the current loop."""

from functools import cache, partial

import numpy as np

from . import sampled
from .c import compiled
from .workload import Form, Workload, example

DT = 1e-4


def slope(x, held):
    (current, speed), (voltage, load) = x.tolist(), held
    return np.array(
        [(voltage - current - 0.05 * speed) / 2e-3, (0.05 * current - 1e-5 * speed - load) / 1e-4]
    )


class PI:
    def __init__(self, kp, ki, limit, dt):
        self.kp, self.ki, self.limit, self.dt, self.integral = kp, ki, limit, dt, 0.0

    def tick(self, error):
        wanted = self.kp * error + self.integral
        u = min(max(wanted, -self.limit), self.limit)
        self.integral += self.dt * self.ki * (error + (u - wanted) / self.kp)
        return u


class Cascade:
    """Both loops and the load. Counting ticks is quicker than a second clock."""

    def __init__(self):
        self.k, self.outer, self.inner = -1, PI(0.3, 10, 5, 10 * DT), PI(4, 2000, 24, DT)

    def tick(self, x):
        current, speed = x.tolist()
        self.k += 1
        if self.k % 10 == 0:
            self.demand = self.outer.tick((200 if self.k >= 100 else 0) - speed)
        return self.inner.tick(self.demand - current), 0.1 if self.k >= 3000 else 0.0


LOOP = sampled.Loop(slope, np.zeros(2), DT, lambda until: Cascade())


def on_portflow(until):
    from portflow import simulate

    diagram, paths = example("motor"), ["motor.current", "motor.speed"]

    def run():
        result = simulate(diagram, until, record=paths)
        return np.array([result[path] for path in paths]).T

    return run


def on_c(until):
    loop, ticks = compiled("motor.c"), round(until / DT) + 1

    def run():
        log = np.empty((ticks, 2))
        loop(ticks, log)
        return log

    return run


@cache
def exact(until):
    return sampled.reference(LOOP, until)


WORKLOAD = Workload(
    "A motor at two rates",
    "`examples/motor.py` for 0.6 s: a current loop at 10 kHz inside a speed loop at 1 kHz. The error is the "
    "largest in the current (A) or the speed (rad/s), against DOP853 at rtol 1e-13.",
    until=0.6,
    accuracy=1e-6,
    unit="",
    forms=[
        Form("portflow", "the whole `simulate` call", on_portflow, exact),
        Form("C", "RK4; written for this one loop", on_c, exact),
        Form("scipy", "a `solve_ivp` loop, RK45", partial(sampled.on_scipy, LOOP), exact),
        Form("pathsim", "RK4; one block, one event", partial(sampled.on_pathsim, LOOP), exact),
        Form("bdsim", "RK45; two blocks, checks off", partial(sampled.on_bdsim, LOOP), exact),
    ],
)
