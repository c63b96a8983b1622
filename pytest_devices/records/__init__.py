"""Records, the store and the ledger. Private: see `pytest_devices` for the public names."""
