"""Emulated wires and their faults. Private: see `pytest_devices` for the public names."""
