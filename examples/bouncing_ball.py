"""A ball that loses speed at each bounce, until it lies still."""

from portflow import Block, Diagram, State, event, simulate


class Ball(Block):
    gravity: float = 9.81  # m/s²
    restitution: float = 0.7
    slowest: float = 0.1  # m/s: a ball that would leave the ground slower than this stays on it

    height = State(1.0, unit="m")
    speed = State(0.0, unit="m/s")
    flying = State(1.0)

    def derivative(self, speed, flying):
        return speed, -self.gravity * flying, 0.0

    @event("falling")
    def impact(self, height):
        return height

    @impact.reset
    def bounce(self, speed):
        rebound = -self.restitution * speed
        return (0.0, rebound, 1.0) if rebound >= self.slowest else (0.0, 0.0, 0.0)


diagram = Diagram(ball=Ball())

if __name__ == "__main__":
    run = simulate(diagram, 3)
    print(f"{len(run.events)} impacts, the last at {run.events[-1].time:.6f} s.")
