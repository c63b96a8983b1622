"""Importing this does once, in the fork server, what each unit's process would otherwise do for itself."""

import contextlib
import gc
from importlib import import_module

from _pytest.config import default_plugins

from pytest_devices.serials.pools import PoolSettings
from pytest_devices.station.schema import Document, Wiring

_MODULES = [
    *(f"_pytest.{name}" for name in default_plugins),
    "pytest_devices.line.unit_process",
    "pytest_devices.plugin.startup",
    "pytest_devices.station.storage",
    "pytest_devices.store.sqlite",
    "sqlalchemy.dialects.sqlite",
    "allure_pytest.plugin",
    "pytest_html.plugin",
    "anyio.pytest_plugin",
]

for module in _MODULES:
    with contextlib.suppress(ImportError):
        import_module(module)
for table in (Document, Wiring, PoolSettings):
    table.model_rebuild()
gc.freeze()
