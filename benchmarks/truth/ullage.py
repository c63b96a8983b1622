"""What must be true of an emulated ullage sensor whose run says `pass`."""

import math


def problems(emulator, record: dict) -> list[str]:
    params = record["params"]
    pressures = (emulator.ambient_mbar, emulator.ullage_mbar)
    low, high = params.get("pressure_low", -math.inf), params.get("pressure_high", math.inf)
    allowed_error = params.get("max_difference_error", math.inf)
    untrue = {
        "the sensor is dead": emulator.dead,
        f"its serial number is {emulator.serial}": emulator.serial != record["serial"],
        "its clock is not set and running": not (emulator.clock_was_set and emulator.clock_runs),
        "its date is not stored": not emulator.date_settable,
        f"its pressures are {pressures}": not all(low <= each <= high for each in pressures),
        "its transducers disagree": abs(pressures[0] - pressures[1]) > params.get("max_offset", math.inf),
        "its difference is miscalibrated": abs(emulator.difference_error_mbar) > allowed_error,
        "its pump finished no cycle": not emulator.pump_finished,
        "its pump is too weak": emulator.pump_mbar < params.get("min_pump_rise", 0),
        "it reports a fault": emulator.fault_code,
    }
    return [problem for problem, found in untrue.items() if found]
