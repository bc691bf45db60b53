"""How much faster a bdsim model runs after `from_bdsim`.

Both sides solve the same model with Dormand and Prince's 5(4) pair at the same tolerances, and log the plant
at the same times. bdsim runs with its checks, graphics and step limit off. Times are processor seconds, the
least of three. The first run of portflow includes the conversion, and tracing and compiling the model.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import bdsim
import numpy as np

from portflow import blocks, simulate
from portflow.interop import from_bdsim

UNTIL, GRID, RTOL, ATOL = 50.0, 0.05, 1e-8, 1e-10


def continuous_loop(bd: Any) -> Any:
    plant = bd.LTI_SISO(1, [1, 2, 1], name="plant")
    control = bd.PID(P=3, I=1, D=0.2, D_pole=20, inputs=[plant, bd.WAVEFORM("sine", freq=0.2)])
    bd.connect(control, plant)
    return plant


def sampled_loop(bd: Any) -> Any:
    clock, plant = bd.clock(GRID), bd.LTI_SISO(1, [1, 2, 1], name="plant")
    error = bd.WAVEFORM("sine", freq=0.2) - plant
    control = 3 * error + bd.INTEGRATOR_S(clock, inputs=[error])
    bd.connect(bd.ZOH(clock, inputs=[control]), plant)
    return plant


def van_der_pol(bd: Any) -> Any:
    speed = bd.INTEGRATOR(0.0)
    plant = bd.INTEGRATOR(2.0, name="plant", inputs=[speed])
    bd.connect(bd.FUNCTION(lambda x, v: 2 * (1 - x * x) * v - x, nin=2, inputs=[plant, speed]), speed)
    return plant


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def measure(build: Callable[[Any], Any]) -> str:
    off = ("sysargs", "banner", "toolboxes", "graphics", "animation", "progress", "hold", "check")
    sim = bdsim.BDSim(**dict.fromkeys(off, False), quiet=True)
    bd = sim.blockdiagram()
    plant = build(bd)
    bd.compile()
    options = {"rtol": RTOL, "atol": ATOL, "max_step": np.inf}
    theirs, out = timed(lambda: sim.run(bd, UNTIL, dt=GRID, watch=[plant], solver_args=options))

    def run(diagram: Any) -> Any:
        return simulate(diagram, UNTIL, times=out.t, record="plant", rtol=RTOL, atol=ATOL, method="dopri5")

    first, result = timed(lambda: run(from_bdsim(bd)), repeats=1)
    again, _ = timed(lambda: run(result.diagram))
    return (
        f"| {build.__name__.replace('_', ' ')} | {theirs:.2f} s | {first:.2f} s | {1e3 * again:.2f} ms "
        f"| {theirs / again:,.0f}× | {abs(result['plant'] - out.y[:, 0]).max():.0e} |"
    )


def main() -> None:
    simulate(blocks.ODE(lambda x: -x), 1)  # Loads the stepping loop, as importing bdsim loads SciPy.
    from_bdsim(bdsim.BDSim(sysargs=False, toolboxes=False, quiet=True).blockdiagram())
    print("| Model | bdsim | First run | Later runs | Speed-up | Largest difference |")
    print("| --- | --- | --- | --- | --- | --- |")
    for build in (continuous_loop, sampled_loop, van_der_pol):
        print(measure(build))


if __name__ == "__main__":
    main()
