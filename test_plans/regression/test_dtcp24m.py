"""The DTCP-24M against its protocol document, version 1.0. The sensor must be alone on its bus."""

import pytest

from pytest_devices.modbus import ModbusExceptionError

pytestmark = pytest.mark.regression


def exception_code(call, *arguments):
    with pytest.raises(ModbusExceptionError) as refusal:
        call(*arguments)
    return refusal.value.code


def test_address_0_is_answered(dtcp24m):
    """2.1: address 0 is answered, from the sensor's own address"""
    address = dtcp24m.find()
    assert dtcp24m.modbus.at(address).read_holding_registers(0)[0] & 0xFF == address


def test_other_addresses_are_ignored(dtcp24m):
    """2.1: the sensor answers no address but its own"""
    address = dtcp24m.find()
    assert dtcp24m.scan([address, address % 247 + 1], timeout=0.5) == [address]


def test_unknown_function(dtcp24m):
    """2.2: an unknown function gets exception 1"""
    assert exception_code(dtcp24m.modbus.read_input_registers, 0) == 1


def test_unknown_register(dtcp24m):
    """2.2: reading a register that does not exist gets exception 2"""
    assert exception_code(dtcp24m.modbus.read_holding_registers, 100) == 2


def test_read_only_register(dtcp24m):
    """2.2 and 4: writing the type gets exception 2"""
    assert exception_code(dtcp24m.modbus.write_register, 1, 3) == 2


def test_several_registers_at_once(dtcp24m):
    """3: function 3 reads one register or several"""
    one_by_one = [dtcp24m.modbus.read_holding_registers(register)[0] for register in (0, 1)]
    assert dtcp24m.modbus.read_holding_registers(0, 2) == one_by_one


def test_address_can_be_changed(dtcp24m):
    """3 and 4: function 6 on register 0 moves the sensor"""
    old = dtcp24m.find()
    if not 1 <= old <= 247:
        pytest.skip(f"its address is {old}, which is out of range and could not be put back")
    new = old % 247 + 1
    try:
        dtcp24m.set_address(new)
        assert dtcp24m.scan([old, new], timeout=0.5) == [new]
    finally:
        dtcp24m.find()
        dtcp24m.set_address(old)


def test_type(dtcp24m):
    """4: register 1 holds the type, 3"""
    assert dtcp24m.device_type() == 3


def test_temperature(dtcp24m, measure):
    """4: after start-up, registers 2 and 3 hold a temperature and error code 0"""
    measure("temperature", dtcp24m.temperature(), low=-128, high=127.993, unit="°C")
    assert dtcp24m.reading().error_code == 0


def test_reserved_register(dtcp24m):
    """4: register 4 reads 0"""
    assert dtcp24m.modbus.read_holding_registers(4) == [0]
