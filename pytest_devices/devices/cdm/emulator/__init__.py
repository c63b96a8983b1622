"""Emulated CDMs. They are held to the compiled firmware listing, its faults included."""

from pytest_devices.devices.cdm.emulator.module import Module
from pytest_devices.devices.cdm.emulator.network import CdmEmulator
from pytest_devices.devices.cdm.emulator.settings import EmulatorSettings, build_emulator

__all__ = ["CdmEmulator", "EmulatorSettings", "Module", "build_emulator"]
