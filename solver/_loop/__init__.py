"""The stepping loop, in the subset of Python that `_native.translate` compiles."""
