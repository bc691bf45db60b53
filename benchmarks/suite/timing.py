"""Times calls side by side, in this process or in new ones."""

import gc
import json
import os
import subprocess
import sys
from pathlib import Path
from statistics import median
from time import perf_counter

BURST = 0.05
"""A quick call is repeated for this many seconds in each round."""


def timed(call):
    start = perf_counter()
    call()
    return perf_counter() - start


def side_by_side(calls, rounds):
    """The seconds that each of the named calls takes.

    The calls take turns, so that a slow spell of the machine falls on all. A turn gives the median of a
    burst of calls, and a call's time is that of its best turn, since other work can only add to a time.
    """
    turns = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            gc.collect()
            times = [timed(call)]
            while sum(times) < BURST:
                times.append(timed(call))
            turns[name].append(median(times))
    return {name: min(times) for name, times in turns.items()}


def in_new_process(code, **environment):
    """The seconds from starting Python until `code` has printed a line of JSON, and that line's value."""
    start = perf_counter()
    with subprocess.Popen(
        [sys.executable, "-u", "-c", code],
        cwd=Path(__file__).parents[1],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
    ) as process:
        line = process.stdout.readline()
        seconds = perf_counter() - start
        process.communicate()
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, code)
    return seconds, json.loads(line)
