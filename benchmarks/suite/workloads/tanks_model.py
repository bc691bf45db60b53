"""The plant and the sampled half of the loop in plain numpy, which the baselines share."""

from math import copysign, sqrt

import numpy as np

AREA, PUMP, GAIN, STD, WINDOW = 0.0154, 1.2e-4, 0.05, 0.005, 30
C13, C32, C20 = (mu * 5e-5 * sqrt(2 * 9.81) for mu in (0.5, 0.5, 0.675))
H0, X0 = np.array([0.4, 0.2, 0.3]), np.array([0.9, 0.55, 0.5])
P0, Q0, R = 10 * np.eye(3), 1e-12 * np.eye(3), STD**2 * np.eye(3)


def draw_noise(until):
    """The sensors' noise at each tick."""
    return STD * np.random.default_rng(0).standard_normal((until + 1, 3))


def flows(h1, h2, h3):
    """q13, q32 and q20. Python's floats are several times quicker here than numpy's arrays."""
    a, b = h1 - h3, h3 - h2
    return C13 * copysign(sqrt(abs(a)), a), C32 * copysign(sqrt(abs(b)), b), C20 * sqrt(abs(h2))


def slope(h, q):
    q13, q32, q20 = flows(*h.tolist())
    return np.array([(q[0] - q13) / AREA, (q[1] + q32 - q20) / AREA, (q13 - q32) / AREA])


def _linear_model():
    """A, B and drift of the filter's prediction A·x + B·q + drift. The series is that of exp(M)."""
    q13, q32, q20 = flows(*H0)
    a, b, c = q13 / (2 * (H0[0] - H0[2])), q32 / (2 * (H0[2] - H0[1])), q20 / (2 * H0[1])
    M = np.zeros((5, 5))
    M[:3] = np.array([[-a, 0, a, 1, 0], [0, -b - c, b, 0, 1], [a, b, -a - b, 0, 0]]) / AREA
    total = term = np.eye(5)
    for n in range(1, 12):
        term = term @ M / n
        total = total + term
    A, B = total[:3, :3].copy(), total[:3, 3:].copy()
    return A, B, H0 - A @ H0 - B @ [q13, q20 - q32]


A, B, DRIFT = _linear_model()


class Controller:
    """The sensors, the filter, the control law and the pumps' limits."""

    def __init__(self, noise):
        self.noise, self.k, self.prior, self.P, self.recent = noise, 0, X0, P0, np.zeros((WINDOW, 3))

    def tick(self, h):
        """The pumps' flows for the levels at this tick."""
        k, recent = self.k, self.recent
        K = np.linalg.solve(self.P + R, self.P)
        dx = recent[k % WINDOW] = K.dot(h + self.noise[k] - self.prior)
        x = self.prior + dx
        q = law(k, *x.tolist())
        Q = recent.T.dot(recent) / WINDOW if k + 1 >= WINDOW else Q0
        self.k, self.prior, self.P = k + 1, A.dot(x) + B.dot(q) + DRIFT, STD**2 * A.dot(K).dot(A.T) + Q
        return q


def law(k, x1, x2, x3):
    """Feedback linearization with a proportional gain, within the pumps' limits."""
    r1, r2 = 0.45 if 250 <= k < 1500 else 0.4, 0.225 if 1000 <= k < 2250 else 0.2
    q13, q32, q20 = flows(x1, x2, x3)
    q1, q2 = q13 + AREA * GAIN * (r1 - x1), q20 - q32 + AREA * GAIN * (r2 - x2)
    return min(max(q1, 0.0), PUMP), min(max(q2, 0.0), PUMP)
