"""Device types. In each package, the names in `__all__` are public and the modules are private."""
