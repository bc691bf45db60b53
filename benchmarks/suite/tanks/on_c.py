from pathlib import Path

import numpy as np

from ..c import compiled
from .model import DRIFT, A, B, draw_noise


def prepare(until, noise=None):
    """With `noise` given, the timed call does not draw it."""
    loop = compiled(Path(__file__).with_name("loop.c"))

    def run():
        levels = np.empty((until + 1, 3))
        loop(until + 1, A, B, DRIFT, draw_noise(until) if noise is None else noise, levels)
        return levels

    return run
