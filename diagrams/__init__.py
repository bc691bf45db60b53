"""Wiring, nesting, swapping and drawing blocks."""

from ._diagram import Diagram

__all__ = ["Diagram"]
