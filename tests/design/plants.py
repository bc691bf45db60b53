"""Plants with known answers."""

import numpy as np

from portflow import Block, Input, State, output

AREA, PIPE, ROOT_2G = 0.0154, 5e-5, np.sqrt(2 * 9.81)
LEVELS = np.array([0.4, 0.2, 0.3])


def flows(h):
    """q13, q32 and q20, by Torricelli's law."""
    heads = np.array([h[0] - h[2], h[2] - h[1], h[1]])
    return np.array([0.5, 0.5, 0.675]) * PIPE * ROOT_2G * np.sign(heads) * np.sqrt(abs(heads))


def tank_slopes(h, q):
    q13, q32, q20 = flows(h)
    return np.array([q[0] - q13, q[1] + q32 - q20, q13 - q32]) / AREA


class Tank(Block):
    area: float = 0.0154
    drain: float = 1.5e-4

    q = Input(unit="m³/s")
    h = State(0.1, unit="m")

    def derivative(self, h, q):
        return (q - self.drain * np.sqrt(h)) / self.area

    @output
    def volume(self, h):
        return self.area * h


class Pendulum(Block):
    gravity: float = 9.0
    friction: float = 0.5

    torque = Input()
    load = Input(default=0.0)
    angle = State(0.0)
    rate = State(0.0)

    def derivative(self, angle, rate, torque, load):
        return rate, torque - load - self.gravity * np.sin(angle) - self.friction * rate

    @output
    def height(self, angle):
        return 1 - np.cos(angle)


class Opaque(Block):
    """dx/dt = (x2, u − Γ(x1)), which cannot be traced."""

    u = Input()
    x = State((2.0, 0.0))

    def derivative(self, x, u):
        from scipy.special import gamma

        return x[1], u - gamma(float(x[0]))


def plant(slopes, start, inputs=()):
    """A block with dx/dt = slopes(x, u)."""

    class Plant(Block):
        u = Input(inputs)
        x = State(start)

        def derivative(self, x, u):
            return slopes(x, u)

    return Plant()
