"""Checks the files of a run's folder that come from its record, and makes those again that are not whole."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING

from pytest_devices._common.files import delete_folder
from pytest_devices.errors import RecordError
from pytest_devices.records.model import RunRecord
from pytest_devices.records.run_json import decode, disk_error, read_run_json, restore_document
from pytest_devices.reporting import earlier_runs
from pytest_devices.reporting.allure_results import Results
from pytest_devices.reporting.allure_units import whole_results
from pytest_devices.reporting.earlier_runs import NO_EARLIER_RUNS, EarlierRuns
from pytest_devices.reporting.pages import is_whole
from pytest_devices.reporting.unit_page import write_plain_page
from pytest_devices.reporting.wire import Wire
from pytest_devices.store.database import Database
from pytest_devices.store.finding import run_of_folder
from pytest_devices.store.queries import document_of

if TYPE_CHECKING:
    from pytest_devices.reporting.labels.delivery import Labeller

REPORT = "report.html"


def record_of(folder: Path, database: Database | None) -> RunRecord | None:
    """From its run.json, which is restored from the database if it cannot be read."""
    with contextlib.suppress(RecordError):
        return read_run_json(folder)
    run = database and run_of_folder(database, folder.name)
    if not (database and run and (document := document_of(database, run.id))):
        return None
    restore_document(document, folder)
    return decode(document)


def remake(
    record: RunRecord, folder: Path, database: Database | None, labeller: "Labeller | None" = None
) -> list[Path]:
    """Returns what was made. A label is only kept in the folder, as it may have been printed already."""
    page, results = folder / REPORT, folder / "allure-results"
    has_page, has_results = is_whole(page), whole_results(record, results) is not None
    # The label is made first, so a run with a report and no label was not meant to have one.
    label = labeller and labeller.mend(record, folder, even_if_missing=not has_page)
    made = [label] if label else []
    if has_page and has_results:
        return made
    earlier = runs_before(record, database)
    if not has_results:
        try:
            delete_folder(results)
            Results(record, folder, Wire().read(record, folder), earlier=earlier).write(results)
        except OSError as error:
            raise disk_error(f"write {results}", error) from None
        made.append(results)
    if not has_page:
        write_plain_page(record, folder, earlier)
        made.append(page)
    return made


def runs_before(record: RunRecord, database: Database | None) -> EarlierRuns:
    if not earlier_runs.can_have_earlier_runs(record):
        return NO_EARLIER_RUNS
    if database is None:
        return EarlierRuns(problem="The database is offline.")
    return EarlierRuns(earlier_runs.before_and_after(database, record)[0])
