"""`pytest-devices gauge`"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from pytest_devices._common.spelling import suggest
from pytest_devices.cli import filters
from pytest_devices.cli.common import DatabaseOption, OptionalStationOption
from pytest_devices.cli.databases import one_line, open_records, print_table
from pytest_devices.errors import ConfigError
from pytest_devices.reporting.gauge import page
from pytest_devices.reporting.gauge.readings import FACTORS, Gathered, gather
from pytest_devices.reporting.gauge.studies import NoStudy, choose_factor, crossed_study, type_one_studies
from pytest_devices.reporting.pages import page_path, write_page
from pytest_devices.reporting.quality import words
from pytest_devices.reporting.quality.samples import Name
from pytest_devices.reporting.wording import counted
from pytest_devices.store.queries import count_outcomes

#: More runs than this are a line's production and not a study, and would take long to say so.
_MOST_RUNS = 50_000


def command(
    station: OptionalStationOption = None,
    db: DatabaseOption = None,
    by: Annotated[
        str | None,
        typer.Option(help=f"What to compare: {', '.join(FACTORS)}. Default: the one that differs."),
    ] = None,
    measurement: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Study only this measurement.")
    ] = None,
    reference: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="The unit's true value, for a type 1 study."),
    ] = None,
    tolerance: Annotated[
        list[str] | None, typer.Option(metavar="NAME=WIDTH", help="In place of the high limit less the low.")
    ] = None,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The page to write.")] = Path(
        "gauge.html"
    ),
    unit: filters.Unit = None,
    serial: filters.Serial = None,
    lot: filters.Lot = None,
    station_name: filters.StationName = None,
    slot: filters.Slot = None,
    product: filters.Product = None,
    since: filters.Since = None,
    until: filters.Until = None,
    emulated: filters.Emulated = False,
) -> None:
    """Make a Gauge R&R study of several units that were tested repeatedly, or a type 1 study of one."""
    names = {
        "unit": unit,
        "serial": serial,
        "lot": lot,
        "station": station_name,
        "slot": slot,
        "product": product,
    }
    where = filters.run_filter(since=since, until=until, outcome=None, emulated=emulated, **names)
    if by is not None and (by := by.lower().removesuffix("s")) not in FACTORS:
        raise ConfigError(f"A study cannot be by '{by}'. {suggest(by, FACTORS)}")
    output = page_path(output, "gauge.html")
    with open_records(station, db) as database:
        if (count := sum(count_outcomes(database, where).values())) > _MOST_RUNS:
            raise ConfigError(
                f"{count:,} runs are too many for a study. Choose its runs with --lot or --since."
            )
        if not count:
            others = count_outcomes(database, replace(where, emulated=not emulated))
            cure = f"Add {'--real' if emulated else '--emulated'}." if others else "Check the filters."
            raise ConfigError(f"No {'emulated' if emulated else 'real'} run matches. {cure}")
        found = gather(database, where)
    units = {trial.unit for trial in found.trials}
    if not found.readings:
        raise ConfigError(" ".join(["No run of a known unit measured a number.", *_left_out(found)]))
    if reference and len(units) > 1:
        raise ConfigError(
            f"--reference is one unit's value, but there are {len(units):,}. Choose it with --unit."
        )
    by = by or ("slot" if len(units) == 1 else choose_factor(found.trials))
    results = list(_studies(found, by, measurement or [], reference or [], tolerance or []))
    lacking = [each for each in results if isinstance(each, NoStudy)]
    if not (studies := [each for each in results if not isinstance(each, NoStudy)]):
        raise ConfigError(
            f"There is no study of {words.name_of(lacking[0].name)}. {one_line(lacking[0].reason)}"
        )
    title = f"Type 1 gauge study of {words.clipped(min(units))}" if len(units) == 1 else f"Gauge R&R by {by}"
    write_page(output, page.render_page(studies, lacking, by, where, title))
    if emulated:
        print("EMULATED runs only: no real unit was tested.")
    print(f"{one_line(title)}, from {counted(len(found.trials), 'run')}\n")
    _print_studies(studies, lacking)
    print(*_left_out(found), f"Page: {one_line(output)}", sep="\n")


def _studies(
    found: Gathered, by: str, only: list[str], references: list[str], tolerances: list[str]
) -> Iterator[page.Study | NoStudy]:
    known = list(found.readings)
    wanted = {name for each in only for name in _called(each, known, "--measurement")}
    chosen = [name for name in known if name in wanted or not only]
    true_values, widths = (
        _values(references, chosen, "--reference"),
        _values(tolerances, chosen, "--tolerance"),
    )
    if min(widths.values(), default=1) <= 0:
        raise ConfigError("--tolerance is the width between the limits. Give a number above 0.")
    is_one_unit = len({trial.unit for trial in found.trials}) == 1
    for name in chosen:
        if is_one_unit:
            yield from type_one_studies(
                name, found.readings[name], by, widths.get(name), true_values.get(name)
            )
        else:
            yield crossed_study(name, found.readings[name], by, widths.get(name))


def _called(text: str, known: Sequence[Name], option: str) -> list[Name]:
    if found := [each for each in known if text in (each.measurement, f"{each.step}/{each.measurement}")]:
        return found
    names = list(dict.fromkeys(each.measurement for each in known))
    raise ConfigError(f"{option}: the study has no measurement '{text}'. {suggest(text, names)}")


def _values(given: list[str], known: Sequence[Name], option: str) -> dict[Name, float]:
    """The name may be left out where there is only one."""
    values: dict[Name, float] = {}
    for each in given:
        name, _, text = each.rpartition("=")
        if not name and len({each.measurement for each in known}) > 1:
            raise ConfigError(
                f"{option} {each}: say of which measurement, as in {known[0].measurement}={text}."
            )
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not abs(value) < 1e30:
            raise ConfigError(f"{option} {each}: '{text}' is not a number. Write it like 3.3, with no unit.")
        values |= dict.fromkeys(_called(name, known, option) if name else known, value)
    return values


def _print_studies(studies: Sequence[page.Study], lacking: Sequence[NoStudy]) -> None:
    rows = page.summaries(studies)
    print_table(list(rows[0]), [list(row.values()) for row in rows])
    print()
    subjects: dict[str, dict[str, None]] = defaultdict(dict)
    for study in studies:
        for note in study.notes:
            subjects[note][words.name_of(study.name)] = None
    for each in lacking:
        subjects[f"No study. {each.reason}"][words.name_of(each.name)] = None
    for note, names in subjects.items():
        print(one_line(f"{', '.join(names)}: {note}"))


def _left_out(found: Gathered) -> Iterator[str]:
    if found.unnamed:
        yield f"Left out {counted(found.unnamed, 'run')} with no label. Scan or name each unit."
    if found.unjudged:
        yield f"Left out {counted(found.unjudged, 'run')} that ended in neither a pass nor a fail."
