"""The TxAM against chapter 5 of the CDM manual, "TxAM Advanced Pump Controller". The motor turns briefly."""

import contextlib

import pytest

from pytest_devices.devices.txam import (
    BatchTimer,
    CyclesPerMinute,
    GallonsPerDay,
    OnOffTimer,
    QuartsPerDay,
    VariableSpeed,
)
from pytest_devices.modbus import ModbusExceptionError

pytestmark = pytest.mark.regression


@pytest.fixture
def ready(txam):
    txam.wait_until_ready()
    return txam


@pytest.fixture
def pump(ready, pytestconfig):
    """A stopped pump, which gets its program back and is left stopped."""
    original = None if ready.status().bad_mode else ready.program()
    if not (original or pytestconfig.getoption("--station-destructive")):
        pytest.skip("it holds no valid program, which could not be put back. Pass --station-destructive")
    ready.stop()
    yield ready
    ready.stop()
    if original:
        ready.set_program(original)


@pytest.fixture
def soon(station):
    """Whether a condition comes true in the time that the module may need to reach the controller."""

    def wait_for(condition):
        for _ in range(60):
            if condition():
                return True
            station.sleep(0.05)
        return False

    return wait_for


def test_initialisation(txam):
    """Read Discrete Input: input 2 shows that the module has reached the controller"""
    assert txam.wait_until_ready().initialised


def test_battery(ready, measure):
    """Note 1 and input 3: the battery reads 0 to 255 counts, and is OK above 10.8 V"""
    volts = ready.readings().battery_volts
    measure("battery", volts, low=0, high=15.3, unit="V")
    if abs(volts - 10.8) > 0.2:
        assert ready.status().battery_ok == (volts > 10.8)


def test_temperature(ready, measure):
    """Note 2: a connected probe reads 41 to 1024 counts"""
    if ready.status().temperature_sensor_fault:
        pytest.skip("no probe is connected")
    measure("temperature", ready.readings().temperature_c, low=-46, high=76.875, unit="°C")


def test_loops(ready, measure):
    """Note 3: each 4-20 mA channel reads 0 to 25 mA"""
    measure("loops", list(ready.readings().loops_ma), low=0, high=25, unit="mA")


def test_configuration(ready):
    """Input register 4: one plunger, one stroke and one motor are set"""
    configuration = ready.readings().configuration
    assert None not in (configuration.plunger_inches, configuration.stroke, configuration.motor)


@pytest.mark.parametrize(
    ("program", "registers"),
    [
        (CyclesPerMinute(cycles=6, seconds=5), [0, 0x0605]),
        (CyclesPerMinute(cycles=10, seconds=3), [0, 0x0A03]),
        (OnOffTimer(on_seconds=90, off_seconds=120), [1, 0xF0B4]),
        (QuartsPerDay(17), [2, 0x0011]),
        (GallonsPerDay(24), [3, 0x0018]),
        (VariableSpeed(10), [4, 0x000A]),
        (BatchTimer(days=28, quarts=100), [5, 0x1C64]),
    ],
    ids=str,
)
def test_mode(pump, program, registers):
    """Read Holding Register: the timer type and its parameters read back as written"""
    pump.set_program(program)
    assert pump.modbus.read_holding_registers(0, 2) == registers


@pytest.mark.parametrize(
    ("program", "written", "clamped"),
    [
        (CyclesPerMinute(cycles=2, seconds=2), 0x0B06, CyclesPerMinute(cycles=10, seconds=5)),
        (OnOffTimer(on_seconds=1, off_seconds=1), 0xF1B5, OnOffTimer(on_seconds=90, off_seconds=120)),
        (QuartsPerDay(7), 25, QuartsPerDay(24)),
        (QuartsPerDay(8), 0, QuartsPerDay(1)),
        (GallonsPerDay(7), 25, GallonsPerDay(24)),
        (VariableSpeed(5), 11, VariableSpeed(10)),
        (BatchTimer(days=2, quarts=2), 0x0265, BatchTimer(days=2, quarts=100)),
    ],
    ids=str,
)
def test_clamping(pump, soon, program, written, clamped):
    """Writing ModBus Parameters: a parameter out of range is brought into it"""
    pump.set_program(program)
    pump.modbus.write_register(1, written, verify=False)
    assert soon(lambda: pump.program() == clamped), f"it holds {pump.program()}"


def test_run_coil(pump):
    """Control Pump ON/OFF: coil 1, at address 0, starts and stops the pump"""
    assert pump.start().run_requested
    assert not pump.stop().run_requested


def test_other_coils_are_unused(pump, station):
    """Note 4: the worked frame writes address 1, which does not start the pump"""
    with contextlib.suppress(ModbusExceptionError):
        pump.modbus.write_coil(1, True, verify=False)
    station.sleep(1)
    assert not pump.status().run_requested


def test_new_mode_stops_the_pump(pump, soon):
    """Changing the type of pump operation: writing a timer type stops the pump"""
    pump.set_program(QuartsPerDay(7))
    pump.start()
    pump.set_program(GallonsPerDay(2))
    assert soon(lambda: not pump.status().run_requested)


def test_new_parameters_do_not_stop_the_pump(pump):
    """Changing the type of pump operation: writing only the parameters leaves the pump running"""
    pump.set_program(QuartsPerDay(7))
    pump.start()
    pump.adjust(QuartsPerDay(9))
    assert pump.status().run_requested


def test_bad_mode(pump, soon, station):
    """Input 7: a timer type above 5 stops the pump, until a valid one is written"""
    pump.start()
    pump.modbus.write_register(0, 6, verify=False)
    assert soon(lambda: pump.status().bad_mode and not pump.status().run_requested)
    with contextlib.suppress(ModbusExceptionError):
        pump.modbus.write_coil(0, True, verify=False)
    station.sleep(1)
    assert not pump.status().run_requested
    pump.set_program(QuartsPerDay(7))
    assert soon(lambda: not pump.status().bad_mode)
    assert pump.start().run_requested
