"""`pytest-devices catalogue`."""

from typing import Annotated

import typer

from pytest_devices._common.atomic import write_atomically
from pytest_devices._common.terminal import from_here
from pytest_devices.cli import common
from pytest_devices.errors import ConfigError
from pytest_devices.language.catalogues import language_code
from pytest_devices.language.drafting import draft, texts_of_plan
from pytest_devices.station.conftests import open_station


def command(
    language: Annotated[str, typer.Argument(help="Its code, such as de, fr or pt_BR.")],
    station: common.StationOption,
) -> None:
    """Start your own catalogue, or add to it all that has no translation yet. Nothing in it is lost."""
    if not (code := language_code(language)):
        raise ConfigError(f"'{language}' is not the code of a language. Write one such as fr or pt_BR.")
    opened = open_station(station)
    plan, folder = opened.plan, opened.catalogues
    files = [] if plan is None else sorted(plan.rglob("*.py")) if plan.is_dir() else [plan]
    path = folder / f"{code}.po"
    text, missing = draft(code, path, [each for file in files for each in texts_of_plan(file)])
    folder.mkdir(exist_ok=True)
    write_atomically(path, text.encode())
    print(f"{from_here(path)} is written. Entries to translate: {missing}.")
