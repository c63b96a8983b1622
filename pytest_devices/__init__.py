"""Hardware-in-the-loop production test for pytest."""

__version__ = "0.1.0"
