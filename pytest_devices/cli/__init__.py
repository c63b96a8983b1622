"""The `pytest-devices` command."""
