"""Every option that two commands share is declared here, or in `filters` if it chooses runs."""

import getpass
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
PlanArgument = Annotated[Path | None, typer.Argument(help="The plan; by default the station's own.")]
OperatorOption = Annotated[
    str | None, typer.Option("--operator", "--station-operator", metavar="NAME", help="Who runs the station.")
]
LotOption = Annotated[
    str | None, typer.Option("--lot", "--station-lot", metavar="LOT", help="The production lot.")
]
VariantOption = Annotated[
    str | None, typer.Option("--variant", "--station-variant", metavar="NAME", help="The product variant.")
]
SlotsOption = Annotated[
    list[str] | None,
    typer.Option("--slot", "--station-slot", metavar="NAME", help="Use only this slot; repeatable."),
]
FaultsOption = Annotated[
    list[str] | None,
    typer.Option("--fault", "--station-fault", metavar="DEVICE:FAULT", help="Break every emulated unit."),
]
TcpPortOption = Annotated[
    int, typer.Option("--port", min=0, max=65535, help="The panel's TCP port; 0 for any.")
]
WhoOption = Annotated[str, typer.Option("--who", metavar="NAME", help="Your name, for the history.")]
WhyOption = Annotated[str, typer.Option("--why", metavar="TEXT", help="The reason, for the history.")]
OptionalWhoOption = Annotated[
    str | None, typer.Option("--who", metavar="NAME", help="Default: your login name.")
]
OptionalWhyOption = Annotated[
    str | None, typer.Option("--why", metavar="TEXT", help="The reason, for the history.")
]


def login_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError, ImportError):
        return "unknown"


def console() -> Console:
    """Prints users' and devices' text as it is, never as markup."""
    return Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
