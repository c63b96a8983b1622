"""Options and set-up that the commands share."""

import runpy
import sys
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from pytest_devices.devices.registry import UnknownTypeError
from pytest_devices.errors import ConfigError
from pytest_devices.station.file import Overrides, StationFile, load_station, locate, read_document

StationOption = Annotated[Path, typer.Option("--station", metavar="FILE", help="The station file.")]
OptionalStationOption = Annotated[
    Path | None, typer.Option("--station", metavar="FILE", help="The station file.")
]
DatabaseOption = Annotated[
    str | None,
    typer.Option(
        "--db", "--station-db", metavar="PATH_OR_URL", help="The database, in place of the station's."
    ),
]
ReportsOption = Annotated[
    str | None, typer.Option("--reports", "--station-reports", metavar="DIR", help="Where the reports go.")
]
EmulateOption = Annotated[bool, typer.Option("--emulate", "--station-emulate", help="Emulate every device.")]
PortOption = Annotated[
    list[str] | None, typer.Option("--port", "--station-port", metavar="DEVICE=PORT", help="Override a port.")
]
ParamOption = Annotated[
    list[str] | None,
    typer.Option("--param", "--station-param", metavar="NAME=VALUE", help="Override a param."),
]


def console() -> Console:
    """Prints users' and devices' text as it is, never as markup."""
    return Console(markup=False, highlight=False, emoji=False, soft_wrap=True)


def open_station(path: Path, overrides: Overrides | None = None, plan: Path | None = None) -> StationFile:
    """Load a station outside pytest, with the device types that its plan's `conftest.py` files register."""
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
