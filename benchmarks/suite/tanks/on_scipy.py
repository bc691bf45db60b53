import numpy as np
from scipy.integrate import solve_ivp

from .model import H0, Controller, draw_noise, slope


def levels(noise, **options):
    controller, log = Controller(noise), [H0]
    for k in range(len(noise) - 1):
        q = controller.tick(log[-1])
        log.append(solve_ivp(lambda t, h, q=q: slope(h, q), (k, k + 1), log[-1], **options).y[:, -1])
    return np.array(log)


def prepare(until):
    # Left to guess its first step, solve_ivp takes two or three for each tick where one will do.
    return lambda: levels(draw_noise(until), method="RK45", rtol=1e-8, atol=1e-10, first_step=1.0)


def reference(noise):
    return levels(noise, method="DOP853", rtol=1e-13, atol=1e-15, first_step=1.0)
