"""Models to and from bdsim, python-control and SciPy, and export to C."""

from ..solver._bdsim import to_bdsim
from ._bdsim import from_bdedit, from_bdsim
from ._c import to_c
from ._linear import from_control, from_scipy

__all__ = ["from_bdedit", "from_bdsim", "from_control", "from_scipy", "to_bdsim", "to_c"]
