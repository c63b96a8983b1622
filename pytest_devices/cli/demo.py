"""`pytest-devices demo`."""

import os
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from pytest_devices.cli.batch import Finished, run_batch
from pytest_devices.cli.common import ReportsOption, console
from pytest_devices.cli.starter import starter_files, write_project

_TIME_LIMIT = 120.0
_PLUGINS = (
    "pytest_devices.plugin.entry",
    "pytest_metadata.plugin",
    "pytest_html.plugin",
    "allure_pytest.plugin",
)


def command(
    reports: ReportsOption = None,
    panel: Annotated[bool, typer.Option("--panel", help="Show the operator's panel on four slots.")] = False,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The panel's TCP port.")] = 8080,
) -> None:
    """Run every shipped production plan on emulated devices. It needs no hardware and no set-up."""
    with tempfile.TemporaryDirectory(prefix="pytest-devices-demo-", ignore_cleanup_errors=True) as scratch:
        project = Path(scratch)
        write_project(project, starter_files())
        if panel:
            from pytest_devices.cli.panel import serve_demo

            serve_demo(project, port)
        elif not _run_every_plan(project, Path(reports or "reports").absolute()):
            raise typer.Exit(1)


def _run_every_plan(project: Path, reports: Path) -> bool:
    stations = sorted(project.glob("stations/*.toml"))
    # Whatever else is installed has no part in the demo, and would only slow it.
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    common = [*(f"-p{name}" for name in _PLUGINS), "--station-emulate", f"--station-reports={reports}"]
    jobs = [
        [
            f"--station={station}",
            f"--station-unit=DEMO-{station.stem.upper()}",
            "--station-operator=Demo",
            *common,
        ]
        for station in stations
    ]
    console().print(f"Testing {len(stations)} EMULATED units, one for each shipped station.\n")
    passed = sum(_show(stations[result.index].stem, result) for result in run_batch(jobs, _TIME_LIMIT))
    good = passed == len(stations) > 0
    summary = f"\n{'PASS' if good else 'FAIL'}: {passed} of {len(stations)} units passed."
    console().print(summary, style="bold green" if good else "bold red")
    console().print("Open a report in a browser, or start your own project with: pytest-devices init DIR")
    return good


def _show(name: str, result: Finished) -> bool:
    out, record = console(), result.record
    if record is None or result.folder is None:
        out.print(f"ERROR  {name}\n{result.output}", style="red")
        return False
    passed = record.outcome == "pass" and result.exit_code == 0
    report = result.folder / "report.html"
    shown = report.relative_to(Path.cwd()) if report.is_relative_to(Path.cwd()) else report
    out.print(f"{record.outcome.upper():5}", style="bold green" if passed else "bold red", end="")
    out.print(f"  {name:8} {len(record.steps):2} steps {record.cycle_time:5.1f} s on a line  {shown}")
    if not passed or not report.exists():
        out.print(result.output)
    return passed and report.exists()
