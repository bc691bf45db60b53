"""A continuous plant under a sampled controller, on SciPy, PathSim and bdsim.

Every block and wire costs these tools time at each stage of each step. So all that is sampled is merged
into one plain Python object, which makes them several times faster than a diagram like ours would be.
"""

from collections.abc import Callable
from contextlib import redirect_stdout
from typing import NamedTuple

import numpy as np


class Loop(NamedTuple):
    slope: Callable
    """dx/dt, from the array x and the held inputs."""
    x0: np.ndarray
    dt: float
    controller: Callable
    """Takes the end time, and gives a new object whose `tick(x)` returns the inputs to hold."""


def on_scipy(loop, until, method="RK45", **tolerances):
    from scipy.integrate import solve_ivp

    def slope(t, x):
        return loop.slope(x, held)

    def run():
        nonlocal held
        controller, log, span = loop.controller(until), [loop.x0], (0, loop.dt)
        for _ in range(round(until / loop.dt)):
            held = controller.tick(log[-1])
            # Left to guess its first step, solve_ivp takes two or three where one will do.
            log.append(solve_ivp(slope, span, log[-1], method, first_step=loop.dt, **tolerances).y[:, -1])
        return np.array(log)

    held = None
    return run


def reference(loop, until):
    return on_scipy(loop, until, "DOP853", rtol=1e-13, atol=1e-15)()


def on_pathsim(loop, until):
    """An event that reads the plant's state is quicker than a Wrapper and a Scope wired to the plant."""
    from pathsim import Simulation
    from pathsim.blocks import ODE
    from pathsim.events import Schedule
    from pathsim.solvers import RK4

    def tick(t):
        nonlocal held
        log.append(plant.state)
        held = controller.tick(plant.state)

    def run():
        nonlocal controller, log
        controller, log = loop.controller(until), []
        simulation.run(until, reset=True, adaptive=False)
        return np.array(log)

    controller = log = held = None
    plant = ODE(lambda x, u, t: loop.slope(x, held), loop.x0)
    clock = Schedule(t_period=loop.dt, func_act=tick)
    simulation = Simulation([plant], [], [clock], dt=loop.dt, Solver=RK4, log=False)
    return run


def quiet_bdsim():
    """bdsim with no graphics, no printing and none of its checks on signals."""
    import bdsim

    off = dict.fromkeys(["load", "sysargs", "banner", "graphics", "progress", "hold", "check"], False)
    return bdsim.BDSim(quiet=True, **off)


def compile_quietly(diagram):
    """Even when quiet, bdsim prints a line about each output that is not wired."""
    with redirect_stdout(None):
        diagram.compile(verbose=False)


def on_bdsim(loop, until):
    """Time counts in ticks. In seconds, rounding would make some ticks shorter than the first step."""
    import bdsim

    class Plant(bdsim.ContinuousBlock):
        nin = nout = 1

        def output(self, t, u, x):
            return [x]

        def deriv(self, t, u, x):
            return loop.slope(x, u[0]) * loop.dt

    class Sampled(bdsim.SampledBlock):
        nin = nout = 1

        def output(self, t, u, x):
            return [x]

        def next(self, t, u, x):
            return np.array(controller.tick(u[0]))

    def run():
        nonlocal controller
        controller = loop.controller(until)
        sampled.x0 = controller.tick(loop.x0)  # bdsim's clocks do not tick at t = 0.
        return runtime.run(diagram, round(until / loop.dt), solver="RK45", solver_args=steps).x

    steps = {"first_step": 1.0, "max_step": np.inf}
    runtime, controller = quiet_bdsim(), loop.controller(until)
    diagram = runtime.blockdiagram()
    plant = Plant(x0=loop.x0, bd=diagram)
    sampled = Sampled(diagram.clock(1.0), x0=controller.tick(loop.x0), bd=diagram)
    diagram.connect(plant, sampled)
    diagram.connect(sampled, plant)
    compile_quietly(diagram)
    return run
