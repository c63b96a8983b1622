"""What a run is. Private: see `pytest_devices` for the public names."""
