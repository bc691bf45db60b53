"""What a workload is."""

import runpy
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from shutil import which
from typing import NamedTuple

import numpy as np


class Form(NamedTuple):
    """A problem as written for one tool."""

    tool: str
    """The package to import, or "C"."""
    how: str
    prepare: Callable
    """Takes the end time, does what a user does once, and returns the call that is timed."""
    exact: Callable
    """Takes the end time, and gives what that call should return."""
    speedup: float | None = None
    """The least that its time should be, over ours."""

    @property
    def installed(self):
        return bool(which("cc") if self.tool == "C" else find_spec(self.tool))

    def error(self, result, until):
        exact = self.exact(until)
        return float(np.max(abs(result - exact))) if np.shape(result) == np.shape(exact) else np.inf


class Workload(NamedTuple):
    title: str
    description: str
    until: float
    accuracy: float
    """The largest error that a form may have."""
    unit: str
    forms: list[Form]
    """The first is ours, with which the others are compared."""


def example(name):
    """The diagram of a script in examples/."""
    return runpy.run_path(str(Path(__file__).parents[3] / "examples" / f"{name}.py"))["diagram"]
