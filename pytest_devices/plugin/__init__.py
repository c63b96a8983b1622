"""The pytest plugin. Private: see `pytest_devices` for the public names."""
