"""The line runner and the panel. Private: see `pytest_devices` for the public names."""
