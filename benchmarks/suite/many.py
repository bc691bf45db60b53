"""A sweep over 1,000 seeds, against five runs in PathSim."""

from functools import partial

from loky import cpu_count

from portflow import sweep
from portflow.diagrams.three_tank import adaptive

from . import markdown as md
from .race import SKIPPED
from .timing import elapsed, side_by_side
from .workloads.tanks import OURS, PATHSIM, WORKLOAD

SEEDS, THEIR_RUNS, TWO_CORES = 1000, 5, 1.7
METRICS = {"track": ("plant.h[:2]", "ref"), "control": "pumps", "estimate": ("estimator.x", "plant.h")}


def many():
    until, cores = WORKLOAD.until, cpu_count()
    study = partial(sweep, adaptive(rule="steady"), until, progress=False, **METRICS)
    ours = md.error(OURS.error(study(record="plant.h")["plant.h"][0], until), "m")

    def seeds(workers):
        failures = study(seeds=SEEDS, workers=workers)["error"].dropna()
        if len(failures):
            raise RuntimeError(failures.iloc[0])

    calls = {"one": partial(seeds, 1), "all": partial(seeds, None)}
    if PATHSIM.installed:
        run = PATHSIM.prepare(until)
        theirs = md.error(PATHSIM.error(run(), until), "m")
        calls["PathSim"] = lambda: [run() for _ in range(THEIR_RUNS)]
    times = side_by_side(calls, 5, elapsed, enough=10)

    gain = times["one"] / times["all"]
    rows = [
        [f"{SEEDS:,} seeds on one core", md.duration(times["one"]), ours],
        [f"{SEEDS:,} seeds on all {cores} cores", md.duration(times["all"]), ours, md.faster(gain)],
        [f"{THEIR_RUNS} runs in PathSim"],
    ]
    if cores > 1:
        rows[1].append(md.verdict(f"{TWO_CORES}× faster than on one core", gain >= TWO_CORES))
    if PATHSIM.installed:
        gain = times["PathSim"] / times["all"]
        rows[2] += [md.duration(times["PathSim"]), theirs, md.faster(gain), md.verdict("faster", gain > 1)]
    else:
        rows[2].append(SKIPPED)
    return md.section(
        "Many runs",
        "`sweep` of the same loop, with the metrics of tracking, control effort and estimation for each "
        "seed. PathSim computes no metrics. The model is already compiled, and worker processes, if the "
        "sweep wants any, are already started. Times are elapsed. The error is that of the first seed.",
        ["", "Time", "Error", "The sweep on all cores is", "Target"],
        rows,
    )
