"""The three-tank paper, run: its plots, its figures, and a report that tests its claims."""
