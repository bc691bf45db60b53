from portflow import simulate
from portflow.diagrams.three_tank import adaptive


def prepare(until):
    loop = adaptive(rule="steady")
    return lambda: simulate(loop, until, record=["plant.h"])["plant.h"]


def noise(until):
    """The noise that the timed call draws."""
    return simulate(adaptive(rule="steady"), until, record=["noise"])["noise"]
