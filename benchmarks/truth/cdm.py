"""What must be true of an emulated CDM whose run says `pass`."""

from pytest_devices.devices.cdm import SerialBits, Style


def problems(emulator, record: dict) -> list[str]:
    unit, params = emulator.unit, record["params"]
    style = Style.parse(params["style"])
    found = []
    if unit.dead:
        found.append("the unit is dead")
    if unit.serial is None or unit.serial != record["serial"]:
        found.append(f"its serial number is {unit.serial}, and the record says {record['serial']}")
    if sum(module.serial == unit.serial for module in emulator.modules) > 1:
        found.append("another module on the bus has the same number")
    if (unit.model, unit.style) != (str(params["model"]), style):
        found.append(f"it is locked as {unit.model!r} in style {unit.style}")
    if not params.get("supply_low", 6.0) <= unit.volts[0] <= params.get("supply_high", 20.44):
        found.append(f"its supply is {unit.volts[0]} V")
    if style is Style.LASER and unit.memory.number("port_mode") & SerialBits.ECHO:
        found.append("it would echo to its laser head")
    if record["info"].get("style_checked") and style is Style.LASER:
        head = unit.laser
        if head.error or not head.connected:
            found.append("its laser does not measure")
        if not params.get("distance_low", 0) <= head.distance_m <= params.get("distance_high", float("inf")):
            found.append(f"its laser reads {head.distance_m} m")
    if params.get("send_sms") and not unit.radio.sent:
        found.append("it sent no SMS")
    return found
