"""`pytest-devices init`."""

from pathlib import Path
from typing import Annotated

import typer

from pytest_devices.cli.starter import starter_files, write_project


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the project goes.")] = Path(),
) -> None:
    """Copy the shipped plans, stations and fixtures into a folder. No file is ever overwritten."""
    files = starter_files()
    write_project(folder, files)
    station = next(name for name in files if name.startswith("stations/"))
    print(f"Wrote {len(files)} files to {folder.absolute()}. In that folder, try:\n")
    print(f"    pytest --station={station}")
