"""The block library."""

from ._dynamics import Hold, Integrator, UnitDelay
from ._maths import Gain, Sum
from ._nonlinear import Saturation
from ._sources import Constant, Noise, Step
from ._three_tank import ThreeTank

__all__ = [
    "Constant",
    "Gain",
    "Hold",
    "Integrator",
    "Noise",
    "Saturation",
    "Step",
    "Sum",
    "ThreeTank",
    "UnitDelay",
]
