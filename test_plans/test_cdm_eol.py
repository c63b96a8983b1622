"""CDM controller: program the model and the style, then lock them in with a serial number."""

from types import SimpleNamespace

import pytest

from pytest_devices import ConfigError, ReadBackError, ReplyError
from pytest_devices.devices.cdm import SerialBits, Style, check_model

SUPPLY_RANGE_V = (6.0, 24.0)  # what the bus may carry
FULL_SCALE_V = 20.46
EEPROM_ROWS = 16


@pytest.fixture(scope="module")
def job(cdm, params):
    """All that the plan is told, read and checked before anything is sent."""
    job = SimpleNamespace(
        model=check_model(params.text("model")),
        style=Style.parse(params.text("style")),
        firmware=params.text("firmware", default=None),
        supply=(
            params.number("supply_low", SUPPLY_RANGE_V[0]),
            params.number("supply_high", SUPPLY_RANGE_V[1]),
        ),
        distance=(params.number("distance_low", default=None), params.number("distance_high", default=None)),
        check_leds=params.flag("check_leds", default=False),
        dump_eeprom=params.flag("dump_eeprom", default=True),
        dump_rows=params.number("dump_rows", EEPROM_ROWS),
        confirm_laser=params.flag("confirm_laser", default=True),
        send_sms=params.flag("send_sms", default=False),
    )
    for name, (low, high) in (("supply", job.supply), ("distance", job.distance)):
        if None not in (low, high) and low > high:
            raise ConfigError(f"The param '{name}_low' is above '{name}_high'. Swap them.")
    if job.dump_rows not in range(1, EEPROM_ROWS + 1):
        raise ConfigError(f"The param 'dump_rows' is {job.dump_rows}. Give a whole number from 1 to 16.")
    job.confirm_laser |= job.distance != (None, None)  # one damaged digit must not decide the verdict
    job.answers_afterwards = cdm.on_bus and job.style.answers_on_bus
    if job.distance != (None, None) and not (cdm.on_bus and job.style is Style.LASER):
        raise ConfigError("Distance limits need the laser style and adapter = true. Remove them.")
    if job.send_sms and not (cdm.on_bus and job.style is Style.GSM):
        raise ConfigError("The param 'send_sms' needs the gsm style and adapter = true. Remove it.")
    return job


def attach_eeprom(cdm, job, unit):
    try:
        unit.attach("eeprom.txt", str(cdm.eeprom(int(job.dump_rows))))
    except ReplyError as error:
        cdm.model()  # a unit that has stopped answering fails here
        unit.warn(f"The record has no EEPROM dump: {error}")


def check_laser(cdm, job, unit, measure):
    bits = cdm.port_mode().bits
    if SerialBits.ECHO in bits:
        unit.warn("The unit was numbered with its echo on, which confuses the laser head. It is off now.")
        cdm.write_port_mode(bits=bits ^ SerialBits.ECHO)
    reading = cdm.measure_laser(confirm=job.confirm_laser)
    assert not reading.error, f"The laser reports {reading.error}. Check its target."
    assert reading.distance_m is not None, "The laser head does not answer. Check its cable."
    measure("distance", reading.distance_m, *job.distance, unit="m")
    assert reading.temperature_c is not None, "The laser head gives no temperature. Replace it."
    assert reading.head_supply_v is not None, "The laser head does not give its supply. Replace it."
    measure("laser_temperature", reading.temperature_c, unit="°C")
    measure("laser_supply", reading.head_supply_v, unit="V")


def test_identify(cdm, job, serials, unit, measure):
    """Identify the unit"""
    identity = cdm.identify()
    unit.info["arrived_fresh"] = cdm.serial is None
    if cdm.serial is not None:
        serials.keep("cdm", cdm.serial)
    measure("firmware", identity["firmware"], equals=job.firmware)


def test_supply(cdm, job, params, measure):
    """Check the supply"""
    volts = cdm.supply_v
    measure("supply", volts, *job.supply, unit="V")
    if volts == FULL_SCALE_V and params.get("supply_high") is None:
        pytest.fail(
            f"The supply reads full scale, {volts} V: it is too high, or the input is broken. "
            "On a bench above 20 V, set the param 'supply_high'."
        )


@pytest.mark.optional
def test_leds(cdm, job, operator):
    """Check the LEDs"""
    if not job.check_leds:
        pytest.skip("the param 'check_leds' is off")
    fresh = cdm.serial is None
    operator.pass_fail("Do the two LEDs flash quickly, in turn?" if fresh else "Does an LED flash?")


def test_model_and_style(cdm, job, measure):
    """Write the model and style"""
    if cdm.serial is None:
        cdm.write_product(job.model, job.style)
    measure("model", cdm.identity["model"], equals=job.model)
    measure("style", cdm.identity["style"], equals=job.style.name.lower())


def test_eeprom(cdm, job, unit):
    """Record the EEPROM"""
    if job.dump_eeprom and not job.answers_afterwards:  # or the last step records it, with its number
        attach_eeprom(cdm, job, unit)


@pytest.mark.irreversible
def test_assign_serial(cdm, job, serials, unit, measure):
    """Write the serial number"""
    if cdm.serial is None:
        if job.style is Style.GSM and cdm.on_bus:
            cdm.restart_timers()  # or it might start a report cycle at once, deaf to the next step
        with serials.claim("cdm") as claim:
            try:
                cdm.write_serial(claim.number)
            except ReadBackError:
                if cdm.serial not in (None, claim.number):
                    serials.keep("cdm", cdm.serial)  # it stored another number, which no other unit may get
                raise
            claim.confirm()
    unit.serial = cdm.serial
    measure("serial", cdm.serial)


def test_works_in_style(cdm, job, unit, measure):
    """Check it on the bus, if any"""
    unit.info["style_checked"] = job.answers_afterwards and cdm.serial is not None
    if not job.answers_afterwards:
        return
    if cdm.serial is None:
        pytest.skip("a unit runs as its style only once it has a serial number")
    if job.style is Style.TEST and cdm.is_forwarding():
        # That is its style at work, and it may leave no room on the bus for a reply.
        unit.warn("The unit is copying its serial port to the bus, so it was asked nothing more.")
        return
    measure("style_over_bus", cdm.style(), equals=job.style.name.lower())
    if job.dump_eeprom:
        attach_eeprom(cdm, job, unit)
    if job.style is Style.LASER:
        check_laser(cdm, job, unit, measure)
    if job.send_sms:
        cycle = cdm.send_gsm_report()
        measure("gsm_registered", cycle.registered, equals=True)
        measure("sms_sent", cycle.sent, equals=True)
