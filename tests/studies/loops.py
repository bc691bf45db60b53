"""Small loops with closed forms, for the tests of studies."""

import numpy as np

from portflow import Block, Diagram, Input, State
from portflow.blocks import Gain, Integrator, Noise, Saturation, Step, Sum, TransferFunction


class Lag(Block):
    tau: float = 1.0

    u = Input()
    y = State(0.0, unit="m")

    def derivative(self, y, u):
        return (u - y) / self.tau


def open_loop(ref, plant):
    return Diagram(ref=ref, plant=plant).connect("ref -> plant")


def second_order(zeta, omega=1.0, gain=1.0):
    return TransferFunction([gain * omega**2], [1, 2 * zeta * omega, omega**2])


def overshoot(zeta):
    return 100 * np.exp(-np.pi * zeta / np.sqrt(1 - zeta**2))


def servo(k=1.0, dt=None, limit=100.0, ref=None):
    """A proportional loop around an integrator."""
    return Diagram(
        ref=ref or Step(at=1),
        error=Sum("+-"),
        control=Gain(k, dt=dt),
        drive=Saturation(-limit, limit),
        plant=Integrator(),
    ).connect("ref -> error.a", "error -> control -> drive -> plant -> error.b")


def noisy_servo(k=1.0, std=0.05):
    return (
        servo(k, dt=0.1)
        .remove("error.b")
        .add(noise=Noise(std, dt=0.1), sensor=Sum("++"))
        .connect("plant -> sensor.a", "noise -> sensor.b", "sensor -> error.b")
    )
