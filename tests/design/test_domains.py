"""Plants that are not defined at zero input."""

import math

import numpy as np
import pytest
from scipy.special import j0

from portflow import Block, Diagram, Input, PortflowError, State, linearize, simulate, trim
from portflow.blocks import Constant, ExtendedKalmanFilter, UnscentedKalmanFilter


def lag(f, port=Input(), start=0.0):  # noqa: B008
    class Lag(Block):
        u = port
        x = State(start)

        def derivative(self, x, u):
            return f(u) - x

    return Lag()


CURVES = {  # each with its slope at 2
    "math.log": (lambda u: math.log(u), 0.5),
    "np.log": (lambda u: np.log(u), 0.5),
    "valve": (lambda u: math.sqrt(u - 1), 0.5),
    "reciprocal": (lambda u: 1 / u, -0.25),
    "untraceable": (lambda u: math.log(u) * float(j0(0 * u)), 0.5),
}


@pytest.mark.parametrize(("f", "slope"), CURVES.values(), ids=CURVES)
def test_trim_and_linearize(f, slope):
    plant = lag(f)
    op = trim(plant, u=2)
    assert op.x == pytest.approx([f(2)]) and op["u"] == 2
    assert trim(plant, x=f(2)).u == pytest.approx([2])
    assert trim(plant, x=f(2), guess={"u": 3}).u == pytest.approx([2])
    for model in linearize(plant, op), linearize(plant, {"u": 2}), linearize(plant, u=2):
        assert model.B.item() == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("kind", [ExtendedKalmanFilter, UnscentedKalmanFilter])
@pytest.mark.parametrize("name", CURVES)
def test_filters(kind, name):
    f = CURVES[name][0]
    run = simulate(kind(lag(f), dt=0.1, Q=0, R=1, P0=0), 1, inputs={"u": 2, "y": np.nan})
    assert run["x"][-1] == pytest.approx(f(2) * (1 - math.exp(-1)))


def narrow(u):
    return math.sqrt(1 - (u - 7000) ** 2)


@pytest.mark.parametrize(
    ("plant", "path"),
    [
        (lag(narrow), "u"),
        (lag(narrow, Input(default=0.0)), "u"),
        (lag(lambda u: narrow(u[1]), Input(2)), "u[1]"),
        (Diagram(source=Constant(0), lag=lag(narrow)).connect("source -> lag"), "source"),
    ],
)
def test_given_values_reach_a_range_that_no_trial_finds(plant, path):
    assert trim(plant, {path: 7000.6}).x == pytest.approx([0.8])
    assert linearize(plant, {path: 7000.6}, inputs=path).B.item() == pytest.approx(-0.75)


def test_so_do_a_guess_and_a_state():
    class Logarithm(Block):
        u = Input()
        x = State(0.0)

        def derivative(self, x, u):
            return u - math.log(x)

    assert trim(lag(narrow), x=0.8, guess={"u": 7000.5}).u == pytest.approx([7000.6])
    assert trim(Logarithm(), u=1, guess={"x": 2}).x == pytest.approx([math.e])
    assert linearize(Logarithm(), x=2).A.item() == -0.5


def test_inputs_that_must_differ_or_be_large():
    assert trim(lag(lambda u: math.log(u[0] - u[1]), Input(2)), x=0).u @ [1, -1] == pytest.approx(1)
    op = trim(lag(lambda u: 7.2e10 * math.exp(-8750 / u)), x=1)
    assert op.u == pytest.approx([8750 / math.log(7.2e10)])


def test_a_point_outside_the_domain_is_refused():
    plant = lag(lambda u: math.log(u))
    with pytest.raises(PortflowError, match="not defined at this point: the change of x"):
        linearize(plant, u=-1)
    with pytest.raises(PortflowError, match="not defined there"):
        trim(plant, u=-1)
