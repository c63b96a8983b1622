"""The station file and its devices. Private: see `pytest_devices` for the public names."""
