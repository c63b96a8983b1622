"""Modbus RTU, ASCII and TCP."""

from pytest_devices.modbus.client import ModbusClient
from pytest_devices.modbus.pdu import ModbusExceptionError

__all__ = ["ModbusClient", "ModbusExceptionError"]
