"""`station.monitor` on the virtual clock, on a real port, and in a replay."""

import pytest

from tests.lamp import STATION, LampEmulator
from tests.support import needs_pty, on_pty, run_source

TWO = STATION + '[devices.psu]\ntype = "lamp"\nport = "emulated"\n'


def monitors(run):
    return {
        each["name"]: each for step in run.record["steps"] for each in step["measurements"] if each["monitor"]
    }


def replayed(folder, plan, station, run):
    again = run_source(folder, plan, station, f"--station-replay={run.folder}")
    assert (again.outcome, again.record["reason"]) == (run.outcome, run.record["reason"])
    return again


def test_an_hour_is_sampled_on_the_virtual_clock_between_the_steps_own_requests(lamp_folder):
    plan = """
def test_burn_in(lamp, psu, station):
    with station.monitor("rail", lamp.volts, every=10, low=11, high=14, unit="V") as rail:
        with station.monitor("both", lambda: psu.volts() - lamp.volts(), every=0.05, high=0):
            for _ in range(40):
                assert lamp.ask("version") == "1.0"
        station.sleep(3600)
    assert max(rail.values) == 12
"""
    run = run_source(lamp_folder, plan, TWO)
    rail, both = monitors(run)["rail"], monitors(run)["both"]
    assert (run.outcome, run.record["warnings"]) == ("pass", [])
    assert (rail["value"], rail["x_unit"], rail["x"][-1]) == ([12] * 361, "s", 3600)
    assert len(both["value"]) > 10
    assert monitors(replayed(lamp_folder, plan, TWO, run)) == monitors(run)


ACROSS = """
import pytest
from pathlib import Path

@pytest.fixture(scope="module", autouse=True)
def watch(station, params):
    def current(): return 3 if 100 < station.now() < 102 else 1
    with station.monitor("current", current, high=2, unit="A", stop=params.flag("stop")):
        yield

def test_warm_up(station): station.sleep(50)

@pytest.mark.retry(1)
def test_soak(station, serials):
    try: station.sleep(500)
    except Exception: pass
    Path("soaked").touch()
    with serials.claim("lamp") as claim: claim.confirm()

def test_last(): pass
"""


@pytest.mark.parametrize("stop", [False, True])
def test_an_excursion_fails_the_step_that_it_falls_in_and_may_stop_it(lamp_folder, stop):
    station = f"{STATION}[params]\nstop = {str(stop).lower()}"
    run = run_source(lamp_folder, ACROSS, station)
    assert (list(run.steps.values()), run.record["claims"]) == (["pass", "fail", "not_run"], [])
    assert run.record["reason"] == "Soak: After 101 s, current is 3 A; it must be at most 2 A"
    assert run.record["steps"][1]["measurements"][0]["x"][-1] == (101 if stop else 550)
    assert (lamp_folder / "soaked").exists() is not stop
    replayed(lamp_folder, ACROSS, station, run)


def test_a_monitor_that_cannot_watch_never_passes(lamp_folder):
    plan = """
import pytest
from pytest_devices import NoReplyError
def watch(station, *readings, **limits):
    readings = iter(readings)
    def read():
        if isinstance(reading := next(readings, 1), Exception): raise reading
        return reading
    with station.monitor("v", read, **limits): station.sleep(5)

def test_fail_silent(station): watch(station, 1, NoReplyError("silent"))
def test_error_bug(station): watch(station, 1, KeyError())
def test_error_text(station): watch(station, "1", low=0)
def test_fail_overload(station): watch(station, 1, 9.9e37, low=0)
def test_fail_none(station): watch(station, None, low=0)
def test_error_period(station): watch(station, every=0)
readings = [0, 1]
@pytest.mark.retry(1)
def test_pass_retried(station): watch(station, readings.pop(0), low=1)
def test_error_no_with(station): station.monitor("v", int, low=1)
"""
    run = run_source(lamp_folder, plan, STATION, "--station-continue", "--tb=no")
    assert run.steps == {name: name.split("_")[1] for name in run.steps}


@needs_pty
def test_on_a_real_port_it_samples_in_a_thread_stops_a_wait_and_replays(lamp_folder):
    plan = """
def test_shared_port(lamp, station, measure):
    with station.monitor("rail", lambda: (lamp.volts() + lamp.volts()) / 2, every=0.01, low=11):
        for _ in range(12):
            measure("version", lamp.ask("version"), equals="1.0")

def test_stopped(station):
    readings = iter([1, 1, 9])
    with station.monitor("current", lambda: next(readings, 9), every=0.02, high=2, stop=True):
        station.sleep(60)
"""
    with on_pty(LampEmulator()) as port:
        run = run_source(lamp_folder, plan, STATION, f"--station-port=lamp={port}")
    assert list(run.steps.values()) == ["pass", "fail"]
    assert (len(run.values["rail"]) > 2, run.record["duration"] < 30) == (True, True)
    assert monitors(replayed(lamp_folder, plan, STATION, run))["rail"] == monitors(run)["rail"]
