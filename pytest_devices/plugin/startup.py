"""Turns the command line into a station, and registers the plugins that run it."""

import contextlib
import sys
from pathlib import Path

import pytest

from pytest_devices._common.secrets import scrub
from pytest_devices.errors import DevicesError
from pytest_devices.plugin.console import Console, TerminalConsole
from pytest_devices.plugin.fixtures import fixtures_plugin
from pytest_devices.plugin.plan import PlanFinder
from pytest_devices.plugin.reports import Reports, WorkersReport
from pytest_devices.plugin.run import RunOptions
from pytest_devices.plugin.sequencer import Sequencer
from pytest_devices.plugin.workers import WorkerSummary, distributes
from pytest_devices.station.file import Overrides, load_station, locate, read_document


def default_to_stations_plan(config: pytest.Config, args: list[str]) -> None:
    """With no test path, run the plan that the station names. This must precede the loading of conftests."""
    known = config.known_args_namespace
    if known.file_or_dir:
        return
    path = config.invocation_params.dir / known.station
    with contextlib.suppress(DevicesError):  # `start` reports it
        if plan := read_document(path).station.plan:
            args.append(str(locate(plan, path.parent)))
            known.file_or_dir = args[-1:]


def start(config: pytest.Config) -> None:
    option = config.option
    if sys.flags.optimize and option.assertmode == "plain":
        raise pytest.UsageError("python -O with --assert=plain skips every assert. Drop one of the two.")
    overrides = Overrides(
        emulate=option.station_emulate or bool(option.station_replay),
        ports=option.station_port,
        params=option.station_param,
        faults=option.station_fault,
        database=option.station_db,
        reports=option.station_reports,
        slot=option.station_slot,
        variant=option.station_variant,
    )
    try:
        station = load_station(Path(option.station), overrides)
        options = RunOptions.read(option, station, in_worker=hasattr(config, "workerinput"))
    except DevicesError as error:
        raise pytest.UsageError(scrub(str(error))) from None
    if distributes(config):
        config.pluginmanager.register(WorkerSummary(config))
        config.pluginmanager.register(WorkersReport(config))
        return
    # Each of these would let a step pass though its check did not.
    for warning in ("PytestReturnNotNoneWarning", "PytestUnhandledThreadExceptionWarning"):
        if hasattr(pytest, warning):
            config.addinivalue_line("filterwarnings", f"error::pytest.{warning}")
    given = (plugin for plugin in config.invocation_params.plugins or () if isinstance(plugin, Console))
    console = next(given, None) or TerminalConsole(config)
    finder = PlanFinder()
    sequencer = Sequencer(config, station, options, finder, console, Reports(config))
    config.pluginmanager.register(finder)
    config.pluginmanager.register(sequencer, "station-sequencer")
    config.pluginmanager.register(fixtures_plugin(config, station.devices.values()), "station-fixtures")
