"""An explicit Runge-Kutta method, given by its tableau. The last stage is the derivative at the new state."""

from __future__ import annotations

from math import inf, sqrt

from .model import copy, evaluate, tolerance
from .state import STATES, Loop


def stage(s: Loop, index: int, h: float) -> bool:
    n = s.n
    k = s.k
    a = s.a[index * s.dense_stages :]
    for i in range(n):
        total = 0.0
        for j in range(index):
            total += a[j] * k[j * n + i]
        s.m[STATES + i] = s.x[i] + h * total
    return evaluate(s, s.t + s.c[index] * h, k[index * n :])


def explicit_step(s: Loop, h: float) -> float:
    """Try a step. Gives its error in units of the tolerance: infinite if a derivative was not finite."""
    n = s.n
    for index in range(1, s.stages):
        if not stage(s, index, h):
            return inf
    copy(s.ahead, s.m[STATES:], n)
    worst = 0.0
    for i in range(n):
        error = abs(h * weighted(s, 0, i)) / tolerance(s, i)
        if s.blended and error > 0.0:  # DOP853 sharpens its estimate of order 5 with one of order 3.
            error /= sqrt(1.0 + (0.1 * h * weighted(s, 1, i) / tolerance(s, i) / error) ** 2)
        if error > worst:
            worst = error
            s.culprit = i
    return worst


def weighted(s: Loop, row: int, i: int) -> float:
    total = 0.0
    for j in range(s.stages):
        total += s.e[row * s.stages + j] * s.k[j * s.n + i]
    return total


def explicit_interpolant(s: Loop, h: float) -> None:
    n = s.n
    for index in range(s.stages, s.dense_stages):
        stage(s, index, h)
    for power in range(s.dense_degree):
        row = s.dense[power * n :]
        row[:n] = 0.0
        for j in range(s.dense_stages):
            row[:n] += h * s.p[power * s.dense_stages + j] * s.k[j * n : j * n + n]
    s.degree = s.dense_degree


def stiffness(s: Loop) -> float:
    """An estimate of h·|λ| for the fastest mode, from the last two stages, which share their time."""
    n = s.n
    last = s.stages - 1
    slopes = 0.0
    states = 0.0
    for i in range(n):
        apart = 0.0
        for j in range(last):
            apart += (s.a[last * s.dense_stages + j] - s.a[(last - 1) * s.dense_stages + j]) * s.k[j * n + i]
        scale = tolerance(s, i)
        states += (apart / scale) ** 2
        slopes += ((s.k[last * n + i] - s.k[(last - 1) * n + i]) / scale) ** 2
    return sqrt(slopes / states) if states > 0.0 else 0.0
