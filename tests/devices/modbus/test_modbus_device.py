import math

import pytest

from pytest_devices._common.settings import validate
from pytest_devices.devices.modbus import DEVICE
from pytest_devices.emulation.virtual_serial import connect
from pytest_devices.errors import ConfigError, InvalidValueError, NoReplyError, ReadBackError, UnitError
from tests.support import Scripted, run_source


def emulated(table=None, fault=None, **keys):
    settings = DEVICE.settings(**keys)
    slave = DEVICE.emulator(
        settings, validate(DEVICE.emulator_settings, table or {}, "station.toml", "emulator")
    )
    if fault:
        fault.apply(slave)
    return DEVICE.driver(connect(slave), settings)


@pytest.mark.parametrize(
    ("kind", "value", "registers"),
    [
        ("uint16", 65535, [0xFFFF]),
        ("int16", -2, [0xFFFE]),
        ("uint32", 0x01020304, [0x0102, 0x0304]),
        ("int32", -2, [0xFFFF, 0xFFFE]),
        ("float32", 1.5, [0x3FC0, 0]),
        ("float32", math.inf, [0x7F80, 0]),
        ("uint64", 0xF102030405060709, [0xF102, 0x0304, 0x0506, 0x0709]),
        ("int64", -2, [0xFFFF, 0xFFFF, 0xFFFF, 0xFFFE]),
        ("float64", 0.1, [0x3FB9, 0x9999, 0x9999, 0x999A]),
    ],
)
def test_values_in_either_word_order(kind, value, registers):
    modbus = emulated({"input_registers": registers}, word_order="little")
    assert modbus.read_input_value(0, kind, word_order="big") == value
    modbus.write_value(0, value, kind)
    assert modbus.read_holding_registers(0, len(registers)) == registers[::-1]
    assert modbus.read_holding_value(0, kind) == value


@pytest.mark.parametrize(
    ("call", "problem"),
    [
        (lambda modbus: modbus.read_holding_registers(0, 126), "from 1 to 125, not 126"),
        (lambda modbus: modbus.read_coils(65535, 2), "from 1 to 1, not 2"),
        (lambda modbus: modbus.read_coils(-1), "from 0 to 65535, not -1"),
        (lambda modbus: modbus.write_register(0, 65536), "from 0 to 65535, not 65536"),
        (lambda modbus: modbus.write_register(0, 1.5), "whole number"),
        (lambda modbus: modbus.write_registers(0, []), "not 0"),
        (lambda modbus: modbus.write_coil(0, "off"), "True or False"),
        (lambda modbus: modbus.write_value(0, 1e50, "float32"), "does not fit"),
        (lambda modbus: modbus.write_value(0, -1, "uint32"), "does not fit"),
        (lambda modbus: modbus.read_input_value(0, "float"), "Did you mean 'float32'"),
        (lambda modbus: modbus.write_value(0, 1, "int32", word_order="swap"), "'big' or 'little'"),
        (lambda modbus: modbus.at(0).read_coils(0), "Nobody answers a broadcast"),
        (lambda modbus: modbus.write_value(0, 2**64, "uint64"), "does not fit"),
        (lambda modbus: modbus.write_text(0, "abcde", 2), "takes 5 bytes, and 2 registers hold 4"),
        (lambda modbus: modbus.write_text(0, "Kühl", 4), "is not ascii"),
        (lambda modbus: modbus.write_text(0, "a\0b", 4), "no NUL"),
        (lambda modbus: modbus.write_text(0, 42, 4), "Give a string"),
        (lambda modbus: modbus.write_text(0, "a", 124), "from 1 to 123"),
        (lambda modbus: modbus.read_input_text(0, 2, encoding="hex"), "Unknown encoding"),
        (lambda modbus: modbus.read_input_text(0, 2, byte_order="swap"), "'big' or 'little'"),
        (lambda modbus: modbus.at(256), "from 0 to 255"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_sent(call, problem):
    device = Scripted()
    modbus = DEVICE.driver(connect(device), DEVICE.settings())
    with pytest.raises(InvalidValueError, match=problem):
        call(modbus)
    assert modbus.link.clock.now() == 0


@pytest.mark.parametrize(
    "write",
    [
        lambda modbus, **how: modbus.write_coil(3, True, **how),
        lambda modbus, **how: modbus.write_coils(2, [False, True], **how),
        lambda modbus, **how: modbus.write_register(3, 1, **how),
        lambda modbus, **how: modbus.write_registers(2, [0, 1], **how),
        lambda modbus, **how: modbus.mask_write_register(3, 0xFFFE, 1, **how),
    ],
)
def test_a_write_that_does_not_stick_fails_the_unit(write):
    modbus = emulated(fault=next(fault for fault in DEVICE.faults if fault.name == "write_not_stored"))
    write(modbus, verify=False)
    with pytest.raises(ReadBackError, match=r" 3, but holds (0|False)"):
        write(modbus)


@pytest.mark.parametrize("fault", DEVICE.faults, ids=lambda fault: fault.name)
def test_each_fault_shows(fault):
    modbus = emulated({"input_registers": [77]}, fault)
    with pytest.raises((UnitError, AssertionError)):
        modbus.write_register(0, 0x1234)
        assert modbus.read_input_registers(0) == [77]


@pytest.mark.parametrize(
    ("text", "how", "registers"),
    [
        ("ABC", {}, [0x4142, 0x4300, 0]),
        (" BCD", {"byte_order": "little"}, [0x4220, 0x4443]),
        ("ü", {"encoding": "utf-8"}, [0xC3BC]),
        ("AΩ", {"encoding": "utf-16-be"}, [0x0041, 0x03A9, 0]),
        ("", {}, [0]),
    ],
)
def test_text(text, how, registers):
    modbus = emulated({"input_registers": registers})
    assert modbus.read_input_text(0, len(registers), **how) == text
    modbus.write_text(0, text, len(registers), **how)
    assert modbus.read_holding_registers(0, len(registers)) == registers
    assert modbus.read_holding_text(0, len(registers), **how) == text


def test_padding_is_no_part_of_a_text_and_blank_memory_is_no_text():
    modbus = emulated({"input_registers": {"0": {"text": "SN 7   "}, "4": [0xFFFF, 0xFFFF]}})
    assert modbus.read_input_text(0, 6) == "SN 7"
    with pytest.raises(UnitError, match="no ascii text from register 4: FF FF FF FF"):
        modbus.read_input_text(4, 2)


def test_the_emulator_has_the_addresses_that_it_is_given():
    modbus = emulated({"holding_registers": {"100": [1, -1], "0x200": 7}, "coils": [1, False]})
    assert modbus.read_holding_registers(100, 2) == [1, 0xFFFF]
    assert modbus.read_holding_registers(0x200) == [7]
    assert modbus.read_coils(0, 2) == [True, False]
    assert modbus.read_input_registers(60000) == [0]
    with pytest.raises(UnitError, match="illegal data address"):
        modbus.read_holding_registers(100, 3)


@pytest.mark.parametrize(
    ("registers", "problem"),
    [
        ({"volts": 1}, "'volts' is not an address"),
        ({"0": [1, 2], "1": 3}, "address 1 is given twice"),
        ({"65535": [1, 2]}, "65536 is not from 0 to 65535"),
        ({"7": 70000}, "holding_registers.7' is 70000"),
        (5, "write a list"),
    ],
)
def test_bad_emulator_tables(registers, problem):
    with pytest.raises(ConfigError, match=problem):
        emulated({"holding_registers": registers})


def test_rtu_needs_eight_bits():
    with pytest.raises(ConfigError, match='set framing = "ascii"'):
        validate(DEVICE.settings, {"bytesize": 7}, "station.toml", "devices.meter")


def test_identify():
    assert emulated({"slave_id": "PM-3"}, address=9).identify() == {"slave_id": "PM-3", "address": "9"}
    for replies in ([bytes.fromhex("0191018C50")], [None, bytes.fromhex("018302C0F1")]):
        assert DEVICE.driver(connect(Scripted(*replies)), DEVICE.settings()).identify() == {"address": "1"}
    with pytest.raises(NoReplyError):
        DEVICE.driver(connect(Scripted()), DEVICE.settings()).identify()


def test_a_plan_with_three_kinds_of_slave_on_one_bus(tmp_path):
    station = """
        [devices.meter]
        type = "modbus"
        port = "emulated:rs485"
        address = 9
        [devices.meter.emulator]
        input_registers = { 100 = [0x4366, 0x8000] }
        [devices.dtcp24m]
        port = "emulated:rs485"
        address = 2
        [devices.txam]
        port = "emulated:rs485"
    """
    plan = """def test_bus(meter, dtcp24m, txam, measure):
        measure("mains", meter.read_input_value(100, "float32"), low=220, high=240)
        measure("room", dtcp24m.temperature())
        measure("battery", txam.readings().battery_volts)
    """
    run = run_source(tmp_path, plan, station)
    assert run.outcome == "pass", run.output
    assert run.values == {"mains": 230.5, "room": 23.0, "battery": 12.78}
