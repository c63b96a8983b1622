"""`pytest-devices backup`"""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from pytest_devices.cli.common import DatabaseOption, OptionalStationOption
from pytest_devices.cli.databases import database_address
from pytest_devices.store.backup import back_up


def command(
    target: Annotated[Path, typer.Argument(help="A new file, or an existing folder for a dated one.")],
    station: OptionalStationOption = None,
    db: DatabaseOption = None,
) -> None:
    """Copy a SQLite database while stations go on using it."""
    address = database_address(station, db)
    if target.is_dir():
        target /= f"{Path(address).stem}-{datetime.now():%Y%m%d-%H%M%S}.db"
    runs = back_up(address, target)
    print(f"Copied {runs:,} run{'s' * (runs != 1)} and the ledger to {target}, and checked the copy.")
