"""CAN ports. Private: see `pytest_devices` for the public names."""
