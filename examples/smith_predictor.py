"""A Smith predictor: a PI controller that is tuned as if its plant had no dead time."""

from portflow import Diagram, simulate
from portflow.blocks import PID, Delay, Step, Sum, TransferFunction

lag = TransferFunction([2], [5, 1])
dead_time = Delay(4)

predictor = Diagram(
    error=Sum("+-"),
    pi=PID(kp=2.5, ki=0.5),
    model=lag,
    late=dead_time,
    pending=Sum("+-"),  # What the control so far will add to y, once the dead time has passed.
).connect(
    "in.e -> error.a",
    "error -> pi -> out.u, model",
    "model -> pending.a, late",
    "late -> pending.b",
    "pending -> error.b",
)

diagram = Diagram(
    ref=Step(at=1),
    error=Sum("+-"),
    control=predictor,
    plant=lag,
    pipe=dead_time,
).connect(
    "ref -> error.a",
    "error -> control -> plant -> pipe -> error.b",
)

if __name__ == "__main__":
    with_it, without = (simulate(d, 20)["pipe"] for d in (diagram, diagram.replace(control=predictor["pi"])))
    print(f"Peak output: {with_it.max():.3f} with the predictor, {without.max():.3f} with the same PI alone.")
