"""Comparisons, sweeps, fits, reports and measured data."""

from ._compare import compare
from ._comparison import Comparison
from ._drive import drive
from ._fit import fit
from ._fit_result import Fit
from ._read_table import read_table
from ._sweep import sweep

__all__ = ["Comparison", "Fit", "compare", "drive", "fit", "read_table", "sweep"]
