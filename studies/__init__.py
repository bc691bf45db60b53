"""Comparisons, sweeps, fits, reports and measured data."""

from ._drive import drive
from ._fit import fit
from ._fit_result import Fit
from ._read_table import read_table

__all__ = ["Fit", "drive", "fit", "read_table"]
