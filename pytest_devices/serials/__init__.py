"""Serial numbers and their ledger. Private: see `pytest_devices` for the public names."""
