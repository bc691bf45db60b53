"""Compiles a C baseline and calls it through ctypes."""

import ctypes
import subprocess
import tempfile
from functools import cache
from pathlib import Path

FLAGS = ("-O3", "-march=native")


@cache
def compiled(name):
    """The function `run` of a C file in this folder. It takes longs and arrays of doubles."""
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name(name), Path(folder, "baseline.so")
        subprocess.run(["cc", *FLAGS, "-shared", "-fPIC", source, "-o", library, "-lm"], check=True)
        run = ctypes.CDLL(str(library)).run

    def call(*arguments):
        run(*(ctypes.c_long(a) if isinstance(a, int) else ctypes.c_void_p(a.ctypes.data) for a in arguments))

    return call
