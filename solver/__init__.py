"""Scheduling, compiling and integrating diagrams."""

from ._failures import SimulationError
from ._result import Event, Result, Statistics
from ._simulation import Simulation, simulate

__all__ = ["Event", "Result", "Simulation", "SimulationError", "Statistics", "simulate"]
