"""The block library."""

from ._delays import Delay
from ._design.feedback_linearization import FeedbackLinearization
from ._design.state_feedback import StateFeedback
from ._dynamics import Hold, Integrator, UnitDelay
from ._filters import AdaptiveKalmanFilter, ExtendedKalmanFilter, KalmanFilter, UnscentedKalmanFilter
from ._function import ODE, Function
from ._linear import StateSpace, TransferFunction
from ._maths import Gain, Sum
from ._noise import PRBS, ColouredNoise, Noise
from ._nonlinear import Saturation
from ._pid import PID
from ._recorded import Recorded, Schedule
from ._routing import Demux, Mux, Switch
from ._sources import Chirp, Constant, Pulse, Ramp, Sine, Step
from ._three_tank import ThreeTank

__all__ = [
    "ODE",
    "PID",
    "PRBS",
    "AdaptiveKalmanFilter",
    "Chirp",
    "ColouredNoise",
    "Constant",
    "Delay",
    "Demux",
    "ExtendedKalmanFilter",
    "FeedbackLinearization",
    "Function",
    "Gain",
    "Hold",
    "Integrator",
    "KalmanFilter",
    "Mux",
    "Noise",
    "Pulse",
    "Ramp",
    "Recorded",
    "Saturation",
    "Schedule",
    "Sine",
    "StateFeedback",
    "StateSpace",
    "Step",
    "Sum",
    "Switch",
    "ThreeTank",
    "TransferFunction",
    "UnitDelay",
    "UnscentedKalmanFilter",
]
