"""What must be true of an emulated laser sensor whose run says `pass`."""

import math


def problems(emulator, record: dict) -> list[str]:
    params = record["params"]
    untrue = {
        "the sensor is dead": emulator.dead,
        f"its serial number is {emulator.serial}": emulator.serial != record["serial"],
        "its clock is not set and running": not (emulator.clock_was_set and emulator.clock_runs),
    }
    for name, value in (("distance", emulator.distance_mm), ("temperature", emulator.temperature_c)):
        low, high = params.get(f"{name}_low", -math.inf), params.get(f"{name}_high", math.inf)
        untrue[f"its {name} is {value}"] = not low <= value <= high
    return [problem for problem, found in untrue.items() if found]
