"""`pytest-devices allure`"""

import contextlib
import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from pytest_devices._common import system
from pytest_devices.cli import filters
from pytest_devices.cli.common import OptionalStationOption, ReportsOption
from pytest_devices.cli.databases import open_records, parse_moment
from pytest_devices.errors import ConfigError, DevicesError
from pytest_devices.records.model import RunRecord
from pytest_devices.records.run_folder import FOLDER_NAME
from pytest_devices.records.run_json import RUN_JSON, read_run_json
from pytest_devices.reporting.allure_report import build_report, find_allure
from pytest_devices.reporting.remaking import record_of
from pytest_devices.reporting.wording import counted
from pytest_devices.station.conftests import open_station


def command(
    station: OptionalStationOption = None,
    reports: ReportsOption = None,
    output: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: allure-report in the reports folder.")
    ] = None,
    allure: Annotated[
        str | None,
        typer.Option(metavar="PROGRAM", envvar="ALLURE_COMMAND", help="Allure 2's command, if not on PATH."),
    ] = None,
    since: filters.Since = None,
    limit: Annotated[int, typer.Option(min=0, help="Take the newest this many runs; 0 takes all.")] = 500,
    emulated: filters.Emulated = False,
    include_emulated: filters.IncludeEmulated = False,
) -> None:
    """Build one Allure report over many runs. Each build adds to the history of the one before."""
    earliest = parse_moment(since, "--since")
    root = Path(reports) if reports else open_station(station).reports if station else Path("reports")
    left_out = 0

    def chosen() -> Iterator[Path]:
        nonlocal left_out
        for folder, record in _newest_first(root, station):
            if earliest and (parse_moment(record.started, "A run's start") or earliest) < earliest:
                continue
            if include_emulated or record.emulated == emulated:
                yield folder
            elif record.emulated:
                left_out += 1

    folders = list(islice(chosen(), limit or None))
    note = f"Left out {counted(left_out, 'emulated run')}; --include-emulated adds them." if left_out else ""
    if not folders:
        raise ConfigError(
            f"No run in {root} matches. {note or 'Check --reports or --station, or run a plan first.'}"
        )
    output = output or root / "allure-report"
    program = find_allure(allure)
    build_report(program, folders[::-1], output)
    more = " (the newest; --limit 0 takes all)" if len(folders) == limit else ""
    print(f"Built {output} from {counted(len(folders), 'run')}{more}. {note}".strip())
    print(f"See it with: allure open {system.quote(str(output))}")


def _newest_first(root: Path, station: Path | None) -> Iterator[tuple[Path, RunRecord]]:
    """A run's folder is named after its start."""
    for folder in sorted(root.glob("*/"), reverse=True):
        try:
            yield folder, read_run_json(folder / RUN_JSON)
        except DevicesError as error:
            if station and FOLDER_NAME.fullmatch(folder.name) and (record := _restored(folder, station)):
                yield folder, record
            elif (folder / RUN_JSON).exists():
                cure = "" if station else " With --station, it is restored from the database."
                print(f"Warning: {error}{cure}", file=sys.stderr)


def _restored(folder: Path, station: Path) -> RunRecord | None:
    with contextlib.suppress(DevicesError), open_records(station, None) as database:
        return record_of(folder, database)
    return None
