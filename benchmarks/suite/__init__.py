"""The benchmarks. `benchmarks/run.py` runs them."""
