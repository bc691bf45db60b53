import control
import numpy as np
import pytest
from scipy import signal

from portflow import Diagram, PortflowError, linearize, simulate, trim
from portflow import blocks as b
from portflow.interop import from_control, from_scipy

TIMES = np.arange(41) / 10


def step(block, u=1.0):
    return simulate(block, 4, times=TIMES, inputs={"u": u})["y"]


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("form", [control.ss, control.tf])
@pytest.mark.parametrize("size", [(1, 1), (2, 3)])
def test_control_systems_respond_as_in_control(dt, form, size):
    rng, (p, m) = np.random.default_rng(3), size
    A = rng.normal(0, 0.3, (3, 3)) - (dt == 0) * np.eye(3)
    system = control.ss(A, rng.normal(size=(3, m)), rng.normal(size=(p, 3)), rng.normal(size=size), dt)
    u = rng.normal(size=m)
    expected = control.forced_response(system, TIMES, np.outer(u, np.ones(41))).outputs.T
    block = from_control(form(system))
    assert block.dt == (dt or None)
    assert isinstance(block, b.TransferFunction) == (form is control.tf and p == 1)
    np.testing.assert_allclose(step(block, u.squeeze()), expected, atol=1e-6)


@pytest.mark.parametrize("form", ["to_ss", "to_tf", "to_zpk"])
def test_scipy_systems_respond_as_in_scipy(form):
    continuous, sampled = signal.lti([1, 2], [1, 1, 3]), signal.dlti([1, 0.2], [1, -1, 0.5], dt=0.1)
    block = from_scipy(getattr(continuous, form)())
    np.testing.assert_allclose(step(block), continuous.step(T=TIMES)[1], atol=1e-7)
    np.testing.assert_allclose(step(from_scipy(getattr(sampled, form)())), sampled.step(n=41)[1][0][:, 0])


def test_several_outputs_static_gains_and_tiny_gains():
    system = signal.lti([[1, 2], [0, 3]], [1, 1, 3])
    np.testing.assert_allclose(step(from_scipy(system)), system.step(T=TIMES)[1], atol=1e-7)
    assert step(from_control(control.tf(3, 2)))[-1] == 1.5
    assert step(from_control(control.ss([], [], [], [[1, 2]])), [1, 1])[-1] == 3
    assert from_scipy(signal.lti([-1], [-2, -3], 1e-20)).num.tolist() == [1e-20, 1e-20]


def test_names_survive_the_round_trip():
    system = control.ss(-1, [[1, 2]], 1, 0, 0.5, inputs=["q1", "q2"], outputs="level", states="h")
    back = from_control(system).to_control()
    assert (back.input_labels, back.output_labels, back.state_labels, back.dt) == (
        ["q1", "q2"],
        ["level"],
        ["h"],
        0.5,
    )


@pytest.mark.filterwarnings("ignore:Badly conditioned")  # SciPy says so of every strictly proper system.
def test_bode_data_and_margins_of_a_linearized_loop():
    """L(s) = 4/(s + 1)³ has its phase crossover at √3 with a gain margin of 2."""
    opened = Diagram(
        gain=b.Function(lambda e: np.tanh(4 * e)), plant=from_control(control.tf(1, [1, 3, 3, 1]))
    ).connect("in.e -> gain -> plant -> out.y")
    model, w = linearize(opened, trim(opened, e=0.0)), np.logspace(-1, 1, 9)
    expected, crossover = 4 / (1j * w + 1) ** 3, np.sqrt(4 ** (2 / 3) - 1)
    margins = [2, 180 - 3 * np.degrees(np.arctan(crossover)), np.sqrt(3), crossover]
    np.testing.assert_allclose(control.margin(model.to_control()), margins, rtol=1e-9)
    np.testing.assert_allclose(model.to_control()(1j * w), expected, rtol=1e-10)
    np.testing.assert_allclose(model.to_scipy().bode(w)[1], 20 * np.log10(abs(expected)), atol=1e-9)
    assert (model.to_control().input_labels, model.to_control().output_labels) == (["e"], ["y"])


def test_the_three_tanks_keep_their_names_and_sample_as_in_control():
    plant = b.ThreeTank()
    model = linearize(plant, trim(plant, h=[0.4, 0.2, 0.3]))
    assert model.to_control().input_labels == ["q[0]", "q[1]"]
    theirs = control.c2d(model.to_control(), 10.0)
    np.testing.assert_allclose(model.discretize(10.0).to_control().B, theirs.B, rtol=1e-10)
    assert from_scipy(model.discretize(10.0).to_scipy()).dt == 10


def test_a_missing_period_can_be_given():
    assert from_control(control.tf(1, [1, 0], True), dt=0.2).dt == 0.2
    assert from_scipy(signal.dlti(1, [1, 0]), dt=0.2).dt == 0.2


@pytest.mark.parametrize(
    ("convert", "message"),
    [
        (lambda: from_control(control.tf(1, [1, 0], True)), "dt="),
        (lambda: from_scipy(signal.dlti(1, [1, 0])), "dt="),
        (lambda: from_control(control.tf(1, [1, 0]), dt=0.1), "is continuous.*discretize"),
        (lambda: from_control(control.tf(1, [1, 0], 0.2), dt=0.1), "has dt=0.2"),
        (lambda: from_control(control.tf([1, 0], 1)), "degree"),
        (lambda: from_control(control.nlsys(lambda t, x, u, p: -x)), "not NonlinearIOSystem"),
        (lambda: from_control(signal.lti(1, [1, 1])), "from_scipy"),
        (lambda: from_scipy(([1], [1, 1])), "not tuple"),
        (lambda: from_scipy(signal.lti([], [1j], 1)), "complex"),
    ],
)
def test_refusals(convert, message):
    with pytest.raises(PortflowError, match=message):
        convert()
