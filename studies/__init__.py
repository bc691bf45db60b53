"""Comparisons, sweeps, fits, reports and measured data."""
