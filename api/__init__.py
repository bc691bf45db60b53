"""Block-diagram simulation for control: plain numpy blocks, run as machine code, exact about time."""

from .blocks._block import Block
from .blocks._design.gains import lqr, place
from .blocks._design.linearize import linearize
from .blocks._design.point import OperatingPoint
from .blocks._design.trim import trim
from .blocks._errors import PortflowError
from .blocks._members import Array, Input, Past, Piecewise, Random, State, Stepping, event, output
from .blocks._symbol import Symbol
from .diagrams import Diagram
from .solver import Result, Simulation, SimulationError, simulate
from .studies import Comparison, Fit, compare, drive, fit, read_table, sweep

__version__ = "0.1.0"

__all__ = [
    "Array",
    "Block",
    "Comparison",
    "Diagram",
    "Fit",
    "Input",
    "OperatingPoint",
    "Past",
    "Piecewise",
    "PortflowError",
    "Random",
    "Result",
    "Simulation",
    "SimulationError",
    "State",
    "Stepping",
    "Symbol",
    "compare",
    "drive",
    "event",
    "fit",
    "linearize",
    "lqr",
    "output",
    "place",
    "read_table",
    "simulate",
    "sweep",
    "trim",
]
