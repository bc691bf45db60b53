"""Van der Pol's oscillator, y1' = y2, y2' = ((1 − y1²)·y2 − y1)/1e-6. Each form returns the last state.

The baselines are given the exact Jacobian. portflow derives it.
"""

from functools import cache, partial

import numpy as np

from .sampled import compile_quietly, quiet_bdsim
from .workload import Form, Workload

START = np.array([2.0, 0.0])


def slope(y):
    y1, y2 = y.tolist()
    return np.array([y2, ((1 - y1 * y1) * y2 - y1) * 1e6])


def jacobian(y):
    y1, y2 = y.tolist()
    return np.array([[0, 1], [(-2 * y1 * y2 - 1) * 1e6, (1 - y1 * y1) * 1e6]])


def on_portflow(until, **tolerances):
    from portflow import Block, Diagram, State, simulate

    class VanDerPol(Block):
        y1, y2 = State(2.0), State(0.0)

        def derivative(self, y1, y2):
            return y2, ((1 - y1 * y1) * y2 - y1) * 1e6

    def run():
        result = simulate(diagram, until, times=[until], **tolerances)
        return np.array([result["plant.y1"][-1], result["plant.y2"][-1]])

    diagram = Diagram(plant=VanDerPol())
    return run


def on_odeint(until, tolerance=2e-9):
    """LSODA's own compiled loop, which is far quicker than any method of `solve_ivp`."""
    from scipy.integrate import odeint

    options = {"Dfun": lambda y, t: jacobian(y), "rtol": tolerance, "atol": tolerance, "mxstep": 10**7}
    return lambda: odeint(lambda y, t: slope(y), START, [0, until], **options)[-1]


def on_solve_ivp(until):
    from scipy.integrate import solve_ivp

    options = {"jac": lambda t, y: jacobian(y), "rtol": 2e-9, "atol": 2e-9}
    return lambda: solve_ivp(lambda t, y: slope(y), (0, until), START, "LSODA", **options).y[:, -1]


def on_pathsim(until):
    from pathsim import Simulation
    from pathsim.blocks import ODE
    from pathsim.solvers import GEAR52A

    def run():
        simulation.run(until, reset=True)
        return plant.state

    plant = ODE(lambda y, u, t: slope(y), START, lambda y, u, t: jacobian(y))
    tolerances = {"tolerance_lte_abs": 1e-8, "tolerance_lte_rel": 1e-8, "tolerance_fpi": 1e-7}
    simulation = Simulation([plant], [], dt=1e-6, Solver=GEAR52A, log=False, **tolerances)
    return run


def on_bdsim(until):
    import bdsim

    class VanDerPol(bdsim.ContinuousBlock):
        nin, nout = 0, 1

        def output(self, t, u, y):
            return [y]

        def deriv(self, t, u, y):
            return slope(y)

    runtime = quiet_bdsim()
    diagram = runtime.blockdiagram()
    VanDerPol(x0=START, bd=diagram)
    compile_quietly(diagram)
    options = {"jac": lambda t, y: jacobian(y), "rtol": 2e-9, "atol": 2e-9, "max_step": np.inf}
    return lambda: runtime.run(diagram, until, dt=until, solver="LSODA", solver_args=options).x[-1]


@cache
def exact(until):
    return on_odeint(until, 1e-13)()


WORKLOAD = Workload(
    "A stiff problem",
    "Van der Pol's oscillator with ε = 1e-6, from (2, 0) to t = 2. The error is the largest in the last "
    "state, against LSODA at a tolerance of 1e-13, which is itself good to about 1e-11.",
    until=2,
    accuracy=1e-7,
    unit="",
    forms=[
        Form("portflow", "the whole `simulate` call", on_portflow, exact),
        Form("portflow", "with the tolerances eased", partial(on_portflow, rtol=1e-6, atol=1e-6), exact),
        Form("scipy", "`odeint`", on_odeint, exact),
        Form("scipy", "`solve_ivp`, LSODA", on_solve_ivp, exact),
        Form("pathsim", "GEAR52A; one block", on_pathsim, exact),
        Form("bdsim", "LSODA; one block, checks off", on_bdsim, exact),
    ],
)
