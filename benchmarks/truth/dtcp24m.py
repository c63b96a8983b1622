"""What a pass claims of a DTCP-24M, checked against the emulator's own state."""


def problems(emulator, record: dict) -> list[str]:
    params = record["params"]
    shown = emulator.temperature_c + emulator.offset_c
    error = abs(shown - float(params["reference_c"]))
    untrue = {
        f"its address is {emulator.address}": emulator.address != int(params["address"]),
        f"its type is {emulator.device_type}": emulator.device_type != 3,
        f"it has error code {emulator.error_code}": emulator.error_code != 0,
        "it never finishes starting": emulator.startup_seconds == float("inf"),
        "its temperature is stuck": emulator.stuck_at is not None,
        f"it reads {shown} °C": error > float(params["tolerance_c"]) + 1 / 256,
        "address 0 was written to": emulator.broadcast_writes > 0,
    }
    return [problem for problem, holds in untrue.items() if holds]
