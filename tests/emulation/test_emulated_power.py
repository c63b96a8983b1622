"""Emulators lose their power with the `[power]` device, and their unsent output with it."""

import contextlib
from pathlib import Path

import pytest

from pytest_devices import DevicesError, NoReplyError
from pytest_devices.devices.awp300.protocol import MULTICAST
from pytest_devices.devices.awp300.registers import Register
from pytest_devices.ports.can.frame import Frame
from pytest_devices.ports.trace import Trace
from pytest_devices.station.bench import Bench
from pytest_devices.station.device_config import configure_devices
from pytest_devices.station.schema import PowerTable

PSU = {"type": "scpi", "port": "emulated", "voltage": 5.0, "current_limit": 1.0}
#: A call that needs the unit to answer.
ASKS = {
    "awp300": lambda gauges: gauges.discover().serials[0],
    **dict.fromkeys(
        ("cdm", "da07", "dtcp24m", "laser", "ullage", "p900", "txam"), lambda unit: unit.identify()
    ),
}


@contextlib.contextmanager
def powered(supply=PSU, **tables):
    tables = {name: {"port": "emulated", **table} for name, table in {"psu": supply, **tables}.items()}
    devices = configure_devices(tables, Path("station.toml"), emulate=True)
    bench = Bench(devices, Trace(), power=PowerTable(device="psu", settle=3))
    try:
        bench.prepare(devices)
        yield bench
    finally:
        bench.close()


@pytest.mark.parametrize("kind", ASKS)
def test_a_unit_is_silent_while_it_is_off_and_its_driver_finds_it_after_a_cycle(kind):
    with powered(**{kind: {}}) as bench:
        unit = bench.driver(kind)
        ASKS[kind](unit)
        bench.power_cycle()
        ASKS[kind](unit)
        bench.driver("psu").switch_power(False)
        with pytest.raises((DevicesError, IndexError)):
            ASKS[kind](unit)
        bench.power_cycle()
        ASKS[kind](unit)


def test_a_generic_device_restarts_and_can_be_read_meanwhile_and_an_instrument_is_left_alone():
    box = {"type": "serial", "emulator": {"banner": "READY", "replies": {"V?": "0.0"}}}
    with powered(box=box, other=PSU) as bench:
        box, other = bench.driver("box"), bench.driver("other")
        other.switch_power(True)
        assert box.read_line() == "READY"
        bench.driver("psu").switch_power(False)
        assert box.query("V?") == "0.0"
        bench.driver("psu").switch_power(True)
        assert box.read_line() == "READY"
        assert other.voltage() == pytest.approx(5, abs=0.1)


def test_a_relay_on_the_units_own_wire_keeps_its_power():
    relay = {"type": "modbus", "port": "emulated:bus", "address": 9, "power_coil": 0}
    with powered(relay, dtcp24m={"port": "emulated:bus"}) as bench:
        bench.driver("psu").switch_power(False)
        with pytest.raises(NoReplyError):
            bench.driver("dtcp24m").identify()
        bench.driver("psu").switch_power(True)
        assert bench.driver("dtcp24m").identify()


def test_a_reply_that_has_not_left_is_lost_with_the_power():
    box = {"type": "serial", "emulator": {"delay": 2.0, "replies": {"V?": "5.0"}}}
    node = {"type": "can", "emulator": {"delay": 2.0, "replies": {"001#01": "002#02"}}}
    with powered(box=box, node=node) as bench:
        bench.driver("box").send("V?")
        bench.driver("node").send(1, b"\1")
        bench.power_cycle(0.1)
        with pytest.raises(NoReplyError):
            bench.driver("box").read_line()
        assert bench.driver("node").collect(2, 1.0) == []


def test_a_gauge_that_restarts_loses_the_reply_that_was_waiting_for_its_turn():
    with powered(awp300={"emulator": {"gauges": 1}}) as bench:
        gauges, (gauge,) = bench.driver("awp300"), bench.emulators["awp300"].nodes()
        gauge.device_id = 30
        gauges.link.send(Frame(MULTICAST, remote=True))
        gauges.link.send(Frame(30, bytes([6]) + Register.RESET_SENSOR.to_bytes(2) + bytes(2)))
        end = bench.now() + 0.1
        assert [frame.data[0] for frame in gauges.link.listen(lambda each: each, lambda: end)] == [6]
