import pytest


@pytest.fixture
def sim():
    """bdsim as a user would start it, but for the windows."""
    import bdsim

    off = ("sysargs", "banner", "toolboxes", "graphics", "animation", "progress", "hold")
    return bdsim.BDSim(**dict.fromkeys(off, False), quiet=True)
