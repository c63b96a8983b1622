"""The shipped plan and suite, as users run them; and the plan's steps in this process, for breadth."""

import inspect
import runpy
import tomllib
from types import SimpleNamespace

import pytest

from pytest_devices import ConfigError, UnitError
from pytest_devices.devices.awp300 import DEVICE, Awp300
from pytest_devices.devices.awp300.emulator import Awp300Emulator, Awp300EmulatorSettings
from pytest_devices.emulation.can_wire import CanWire
from pytest_devices.emulation.line_faults import parse_line_fault
from pytest_devices.emulation.serving import PtyEndpoint, served
from pytest_devices.emulation.slcan import SlcanAdapter
from pytest_devices.emulation.virtual_can import connect
from tests.support import ROOT, needs_pty, run_plan

PLAN, STATION = "test_plans/test_awp300_eol.py", "stations/awp300.toml"
SHIPPED = tomllib.loads((ROOT / STATION).read_text(encoding="utf-8"))["params"]
STEPS = runpy.run_path(str(ROOT / PLAN))
problems = runpy.run_path(str(ROOT / "benchmarks/truth/awp300.py"))["problems"]


def bus_of(defect=None, **table):
    bus = Awp300Emulator(Awp300EmulatorSettings(**table))
    if defect:
        defect.apply(bus)
    return bus


def measure(name, value, low=None, high=None, unit=None, equals=None):
    for each in value if isinstance(value, list) else [value]:
        assert (low is None or each >= low) and (high is None or each <= high), name
        assert equals in (None, each), name
    return True


def failed_step(bus, *faults, seed=0, labels=(), warn=pytest.fail, **overrides):
    """The step that fails the unit. None for a pass, which is then checked against the truth."""
    values, scans = SHIPPED | overrides, iter(labels)

    def read(name, default=None, **_):
        return values.get(name, default)

    fixtures = {
        "awp300": Awp300(connect(bus, faults=map(parse_line_fault, faults), seed=seed)),
        "job": inspect.unwrap(STEPS["job"])(
            SimpleNamespace(integer=read, number=read, flag=read, texts=read)
        ),
        "measure": measure,
        "unit": SimpleNamespace(info={}, warn=warn),
        "operator": SimpleNamespace(scan=lambda _: next(scans)),
    }
    for name, step in STEPS.items():
        if name.startswith("test_") and (labels or name != "test_scan_serials"):
            try:
                step(*(fixtures[each] for each in inspect.signature(step).parameters))
            except (AssertionError, UnitError):
                return name
    assert problems(bus, {"params": values, "info": fixtures["unit"].info}) == []
    return None


def test_the_plan_passes_emulated_and_records_each_gauge(tmp_path):
    run = run_plan(tmp_path, PLAN, STATION, "--station-param=cable_length=300")
    assert (run.exit_code, run.outcome) == (0, "pass"), run.output
    assert run.record["info"]["gauges"] == [{"serial": 1024 + 31 * n, "id": n + 1} for n in range(4)]
    assert len(run.values["gauge 4 samples"]) == 20
    assert 5 < run.values["gauge 4 noise"] < 50
    assert any(entry.get("hex") == "06 c0 0b 01 2c" and entry["id"] == 4 for entry in run.trace)


def test_thirty_one_gauges_are_refused_before_anything_is_sent(tmp_path):
    run = run_plan(tmp_path, PLAN, STATION, "--station-param=gauges=31")
    assert (run.outcome, "from 1 to 30" in run.output) == ("error", True), run.output
    assert not [entry for entry in run.trace if entry["kind"] == "tx"]


@needs_pty
@pytest.mark.parametrize(
    ("serials", "outcome"), [([300, 7, 64, 95], "pass"), ([300, 7, 64, 95, 40, 104], "fail")]
)
def test_the_plan_in_real_time_through_slcan(tmp_path, serials, outcome):
    bus = bus_of(serials=serials)
    with served(SlcanAdapter(CanWire([bus])), PtyEndpoint()) as port:
        run = run_plan(tmp_path, PLAN, STATION, f"--station-port=awp300=slcan:{port}")
    assert (run.outcome, run.record["emulated"]) == (outcome, False), run.output
    assert bool(problems(bus, run.record)) == ("identifier 0x500" in run.output) == (outcome == "fail")


def test_the_regression_suite_passes_emulated(tmp_path):
    run = run_plan(tmp_path, "test_plans/regression/test_awp300.py", STATION)
    assert (run.exit_code, set(run.steps.values())) == (0, {"pass"}), run.output


@pytest.mark.parametrize("defect", DEVICE.faults, ids=lambda defect: defect.name)
def test_every_defect_fails_and_the_truth_knows_it(defect):
    bus = bus_of(defect)
    assert failed_step(bus)
    assert problems(bus, {"params": SHIPPED, "info": {}})


@pytest.mark.parametrize(("name", "sample"), [("saturated_output", 29_500), ("saturated_low", -29_500)])
def test_a_saturated_gauge_reads_its_documented_clamp_and_fails_alone_too(name, sample):
    bus = bus_of(next(each for each in DEVICE.faults if each.name == name), gauges=1)
    assert failed_step(bus, gauges=1, warn=[].append) == "test_scan"
    assert Awp300(connect(bus)).reading(1).sample == sample


def test_a_wave_that_touches_the_clamp_fails():
    assert failed_step(bus_of(amplitude=32_000, period=0.4), max_noise=None) == "test_scan"


def test_still_water_warns_unless_a_span_is_asked_for():
    warnings = []
    assert failed_step(bus_of(amplitude=0, noise=0), warn=warnings.append) is None
    assert len(warnings) == 1
    assert failed_step(bus_of(amplitude=0, noise=0), min_span=1) == "test_scan"
    assert failed_step(bus_of(amplitude=0, noise=0.3)) is None


@pytest.mark.parametrize("count", [1, 30])
def test_the_smallest_and_largest_bus(count):
    assert failed_step(bus_of(gauges=count), gauges=count) is None
    assert failed_step(bus_of(gauges=count + 1), gauges=count) == "test_discover"


def test_listed_or_scanned_serials_resolve_a_collision():
    twins, labels = [5, 69, 133, 9], ["133", "9", "5", "69"]
    assert failed_step(bus_of(serials=twins)) == "test_discover"
    assert failed_step(bus_of(serials=twins), gauge_serials=labels) is None
    assert failed_step(bus_of(serials=twins), scan_serials=True, labels=labels) is None


@pytest.mark.parametrize("extra", [[40], [66], [40, 104], [66, 130]])
def test_listed_serials_hide_no_further_gauge(extra):
    assert failed_step(bus_of(serials=[2, 5, *extra]), gauges=2, gauge_serials=["2", "5"])


@pytest.mark.parametrize("listed", [["1"], ["1", "1"], ["1", "x"], ["1", "65536"], ["1", "2", "2"]])
def test_a_bad_list_of_serials_is_the_stations_fault(listed):
    with pytest.raises(ConfigError, match="Give 2 different numbers"):
        failed_step(bus_of(), gauges=2, gauge_serials=listed)


def test_status_is_judged_only_when_told_and_old_errors_only_cleared_when_told():
    def used():
        bus = bus_of()
        bus.gauges[0].status, bus.gauges[1].sample_errors = 1, 7
        return bus

    assert failed_step(used(), good_status=None) == "test_error_counts"
    assert failed_step(used(), good_status=None, reset_error_count=True) is None


@pytest.mark.parametrize("fault", ["corrupt", "split", "double", "noise", "echo"])
def test_harmless_line_faults_fail_no_good_unit(fault):
    assert failed_step(bus_of(), fault) is None


def test_one_reply_in_a_hundred_lost_fails_no_good_unit():
    faults = ("drop=0.01", "corrupt=0.01", "late=0.01", "double=0.01")
    assert [seed for seed in range(100) if failed_step(bus_of(), *faults, seed=seed)] == []


def test_one_late_exchange_fails_no_good_unit():
    assert [n for n in range(1, 80) if failed_step(bus_of(gauges=2), f"late@{n}", gauges=2)] == []


def test_a_bad_line_passes_no_bad_unit():
    faults = ("drop=0.05", "late=0.05", "double=0.1", "noise=0.1")
    for seed in range(3):
        assert all(failed_step(bus_of(defect), *faults, seed=seed) for defect in DEVICE.faults)
