"""Files, text and secrets. Private: see `pytest_devices` for the public names."""
