"""The line runner: one unit against OpenHTF, and eight slots against one."""

import contextlib
import itertools
import os
import statistics
import subprocess
import time
from pathlib import Path

from benchmarks.speed import support
from benchmarks.speed.support import Row, is_at_rest, line_in, seconds_of, wait_until
from benchmarks.speed.wires import write_full_image
from pytest_devices.devices.p900.emulator.network import DEMO_PASSWORD, PASSWORD_VARIABLE

_ROOT = Path(__file__).parents[2]
_SETTLE = 0.4  # for the process that has just reported to exit


def _test_one_in_each_slot(line):
    units = [line.start(None) for _ in line.slots]
    wait_until(line, lambda: all(unit.verdict for unit in units))
    assert all(unit.verdict.outcome == "pass" for unit in units), [unit.verdict for unit in units]


def verdict(folder, options):
    loop = [options.openhtf, str(Path(__file__).with_name("openhtf_loop.py"))]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    labels, recoveries = itertools.count(), []

    def ours():
        seconds = seconds_of(lambda: _test_one_in_each_slot(line))
        recoveries.append(seconds_of(lambda: wait_until(line, lambda: is_at_rest(line))))
        time.sleep(_SETTLE)
        return seconds

    def openhtf():
        print(next(labels), file=rival.stdin)
        answer = rival.stdout.readline()
        assert answer, "OpenHTF did not run. Name a Python that has it with --openhtf."
        return float(answer)

    with (
        line_in(support.write_steps(folder, 50)) as line,
        subprocess.Popen(loop, cwd=folder, **pipes) as rival,
    ):
        took = support.medians(30, ours=ours, openhtf=openhtf)
    ratio = took["ours"] / took["openhtf"]
    measured = f"{ratio:.2f} x OpenHTF ({took['ours'] * 1e3:.0f} ms; {took['openhtf'] * 1e3:.0f} ms)"
    yield Row("Scan to verdict on disk, 50 steps of 5 measurements", measured, "1 x", ratio <= 1)
    yield Row("From that verdict to both reports and a ready slot", f"{statistics.median(recoveries):.2f} s")


def _flash(folder, slots):
    folder.mkdir()
    with contextlib.ExitStack() as servers:
        ports = [servers.enter_context(support.emulated("p900", folder / str(n))) for n in range(slots)]
        tables = f'[devices.p900]\nport = "{ports[0]}"\n'
        tables += f'[params]\nimage = "{write_full_image(folder)}"\nversion = "1.34"\n'
        tables += "".join(f'[slots.S{index}]\np900 = "{port}"\n' for index, port in enumerate(ports))
        support.write_project(folder, (_ROOT / "test_plans/test_p900_eol.py").read_text(), tables)
        with line_in(folder) as line:
            return seconds_of(lambda: _test_one_in_each_slot(line))


def slots(folder, _options):
    one, eight = _flash(folder / "one", 1), _flash(folder / "eight", 8)
    measured = f"{8 * one / eight:.2f} x one slot ({eight:.1f} s; {one:.1f} s)"
    yield Row("8 slots, each the P900 plan with a full image", measured, "7.5 x", 8 * one / eight >= 7.5)


# Before the first line starts its fork server, whose environment every unit inherits.
os.environ[PASSWORD_VARIABLE] = DEMO_PASSWORD
