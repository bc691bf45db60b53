"""Wiring, nesting, swapping and drawing blocks, and the diagrams of the three-tank paper."""

from . import three_tank
from ._diagram import Diagram

__all__ = ["Diagram", "three_tank"]
