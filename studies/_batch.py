"""The one path by which `compare`, `sweep` and `fit` make many runs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from ..blocks._block import Block


class Variant(NamedTuple):
    """One run: a diagram, changes to its parameters by path, and a seed."""

    diagram: Block
    changes: Mapping[str, Any] | None = None
    seed: int = 0


class Outcome(NamedTuple):
    """The value of a run, or the error that it ended with."""

    value: Any = None
    error: Exception | None = None


Reducer = Callable[[Block, int], Any]
"""Simulates a diagram with a seed, and gives what is to be kept of the run."""


def run_batch(
    variants: Sequence[Variant],
    reducer: Reducer,
    *,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> list[Outcome]:
    """The outcome of each variant, in order."""
    outcomes = []
    for diagram, changes, seed in variants:
        try:
            outcomes.append(Outcome(reducer(diagram.replace(changes) if changes else diagram, seed)))
        except Exception as error:
            outcomes.append(Outcome(error=error))
    return outcomes
