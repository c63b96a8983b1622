"""Options and set-up that the commands share."""

from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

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
AnswerOption = Annotated[
    list[str] | None,
    typer.Option("--answer", "--station-answer", metavar="TEXT", help="Answer each unit's next prompt."),
]


def console() -> Console:
    """Prints users' and devices' text as it is, never as markup."""
    return Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
