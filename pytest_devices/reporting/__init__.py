"""Reports and exports. Private: see `pytest_devices` for the public names."""
