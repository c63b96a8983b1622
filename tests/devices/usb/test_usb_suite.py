"""The shipped regression suite, and a serial device behind the `usb` device."""

import pytest

from pytest_devices import UnitError, open_device
from pytest_devices.devices.usb import DEVICE, LineCoding
from tests.support import run_plan, run_source

SUITE, STATION = "test_plans/regression/test_usb.py", "stations/regression/usb.toml"
SYMPTOMS = {
    "no_enumeration": "did not enumerate",
    "wrong_product_id": "dead",
    "wrong_device_class": "device class is 0xff",
    "not_acm": "no CDC-ACM control interface",
    "wrong_data_class": "not a CDC data interface",
    "no_union": "union functional descriptor",
    "no_bulk_in": "lacks a bulk IN",
    "bad_packet_size": "packet size",
    "strings_stall": "stalled GET_DESCRIPTOR string",
    "line_coding_stalls": "stalled SET_LINE_CODING",
    "line_coding_not_stored": "but reads 9600",
    "data_bit_stuck": "qqq",
    "second_packet_lost": "bad reply to 65 bytes",
}


def test_the_suite_passes_and_replays(tmp_path):
    run = run_plan(tmp_path, SUITE, STATION)
    assert (run.exit_code, set(run.steps.values())) == (0, {"pass"}), run.output
    assert "SET_LINE_CODING 19200 7E1" in [entry.get("meaning") for entry in run.trace]
    again = run_plan(tmp_path, SUITE, STATION, f"--station-replay={run.folder / 'trace.jsonl'}")
    assert (again.exit_code, again.steps) == (0, run.steps), again.output


@pytest.mark.parametrize("fault", [each.name for each in DEVICE.faults])
def test_each_defect_is_blamed_on_the_unit(fault):
    symptom = pytest.raises((UnitError, AssertionError), match=SYMPTOMS[fault])
    with symptom, open_device("usb", "emulated", faults=[fault]) as device:
        assert device.identify()["pid"] == "0001"
        device.check_cdc_acm()
        device.set_line_coding(LineCoding(115200))
        device.write(b"a" * 65)
        assert device.read(65) == b"a" * 65


def test_a_serial_device_shares_the_port(tmp_path):
    plan = """
def test_both(usb, cdm, measure):
    usb.check_cdc_acm()
    measure("supply", cdm.analog(0))
"""
    station = 'devices.cdm.port = "usb:1209:0001"\ndevices.usb.port = "usb:1209:0001"'
    run = run_source(tmp_path, plan, station, "--station-emulate")
    assert (run.outcome, run.values) == ("pass", {"supply": 12.0}), run.output
