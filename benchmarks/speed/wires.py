"""Drivers against the floor of their wire: its bytes at its baud rate, and the delays that it needs."""

import json

import minimalmodbus
from pymodbus.client import ModbusSerialClient

from benchmarks.speed.support import Row, emulated, medians, seconds_of
from pytest_devices import Secret, open_device
from pytest_devices.devices.p900 import load_image
from pytest_devices.devices.p900.emulator.flash import demo_image
from pytest_devices.devices.p900.emulator.network import DEMO_PASSWORD

BLOCKS = 2304
_BITS_A_BYTE = 10
_P900_GAP = 0.020
_DA07_LAST_ACK = 6  # a snapshot is whole before this has crossed the wire
_POLL_BYTES = 8 + 25  # a read of ten registers, and its reply


def write_full_image(folder):
    (path := folder / "full.bin").write_bytes(demo_image("v1.34 build 1.2300", BLOCKS * 128))
    return path


def _traced_bytes(trace):
    """Those after the last note "begin"."""
    entries = [json.loads(line) for line in trace.read_text().splitlines()]
    begin = max(index for index, entry in enumerate(entries) if entry["meaning"] == "begin")
    return sum(len(bytes.fromhex(each["hex"])) for each in entries[begin:] if each["kind"] in ("tx", "rx"))


def _against_floor(work, seconds, floor, most):
    measured = f"{seconds / floor:.3f} x the floor ({seconds:.2f} s; {floor:.2f} s)"
    return Row(work, measured, f"{most} x", seconds <= most * floor)


def p900(folder, _options):
    """The emulated modem ends each packet by silence, so every reply comes a gap after its request."""
    image, trace = load_image(write_full_image(folder)), folder / "trace.jsonl"
    with emulated("p900", folder / "port") as port, open_device("p900", port, trace=trace) as modem:
        modem.login(Secret(DEMO_PASSWORD))
        modem.link.note("begin")
        seconds = seconds_of(lambda: modem.upload(image))
    floor = _traced_bytes(trace) * _BITS_A_BYTE / 115200 + BLOCKS * _P900_GAP
    yield _against_floor(
        f"P900 that ends packets by silence, upload of {BLOCKS} blocks", seconds, floor, 1.03
    )


def da07(folder, _options):
    trace = folder / "trace.jsonl"
    with emulated("da07", folder / "port") as port, open_device("da07", port, trace=trace) as station:
        station.link.note("begin")
        seconds = seconds_of(station.snapshot)
    floor = (_traced_bytes(trace) - _DA07_LAST_ACK) * _BITS_A_BYTE / 9600
    yield _against_floor("DA-07, full snapshot", seconds, floor, 1.05)


def awp300(folder, _options):
    with (
        emulated("awp300", folder / "port", "gauges=30") as port,
        open_device("awp300", f"slcan:{port}", trace=folder / "trace.jsonl") as gauges,
    ):
        gauges.assign_ids(gauges.discover(30).serials)
        sampling = gauges.sample(81, 810)
    measured = f"{sampling.rate:.1f} scans a second, {sampling.missed} of {30 * 810:,} replies lost"
    yield Row("AWP-300, 30 gauges", measured, "80, none lost", sampling.rate >= 80 and not sampling.missed)


def modbus(folder, _options):
    for baudrate, polls, most in ((9600, 8, 1.05), (115200, 60, 1.15)):
        with emulated("modbus", folder / "port", f"baudrate={baudrate}") as port:
            each = _poll_times(port, baudrate, polls, folder / "trace.jsonl")
        silence = 0.00175 if baudrate > 19200 else 3.5 * _BITS_A_BYTE / baudrate
        floor = _POLL_BYTES * _BITS_A_BYTE / baudrate + 2 * silence
        ours = each.pop("ours")
        measured = f"{ours / floor:.3f} x the floor ({ours * 1e3:.2f} ms; {floor * 1e3:.2f} ms)"
        yield Row(f"Modbus polling at {baudrate}", measured, f"{most} x", ours <= most * floor)
        for name, theirs in each.items():
            yield Row(
                f"The same against {name}", f"{ours / theirs:.3f} x its time", "under 1 x", ours < theirs
            )


def _poll_times(port, baudrate, polls, trace):
    def time_a_poll(read):
        read()
        return seconds_of(lambda: [read() for _ in range(polls)]) / polls

    def ours():
        with open_device("modbus", port, baudrate=baudrate, trace=trace) as meter:
            return time_a_poll(lambda: meter.read_holding_registers(0, 10))

    def pymodbus():
        with ModbusSerialClient(port, baudrate=baudrate) as client:
            return time_a_poll(lambda: client.read_holding_registers(0, count=10).registers[9])

    def minimal():
        meter = minimalmodbus.Instrument(port, 1)
        meter.serial.baudrate, meter.serial.timeout = baudrate, 1.0
        with meter.serial:
            return time_a_poll(lambda: meter.read_registers(0, 10))

    return medians(15, ours=ours, pymodbus=pymodbus, minimalmodbus=minimal)
