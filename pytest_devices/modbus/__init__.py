"""Modbus RTU and ASCII."""
