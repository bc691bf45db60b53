"""The paper's adaptive loop with the "steady" rule, written once for each tool.

Each module has `prepare(until)`, which does what a user does once, and returns the call that is timed. That
call draws the sensor noise, runs the loop, and returns the levels at each tick.
"""
