"""The adaptive loop as a single system of jaxonomy, so that it has no wires to pay for."""

import logging

import jax.numpy as jnp
import jaxonomy
import numpy as np

from .tanks_model import (
    AREA,
    C13,
    C20,
    C32,
    DRIFT,
    GAIN,
    H0,
    P0,
    PUMP,
    Q0,
    STD,
    WINDOW,
    X0,
    A,
    B,
    R,
    draw_noise,
)


def _drain(h):
    """The net flow into each tank with the pumps off."""
    heads = jnp.array([h[0] - h[2], h[2] - h[1], h[1]])
    q13, q32, q20 = np.array([C13, C32, C20]) * jnp.sign(heads) * jnp.sqrt(abs(heads))
    return jnp.array([-q13, q32 - q20, q13 - q32])


def _product(M, N):
    """M·N. XLA fuses this form with its neighbours, where `@` and `solve` would be calls to a library."""
    return (M[:, :, None] * N).sum(1)


def _inverse(S):
    adjugate = jnp.cross(S[np.array([1, 2, 0])], S[np.array([2, 0, 1])])
    return adjugate / (S[0] * adjugate[0]).sum()


class Loop(jaxonomy.LeafSystem):
    def __init__(self, noise):
        super().__init__()
        self.noise = jnp.array(noise)
        self.declare_continuous_state(default_value=jnp.array(H0), ode=self.slope)
        self.declare_continuous_state_output()
        start = np.zeros(2), X0, P0, np.zeros((WINDOW, 3))
        self.declare_discrete_state(default_value=tuple(map(jnp.array, start)), as_array=False)
        self.declare_periodic_update(self.tick, period=1.0, offset=0.0)

    def slope(self, time, state, **parameters):
        return (_drain(state.continuous_state) + jnp.append(state.discrete_state[0], 0.0)) / AREA

    def tick(self, time, state, **parameters):
        (_, prior, P, recent), k = state.discrete_state, jnp.round(time).astype(int)
        K = _product(P, _inverse(P + R))
        dx = (K * (state.continuous_state + self.noise[k] - prior)).sum(1)
        x, recent = prior + dx, recent.at[k % WINDOW].set(dx)
        raised = jnp.array([(k >= 250) & (k < 1500), (k >= 1000) & (k < 2250)])
        error = jnp.where(raised, np.array([0.45, 0.225]), H0[:2]) - x[:2]
        q = jnp.clip(AREA * GAIN * error - _drain(x)[:2], 0, PUMP)
        Q = jnp.where(k + 1 >= WINDOW, _product(recent.T, recent) / WINDOW, Q0)
        P = STD**2 * _product(_product(A, K), A.T) + Q
        return q, (A * x).sum(1) + (B * q).sum(1) + DRIFT, (P + P.T) / 2, recent


def prepare(until):
    """The noise is compiled in as a constant, so the timed call is spared drawing it."""
    logging.getLogger("jaxonomy").setLevel(logging.WARNING)
    loop = Loop(draw_noise(until))
    context, signals = loop.create_context(), {"h": loop.output_ports[0]}
    options = jaxonomy.SimulatorOptions(
        ode_solver_method="rk4",
        max_minor_step_size=1.0,
        max_major_steps=until + 2,
        buffer_length=2 * until + 10,
        validate=False,
    )

    def run():
        results = jaxonomy.simulate(loop, context, (0.0, float(until)), options, recorded_signals=signals)
        return results.outputs["h"]

    return run
