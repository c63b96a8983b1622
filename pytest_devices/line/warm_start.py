"""Clean processes that start fast: forked from a server that has imported libraries, and never a plan."""

import functools
import multiprocessing
import sys
from multiprocessing.context import SpawnContext
from typing import cast

_LIBRARIES = [
    "pytest_devices.plugin.startup",
    "pytest_devices.records.store",
    "pytest_devices.reporting.unit_page",
    "sqlalchemy.dialects.sqlite",
    "alembic.command",
    "can",
]


@functools.cache
def process_context() -> SpawnContext:
    if sys.platform == "win32":
        return multiprocessing.get_context("spawn")
    else:  # noqa: RET505, as mypy checks each branch on its own platform only
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(_LIBRARIES)
        return cast(SpawnContext, context)
