"""A room whose heater comes on below 19 °C and goes off above 21 °C."""

import numpy as np

from portflow import Block, Diagram, Input, State, simulate
from portflow.blocks import Constant, Relay, Sum


class Room(Block):
    capacity: float = 1.8e5  # J/K
    loss: float = 100.0  # W/K
    outside: float = 5.0  # °C

    heat = Input(unit="W")
    temperature = State(15.0, unit="°C")

    def derivative(self, temperature, heat):
        return (heat - self.loss * (temperature - self.outside)) / self.capacity


diagram = Diagram(
    wanted=Constant(20),
    error=Sum("+-"),
    heater=Relay(low=-1, high=1, on=2500),
    room=Room(),
).connect(
    "wanted -> error.a",
    "error -> heater -> room -> error.b",
)

if __name__ == "__main__":
    run = simulate(diagram, 4 * 3600)
    warming, off, on = np.diff([event.time for event in run.events[:4]])
    print(f"After {warming:.1f} s of warming up, the heater is on for {on:.1f} s and off for {off:.1f} s.")
