"""Where runs go. Private: see `pytest_devices` for the public names."""
