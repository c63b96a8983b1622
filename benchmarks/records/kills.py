"""SIGKILL at random points of the CDM plan leaves no number in two units, and none in a unit but free.

The units are emulated here and served on ptys, so the plan uses the real ledger, and what each unit holds
outlives the run. A kill comes at a random time within a random gap between two requests, where start-up
and saving count as gaps too. Half of the killed units are then tested again.
"""

import collections
import contextlib
import importlib
import itertools
import json
import random
import shutil
import signal
import time

from benchmarks.records.plans import start_plan
from benchmarks.records.support import ROOT, main, query, run_all
from pytest_devices.devices.cdm.channel import CdmSettings
from pytest_devices.devices.cdm.emulator import EmulatorSettings, build_emulator
from pytest_devices.emulation.serial_wire import SerialWire
from pytest_devices.emulation.serving import PtyEndpoint
from pytest_devices.records.run_json import read_run_json
from pytest_devices.station.file import Overrides, load_station


def _run(address, folder, slot, emulator, label, kill=None):
    """`kill` is (requests, seconds after the last of them). Returns the exit code, and each gap's length."""
    wire, marks = SerialWire([emulator], now=time.monotonic()), [time.monotonic()]
    with contextlib.closing(PtyEndpoint()) as pty:
        options = [f"--station-port=cdm={pty.address}", f"--station-db={address}", f"--station-unit={label}"]
        options += ["--station=cdm.toml", "--station-param=dump_eeprom=false"]
        process = start_plan(folder, folder / f"{slot}.log", "test_cdm_eol.py", *options)
        while process.is_alive():
            if kill and len(marks) > kill[0] and time.monotonic() > marks[kill[0]] + kill[1]:
                process.kill()
            pty.write(wire.read(time.monotonic()))
            if request := pty.read(0.002):
                wire.write(request, time.monotonic())
                marks.append(time.monotonic())
        # What had left the station still reaches the unit.
        if request := pty.read(0.02):
            wire.write(request, time.monotonic())
        wire.read(time.monotonic() + 2)
    return process.exitcode, [end - start for start, end in itertools.pairwise([*marks, time.monotonic()])]


def _slot(address, folder, slot, kills):
    dice, units, retest, gaps = random.Random(slot), {}, False, []
    while kills:
        if not retest:
            label, emulator = f"unit-{slot}-{len(units)}", build_emulator(CdmSettings(), EmulatorSettings())
        if not gaps or (len(units) % 25 == 0 and not retest):  # a whole run shows how long each gap is now
            code, gaps = _run(address, folder, slot, emulator, label)
            assert code == 0, (folder / f"{slot}.log").read_text(encoding="utf-8")
        else:
            gap = dice.randrange(len(gaps))
            code, _ = _run(address, folder, slot, emulator, label, (gap, dice.uniform(0, gaps[gap])))
        units[label] = emulator.unit.serial
        kills -= code == -signal.SIGKILL
        retest = code == -signal.SIGKILL and dice.random() < 0.5
        if units[label] is not None:
            state = query(address, f"SELECT state FROM numbers WHERE number = '{units[label]}'")
            assert state in ([("in_doubt",)], [("confirmed",)]), f"{label} holds a number that is {state}"
    (folder / f"{slot}.units").write_text(json.dumps(units), encoding="utf-8")


def prove(address, folder, kills, slots):
    shutil.copy(ROOT / "stations" / "cdm.toml", folder)
    shutil.copy(ROOT / "test_plans" / "test_cdm_eol.py", folder)
    if "://" in address:
        importlib.import_module("pytest_devices.store.postgres")
    run_all(_slot, [(address, folder, slot, kills // slots) for slot in range(slots)])
    load_station(folder / "cdm.toml", Overrides(database=address)).open_store(emulated=False).close()
    units = {}
    for path in folder.glob("*.units"):
        units |= json.loads(path.read_text(encoding="utf-8"))
    return {"kills": kills // slots * slots, "units": len(units), **_check(address, folder, units)}


def _check(address, folder, units):
    held = {str(number): label for label, number in units.items() if number is not None}
    assert len(held) == sum(number is not None for number in units.values()), "a number is in two units"
    rows = query(address, "SELECT number, state, label FROM numbers WHERE state IN ('in_doubt', 'confirmed')")
    assert set(held.items()) <= {(number, label) for number, _, label in rows}, "a number in a unit is free"
    assert all(number in held for number, state, _ in rows if state == "confirmed")

    on_disk = [read_run_json(path) for path in folder.glob("reports/*/run.json")]
    stored = dict(query(address, "SELECT id, outcome FROM runs"))
    assert stored == {run.id: run.outcome for run in on_disk}
    assert all(units[run.label] == run.serial for run in on_disk if run.outcome == "pass")
    claimants = query(address, "SELECT run_id FROM number_events WHERE action = 'claimed'")
    assert all(run_id in stored for (run_id,) in claimants), "a run that claimed a number left no record"
    doubts = [number for number, state, _ in rows if state == "in_doubt"]
    return {
        "numbered": len(held),
        "in doubt and in a unit": sum(number in held for number in doubts),
        "in doubt and never written": sum(number not in held for number in doubts),
        **collections.Counter(stored.values()),
    }


if __name__ == "__main__":
    main(prove, __doc__, kills=1000, slots=4)
