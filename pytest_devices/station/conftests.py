"""Loads a station outside pytest, where nothing else runs the `conftest.py` that registers its types."""

import runpy
import sys
from pathlib import Path

from pytest_devices.devices.registry import UnknownTypeError
from pytest_devices.errors import ConfigError
from pytest_devices.station.file import Overrides, StationFile, load_station, locate, read_document


def open_station(path: Path, overrides: Overrides | None = None, plan: Path | None = None) -> StationFile:
    try:
        return load_station(path, overrides)
    except UnknownTypeError:
        named = read_document(path).station.plan
        plan = plan or (locate(named, path.absolute().parent) if named else path)
        run_conftests(plan.absolute().parent)
        return load_station(path, overrides)


def run_conftests(folder: Path) -> None:
    """Run the `conftest.py` of this folder and of those above it, up to the project's root."""
    for each in (folder, *folder.parents):
        if (conftest := each / "conftest.py").is_file():
            sys.path.insert(0, str(each))
            try:
                runpy.run_path(str(conftest))
            except Exception as error:
                raise ConfigError(f"{conftest} fails to load: {error!r}. Run pytest to see where.") from None
        if any((each / mark).exists() for mark in ("pytest.ini", "pyproject.toml", ".git")):
            return
