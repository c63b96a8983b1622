"""The P900's own errors."""

from typing import Any

from pytest_devices.errors import ConfigError, RefusedError


class LoginError(ConfigError):
    """The password is wrong, or the modem is locked out. The station is to blame, not the unit."""


class AccessDeniedError(RefusedError):
    """The modem wants a login."""


class ParameterError(RefusedError):
    """Some parameters were refused. `errors` says why, by name; `values` has those that were read."""

    def __init__(self, message: str, errors: dict[str, str], values: dict[Any, Any] | None = None) -> None:
        super().__init__(f"{message}: {'; '.join(f'{name}: {why}' for name, why in errors.items())}.")
        self.errors = errors
        self.values = values or {}
