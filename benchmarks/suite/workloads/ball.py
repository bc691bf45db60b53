"""examples/bouncing_ball.py. Each form returns the times of the impacts.

SciPy and PathSim end their run when the ball lies still.
"""

import numpy as np

from .sampled import compile_quietly, quiet_bdsim
from .workload import Form, Workload, example

GRAVITY, RESTITUTION, SLOWEST = 9.81, 0.7, 0.1
DROPPED = np.array([1.0, 0.0])
SHORT = 0.02
"""The first step, which is shorter than the shortest flight."""


def slope(x):
    return np.array([x[1], -GRAVITY])


def on_portflow(until):
    from portflow import simulate

    diagram = example("bouncing_ball")
    return lambda: np.array([event.time for event in simulate(diagram, until).events])


def on_scipy(until):
    from scipy.integrate import solve_ivp

    def ground(t, x):
        return x[0]

    def run():
        t, x, impacts = 0.0, DROPPED, []
        while not impacts or x[1] >= SLOWEST:
            flight = solve_ivp(lambda t, x: slope(x), (t, until), x, "RK23", events=ground, first_step=SHORT)
            if not flight.t_events[0].size:
                break
            t, x = flight.t[-1], np.array([0.0, -RESTITUTION * flight.y[1, -1]])
            impacts.append(t)
        return np.array(impacts)

    ground.terminal, ground.direction = True, -1
    return run


def on_pathsim(until):
    from pathsim import Simulation
    from pathsim.blocks import ODE
    from pathsim.events import ZeroCrossingDown
    from pathsim.solvers import RKF21

    def bounce(t):
        ball.state = np.array([0.0, -RESTITUTION * ball.state[1]])
        if ball.state[1] < SLOWEST:
            simulation.stop()

    def run():
        simulation.run(until, reset=True)
        return np.array(list(impact))

    ball = ODE(lambda x, u, t: slope(x), DROPPED)
    impact = ZeroCrossingDown(lambda t: ball.state[0], bounce, tolerance=1e-9)
    # A second-order method is exact for a parabola, so its error control is as good as turned off.
    simulation = Simulation([ball], [], [impact], dt=SHORT, Solver=RKF21, log=False, tolerance_lte_abs=1e3)
    return run


def on_bdsim(until):
    import bdsim
    from bdsim.crossing import CrossingMixin

    class Ball(CrossingMixin, bdsim.ContinuousBlock):
        nin, nout = 0, 1

        def start(self, simstate):
            self.impacts, self.flying = [], True
            self.declare_crossing(simstate, lambda x, u, at_start: x[0] if self.flying else 1.0, -1, "ground")

        def output(self, t, u, x):
            return [x]

        def deriv(self, t, u, x):
            return slope(x) if self.flying else np.zeros(2)

        def crossing_event(self, tag, t, y, state_map, simstate):
            self.impacts.append(t)
            rebound = -RESTITUTION * state_map[self][1]
            self.flying = rebound >= SLOWEST
            state_map[self] = np.array([0.0, rebound * self.flying])

    def run():
        runtime.run(diagram, until, solver="RK23", solver_args={"max_step": np.inf, "first_step": SHORT})
        return np.array(ball.impacts)

    runtime = quiet_bdsim()
    diagram = runtime.blockdiagram()
    ball = Ball(x0=DROPPED, bd=diagram)
    compile_quietly(diagram)
    return run


def exact(until):
    speed = np.sqrt(2 * GRAVITY)
    rebounds = speed * RESTITUTION ** np.arange(1, 100)
    impacts = np.cumsum([speed, *2 * rebounds[rebounds >= SLOWEST]]) / GRAVITY
    return impacts[impacts <= until]


WORKLOAD = Workload(
    "A bouncing ball",
    "`examples/bouncing_ball.py` for 3 s, in which the ball bounces 11 times and comes to rest. The error is "
    "the largest in the time of an impact, against the closed form.",
    until=3,
    accuracy=1e-7,
    unit="s",
    forms=[
        Form("portflow", "the whole `simulate` call", on_portflow, exact),
        Form("scipy", "`solve_ivp` with an event, RK23", on_scipy, exact),
        Form("pathsim", "RKF21; one block, one event", on_pathsim, exact),
        Form("bdsim", "RK23; one block, checks off", on_bdsim, exact),
    ],
)
