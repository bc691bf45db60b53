"""A DC motor under cascade control: a current loop at 10 kHz inside a speed loop at 1 kHz."""

from portflow import Block, Diagram, Input, State, simulate
from portflow.blocks import PID, Step, Sum


class Motor(Block):
    resistance: float = 1.0  # Ω
    inductance: float = 2e-3  # H
    constant: float = 0.05  # N·m/A, and V·s/rad
    inertia: float = 1e-4  # kg·m²
    friction: float = 1e-5  # N·m·s/rad

    voltage = Input(unit="V")
    load = Input(unit="N·m")
    current = State(0.0, unit="A")
    speed = State(0.0, unit="rad/s")

    def derivative(self, current, speed, voltage, load):
        return (
            (voltage - self.resistance * current - self.constant * speed) / self.inductance,
            (self.constant * current - self.friction * speed - load) / self.inertia,
        )


diagram = Diagram(
    ref=Step(at=0.01, after=200),
    speed_error=Sum("+-"),
    speed_loop=PID(kp=0.3, ki=10, limits=(-5, 5), dt=1e-3),
    current_error=Sum("+-"),
    current_loop=PID(kp=4, ki=2000, limits=(-24, 24), dt=1e-4),
    load=Step(at=0.3, after=0.1),
    motor=Motor(),
).connect(
    "ref -> speed_error.a",
    "speed_error -> speed_loop -> current_error.a",
    "current_error -> current_loop -> motor.voltage",
    "load -> motor.load",
    "motor.current -> current_error.b",
    "motor.speed -> speed_error.b",
)

if __name__ == "__main__":
    run = simulate(diagram, 0.6)
    speed, current = run["motor.speed"], run["motor.current"]
    print(f"Under load: {speed[-1]:.1f} rad/s at {current[-1]:.2f} A. Peak current: {current.max():.2f} A.")
