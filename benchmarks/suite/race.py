"""A workload's forms, timed side by side."""

from . import markdown as md
from .timing import side_by_side

NAMES = {"scipy": "SciPy", "pathsim": "PathSim"}
SKIPPED = "skipped: not installed"


def race(workload, tools=None):
    """The workload's table, for these tools or for all."""
    until, accuracy, unit = workload.until, workload.accuracy, workload.unit
    forms = [form for form in workload.forms if tools is None or form.tool in tools]
    calls = {form: form.prepare(until) for form in forms if form.installed}
    errors = {form: form.error(call(), until) for form, call in calls.items()}
    times, ours, rows = side_by_side(calls), forms[0], []
    for form in forms:
        row = [NAMES.get(form.tool, form.tool), form.how]
        rows.append(row)
        if form not in calls:
            row.append(SKIPPED)
            continue
        accurate, speedup = errors[form] <= accuracy, times[form] / times[ours]
        row += [
            md.duration(times[form]),
            md.error(errors[form], unit) + ("" if accurate else ": **too large**"),
        ]
        if form.tool != ours.tool:
            row.append(md.faster(speedup))
        if least := form.speedup:
            target = f"{least:,}× faster" if least >= 1 else f"at most {1 / least:g}× slower"
            row.append(md.verdict(target, speedup >= least and errors[ours] <= accuracy))
    return md.section(
        workload.title,
        f"{workload.description} Each baseline has the fastest solver and settings that we found to keep it "
        f"within {md.error(accuracy, unit)}.",
        ["Tool", "Form", "Time", "Error", "portflow is", "Target"],
        rows,
    )
