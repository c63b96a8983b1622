"""`pytest-devices prune`"""

import sys
from collections import defaultdict
from pathlib import Path
from typing import Annotated

import typer
from rich.progress import track

from pytest_devices._common.system import long_path
from pytest_devices.cli.common import DatabaseOption, OptionalStationOption, ReportsOption, console
from pytest_devices.cli.databases import open_records
from pytest_devices.errors import ConfigError, DevicesError
from pytest_devices.records.run_folder import run_folders
from pytest_devices.records.verdict import name_some
from pytest_devices.reporting.wording import counted
from pytest_devices.station.conftests import open_station
from pytest_devices.station.disk_space import amount
from pytest_devices.station.file import Overrides
from pytest_devices.station.pruning import Kept, Pruner, archive_of, size_of


def command(
    station: OptionalStationOption = None,
    db: DatabaseOption = None,
    reports: ReportsOption = None,
    days: Annotated[
        int | None, typer.Option(min=0, help="Keep this many days. Default: the station's keep_reports_days.")
    ] = None,
    archive: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep each folder as a zip file in here.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list what would go.")] = False,
) -> None:
    """Delete or archive old run folders. The database is left alone, and so is any run that it lacks."""
    name, root = None, long_path(Path(reports or "reports"))
    if station:
        loaded = open_station(station, Overrides(reports=reports))
        name, root, archive = loaded.name, loaded.reports, archive or archive_of(loaded)
        days = loaded.document.station.keep_reports_days if days is None else days
    if days is None:
        raise ConfigError("Say how many days to keep, with --days N or 'keep_reports_days' in [station].")
    if not root.is_dir():
        raise ConfigError(f"There is no reports folder {root}. Name it with --reports.")
    with open_records(station, db) as database:
        pruner = Pruner(database, root, days, name, archive and long_path(archive))
        if dry_run:
            _go_through(pruner, dry_run=True)
            return
        with pruner.alone() as is_alone:
            if not is_alone:
                raise ConfigError(f"Another program is pruning {root}. Try again when it has finished.")
            _go_through(pruner, dry_run=False)


def _go_through(pruner: Pruner, *, dry_run: bool) -> None:
    kept: dict[Kept, list[str]] = defaultdict(list)
    count = size = failures = 0
    names, quiet = run_folders(pruner.reports), dry_run or not sys.stdout.isatty()
    for name in track(names, "Pruning", console=console(), transient=True, disable=quiet):
        for folder, reason in pruner.old_folders([name]):
            if reason:
                kept[reason].append(name)
                continue
            freed = size_of(folder)
            try:
                (print if dry_run else pruner.remove)(folder)
            except ConfigError as error:  # of this folder alone, unlike a full archive
                print(f"Warning: {error}", file=sys.stderr)
                failures += 1
            else:
                count, size = count + 1, size + freed
    verb = ("Would archive", "Archived") if pruner.archive else ("Would delete", "Deleted")
    print(
        f"{verb[not dry_run]} {counted(count, 'run folder')} older than {counted(pruner.days, 'day')} "
        f"({amount(size)}){f' in {pruner.archive}' if pruner.archive else ''}."
    )
    for reason, folders in kept.items():
        print(f"Kept {len(folders):,}, as {reason.value}: {name_some(folders)}")
    if failures:
        raise DevicesError(f"{counted(failures, 'folder')} could not be deleted.")
