"""Whole pytest processes, with the plugin installed from its wheel and only the plugins that each names."""

import functools
import importlib.metadata
import os
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

from benchmarks.speed.support import Row, in_turns, medians, write_project, write_steps

_ROOT = Path(__file__).parents[2]
_REPORTERS = ("pytest-html", "pytest-metadata", "allure-pytest")
_HEAVY = {"serial", "can", "usb", "sqlalchemy", "sqlite3", "alembic", "psycopg"}
_STATION = "--station=station.toml"


def _site(folder, plugins):
    """A copy of this environment, by links, in which no other pytest plugin is installed."""
    folder.mkdir()
    hidden = {"pytest_devices"}
    for package in importlib.metadata.distributions():
        if package.entry_points.select(group="pytest11") and package.name not in plugins:
            hidden |= {file.parts[0] for file in package.files if file.parts[0].endswith(".dist-info")}
    for path in Path(sysconfig.get_path("purelib")).iterdir():
        if path.name not in hidden:
            (folder / path.name).symlink_to(path)
    return folder


def _installed(folder):
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, f"--target={folder}", _ROOT], check=True, capture_output=True)
    return folder


def _pytest(project, sites, *options):
    """Seconds and peak megabytes."""
    environment = {"PATH": os.environ["PATH"], "PYTHONPATH": os.pathsep.join(map(str, sites))}
    command, began = [sys.executable, "-S", "-m", "pytest", "-q", *options], time.perf_counter()
    with subprocess.Popen(command, cwd=project, env=environment, stdout=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, f"pytest failed in {project}"
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def _timing(*arguments):
    return lambda: _pytest(*arguments)[0]


def cold(folder, _options):
    reporters, ours = _site(folder / "reporters", _REPORTERS), _installed(folder / "ours")
    plain = write_steps(folder / "plain", 50, "assert 3.0 <= float(3.3) <= 3.6")
    reports = ("--html=report.html", "--self-contained-html", "--alluredir=allure-results")
    took = medians(
        15,
        ours=_timing(write_steps(folder / "plan", 50), [ours, reporters], _STATION),
        plain=_timing(plain, [reporters], *reports),
    )
    ratio = took["ours"] / took["plain"]
    measured = f"{ratio:.2f} x pytest-html and allure-pytest ({took['ours']:.2f} s; {took['plain']:.2f} s)"
    yield Row("That plan from a cold pytest, with both reports", measured, "1.75 x", ratio <= 1.75)


def unrelated(folder, _options):
    test = "import sys\ndef test_it():\n    open('modules', 'w').write(' '.join(sys.modules))\n"
    project, ours = write_project(folder / "other", test), _installed(folder / "ours")
    bare, needed = _site(folder / "bare", ()), _site(folder / "needed", (*_REPORTERS, "anyio"))
    # The median swings by more than the target on a shared machine; noise only ever adds time.
    took = in_turns(
        min,
        40,
        bare=_timing(project, [bare]),
        needed=_timing(project, [needed]),
        ours=_timing(project, [ours, needed]),
    )
    modules = set((project / "modules").read_text().split())
    assert "pytest_devices.plugin.entry" in modules
    added, heavy = (took["ours"] - took["needed"]) * 1e3, sorted(_HEAVY & modules)
    measured = f"{added:+.0f} ms; imports {', '.join(heavy) or 'no serial, CAN, USB or database module'}"
    yield Row("An unrelated pytest run", measured, "+15 ms", added <= 15 and not heavy)
    added = (took["ours"] - took["bare"]) * 1e3
    measured = f"{added:+.0f} ms on {took['bare'] * 1e3:.0f} ms"
    yield Row("The same, with the plugins that come with ours", measured)


def _polling(folder, polls):
    plan = f"def test_poll(modbus):\n    for _ in range({polls}):\n"
    plan += "        modbus.read_holding_registers(0, 10)\n"
    return write_project(folder, plan, '[devices.modbus]\nport = "emulated"\n')


def scaling(folder, _options):
    sites = [_installed(folder / "ours"), _site(folder / "reporters", _REPORTERS)]

    @functools.cache
    def cost(write, size):
        project = write(folder / f"{write.__name__}{size}", size)
        return sorted(_pytest(project, sites, _STATION) for _ in range(3))[1]

    cases = (("plan", "steps", write_steps, 50), ("trace", "exchanges", _polling, 2304))
    for name, parts, write, usual in cases:
        for size in (usual, 10 * usual):
            seconds, memory = (
                big / small for big, small in zip(cost(write, 10 * size), cost(write, size), strict=True)
            )
            work, measured = (
                f"A {name} of {10 * size:,} {parts} against {size:,}",
                f"{seconds:.1f} x the time, {memory:.1f} x the memory",
            )
            yield Row(work, measured, "10 x", max(seconds, memory) <= 10)
