"""Links, the clock and the wire trace. Private: see `pytest_devices` for the public names."""
