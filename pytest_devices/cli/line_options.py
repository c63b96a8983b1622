"""The options that `run` and `panel` share."""

from pathlib import Path
from typing import Annotated

import typer

Plan = Annotated[Path | None, typer.Argument(help="The plan; by default the station's own.")]
Operator = Annotated[
    str | None, typer.Option("--operator", "--station-operator", metavar="NAME", help="Who runs the station.")
]
Lot = Annotated[str | None, typer.Option("--lot", "--station-lot", metavar="LOT", help="The production lot.")]
Variant = Annotated[
    str | None, typer.Option("--variant", "--station-variant", metavar="NAME", help="The product variant.")
]
Slots = Annotated[
    list[str] | None,
    typer.Option("--slot", "--station-slot", metavar="NAME", help="Use only this slot; repeatable."),
]
Faults = Annotated[
    list[str] | None,
    typer.Option("--fault", "--station-fault", metavar="DEVICE:FAULT", help="Break every emulated unit."),
]
TcpPort = Annotated[int, typer.Option("--port", min=0, max=65535, help="The panel's TCP port; 0 for any.")]
