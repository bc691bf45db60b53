"""The block library."""

from ._dynamics import Hold, Integrator, UnitDelay
from ._maths import Gain, Sum
from ._nonlinear import Saturation
from ._sources import Constant, Noise, Step

__all__ = ["Constant", "Gain", "Hold", "Integrator", "Noise", "Saturation", "Step", "Sum", "UnitDelay"]
