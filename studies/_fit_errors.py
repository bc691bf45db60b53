"""How far a fit can be trusted: its covariance, and plain words on what limits it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..blocks._errors import listing
from ..blocks._members import Array
from ._fit_unknowns import Unknowns


def covariance(slopes: Array, labels: Sequence[str], accuracy: float) -> tuple[Array, list[str]]:
    """(JᵀJ)⁻¹, and notes. What the data leave open, to the `accuracy` of J, has an infinite variance."""
    names = np.array([f"'{label}'" for label in labels])
    norms = np.linalg.norm(slopes, axis=0)
    idle = norms == 0
    norms[idle] = 1.0
    _, strengths, directions = np.linalg.svd(slopes / norms, full_matrices=False)
    seen = strengths > accuracy * strengths[0]
    unsettled = np.linalg.norm(directions[~seen], axis=0) > 0.01
    root = directions[seen] / strengths[seen, None] / norms
    matrix = root.T @ root
    matrix[unsettled, :] = matrix[:, unsettled] = math.nan
    matrix[unsettled, unsettled] = math.inf
    notes = []
    if idle.any():
        notes.append(f"The outputs do not depend on {listing(names[idle])}, so the data cannot settle that.")
    if (unsettled & ~idle).any():
        notes.append(
            f"{listing(names[unsettled & ~idle])} cannot be told apart: other values fit just as well. "
            "Leave one out, or measure more."
        )
    errors = np.sqrt(np.diag(matrix))
    alike = np.triu(abs(matrix) > 0.999 * np.outer(errors, errors), 1)
    if alike.any():
        pairs = listing((f"{names[i]} and {names[j]}" for i, j in np.argwhere(alike)), most=4)
        notes.append(f"These can hardly be told apart (correlation above 0.999): {pairs}.")
    return matrix, notes


def bound_notes(x: Array, unknowns: Unknowns, steps: Array) -> list[str]:
    return [
        f"'{label}' ended at its {side} bound, {limit:g}, so its standard error is only a guide."
        for side, limits in (("lower", unknowns.low), ("upper", unknowns.high))
        for label, value, limit, step in zip(unknowns.labels, x, limits, steps)
        if abs(value - limit) < step / 10
    ]


def residual_notes(columns: Sequence[str], measured: Array, simulated: Array, floor: float) -> list[str]:
    """Standard errors hold for white residuals. Those below `floor` of the signal are the solver's own."""
    coloured = []
    for name, readings, residuals in zip(columns, measured.T, (measured - simulated).T):
        residuals = residuals[~np.isnan(readings)]
        if np.std(residuals) > floor * np.nanstd(readings):
            correlation = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
            if correlation > max(0.3, 3 / math.sqrt(len(residuals))):
                coloured.append(f"'{name}' ({correlation:.2f})")
    if not coloured:
        return []
    return [
        f"The residuals are correlated from one reading to the next in {listing(coloured)}: the model misses "
        "something, or the noise is not white. The true errors are larger than those stated."
    ]
