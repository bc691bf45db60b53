"""Times portflow against C on the three-tank loop."""

from suite.tanks import model, on_c, on_portflow, on_scipy
from suite.timing import side_by_side

noise = model.draw_noise(3000)
calls = {
    "portflow": on_portflow.prepare(3000),
    "C": on_c.prepare(3000),
    "C, noise given": on_c.prepare(3000, noise),
}
ours, theirs = on_scipy.reference(on_portflow.noise(3000)), on_scipy.reference(noise)
errors = {name: abs(call() - (ours if name == "portflow" else theirs)).max() for name, call in calls.items()}
times = side_by_side(calls, 15)
for name, seconds in times.items():
    print(
        f"{name}: {seconds * 1e6:.0f} µs, error {errors[name]:.1e} m, ratio {times['portflow'] / seconds:.2f}"
    )
