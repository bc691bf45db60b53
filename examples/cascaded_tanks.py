"""Fits a physical model to the measured cascaded tanks benchmark, and tests it on the second record.

    python examples/cascaded_tanks.py FILE [--plot fit.png] [--draw rig.svg] [--cross-validate]

FILE has the columns uEst, yEst, uVal and yVal (volts), and the period Ts in its first row. The data are
by M. Schoukens, P. Mattsson, T. Wigren and J.P. Noël, "Cascaded Tanks Benchmark Combining Soft and Hard
Nonlinearities", DOI 10.4121/12960104.v1, under CC BY-SA 4.0.

A pump fills the upper tank, which drains into the lower one. Both can overflow, and part of the upper
tank's overflow lands in the lower one. Only the lower level is measured. Levels are fractions of a full
tank, and flows are in upper tanks per second.
"""

import argparse
import sys

import numpy as np

from portflow import Block, Diagram, Input, PortflowError, State, drive, fit, output, read_table, simulate
from portflow.blocks import Gain, Sum

SETTLING = 50  # The test samples that may be used to set the initial levels.


class Pump(Block):
    """No flow up to a threshold voltage, and a proportional one above it."""

    gain: float = 0.005
    threshold: float = 0.5

    volts = Input(unit="V")

    @output
    def flow(self, volts):
        return self.gain * np.maximum(volts - self.threshold, 0)


class Tank(Block):
    """Torricelli's law. Once the tank is full, what the drain cannot take goes over the rim."""

    area: float = 1.0
    drain: float = 0.015

    inflow = Input()
    level = State(0.5, limits=(0, 1))

    def derivative(self, level, inflow):
        return (inflow - self.outflow(level)) / self.area

    @output
    def outflow(self, level):
        return self.drain * np.sqrt(np.maximum(level, 0))

    @output
    def overflow(self, level, inflow):
        return np.where(level >= 1, np.maximum(inflow - self.drain, 0), 0)


class Sensor(Block):
    """An uncalibrated gauge: 10 V at the rim, a parabola below it, and a smooth step at one level."""

    slope: float = 10.0
    bend: float = 0.0
    step: float = 0.0
    step_at: float = 0.6

    level = Input()

    @output(unit="V")
    def volts(self, level):
        depth = 1 - level
        below_step = (1 - np.tanh((level - self.step_at) / 0.03)) / 2
        return 10 - depth * (self.slope + depth * self.bend) - self.step * below_step


RIG = Diagram(
    pump=Pump(), upper=Tank(), spill=Gain(0.5), feed=Sum("++"), lower=Tank(), sensor=Sensor()
).connect(
    "in.u -> pump -> upper",
    "upper.outflow -> feed.a",
    "upper.overflow -> spill -> feed.b",
    "feed -> lower",
    "lower.level -> sensor -> out.y",
)
LEVELS = {"upper.level": (0, 1), "lower.level": (0, 1)}
TANKS = LEVELS | {
    "pump.gain": (0, None),
    "pump.threshold": (None, None),
    "upper.drain": (0, None),
    "spill.k": (0, 1),
    "lower.area": (0.1, 10),
    "lower.drain": (0, None),
    "sensor.slope": (0, None),
}
CURVED = TANKS | {"sensor.bend": (None, None)}
STRUCTURES = {
    "straight sensor": TANKS,
    "curved sensor": CURVED,
    "with a step": CURVED | {"sensor.step": (0, None), "sensor.step_at": (0.3, 0.9)},
}


def fit_record(rig, record, bounds):
    """Fit what `bounds` names to a record with the columns u and y."""
    return fit(rig, record, list(bounds), {"sensor": "y"}, {"u": "u"}, bounds=bounds)


def rms(errors):
    return float(np.sqrt(np.nanmean(np.square(errors))))


def cross_validate(rig, record, bounds):
    """The RMSE on each quarter of the record, from a fit that has not seen that quarter's readings."""
    errors = []
    for quarter in np.array_split(np.arange(len(record)), 4):
        hidden = quarter[quarter >= SETTLING]
        rest = record.copy()
        rest.loc[rest.index[hidden], "y"] = np.nan
        errors.extend((fit_record(rig, rest, bounds).simulated["y"] - record["y"].to_numpy())[hidden])
    return rms(errors)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", help="the benchmark's CSV file")
    parser.add_argument("--plot", metavar="FILE", help="save a plot of the fit")
    parser.add_argument("--draw", metavar="FILE", help="save a drawing of the model")
    parser.add_argument("--cross-validate", action="store_true", help="compare the sensor's curves")
    arguments = parser.parse_args()

    period = read_table(arguments.file, columns=["Ts"]).iloc[0, -1]
    estimation, test = (
        read_table(arguments.file, period=period, columns=[u, y]).rename(columns={u: "u", y: "y"})
        for u, y in [("uEst", "yEst"), ("uVal", "yVal")]
    )

    rig = RIG
    for name, bounds in STRUCTURES.items():  # Each starts from the fit of the one before.
        fitted = fit_record(rig, estimation, bounds)
        rig = fitted.diagram
        held_out = (
            f", held out {cross_validate(rig, estimation, bounds):.3f} V" if arguments.cross_validate else ""
        )
        print(f"{name}: estimation RMSE {fitted.rmse['y']:.3f} V{held_out}")
    print(f"\n{fitted}\n")
    if arguments.plot:
        fitted.plot(arguments.plot)
    if arguments.draw:
        rig.draw(arguments.draw)

    rig = fit_record(rig, test.iloc[:SETTLING], LEVELS).diagram
    run = simulate(drive(rig, test[["u"]], {"u": "u"}), test.index[-1], times=test.index)
    errors = run["sensor"] - test["y"].to_numpy()
    print(
        f"Test samples 0 to {SETTLING - 1} set the initial levels. With them the RMSE is {rms(errors):.3f} V."
    )
    print(f"On samples {SETTLING} to {len(test) - 1}, simulated from the pump's voltage alone:")
    print(f"test RMSE {rms(errors[SETTLING:]):.3f} V")


if __name__ == "__main__":
    try:
        main()
    except PortflowError as error:
        sys.exit(str(error))
