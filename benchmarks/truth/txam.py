"""What a pass claims of a TxAM, checked against the emulator's own state."""

import math


def problems(emulator, record: dict) -> list[str]:
    def outside(value, low, high, count):
        """Beyond the params of these names by more than the converter's rounding."""
        params = record["params"]
        return (
            not float(params.get(low, -math.inf)) - count
            <= value
            <= float(params.get(high, math.inf)) + count
        )

    volts, celsius = emulator.battery_volts, emulator.temperature_c
    untrue = {
        "the pump was left running": emulator.run_requested,
        "the pump was never started": emulator.starts == 0,
        "the run coil does not work": not (emulator.obeys_start and emulator.obeys_stop),
        f"only the modes {sorted(emulator.modes_set)} were set": len(emulator.modes_set) < 6,
        "it loses parameters": not emulator.stores_parameters or emulator.parameter_mask != 0xFFFF,
        "it is in a bad mode": emulator.bad_mode,
        "its fuse is blown, or will be": emulator.fuse_blown or emulator.motor_shorted,
        "its module never reaches the controller": emulator.startup_seconds == math.inf,
        f"its battery reads {volts} V": volts <= 10.8
        or outside(volts, "battery_low_v", "battery_high_v", 0.06),
        "it has no probe": not emulator.probe_connected,
        f"it reads {celsius} °C": outside(celsius, "temperature_low_c", "temperature_high_c", 1 / 8),
        "temperature inhibits it": emulator.too_hot or emulator.inhibit_stuck,
    }
    for channel, milliamps in enumerate(emulator.loops_ma, 1):
        untrue[f"channel {channel} reads {milliamps} mA"] = outside(
            milliamps, "loop_low_ma", "loop_high_ma", 1 / 41
        )
    return [problem for problem, holds in untrue.items() if holds]
