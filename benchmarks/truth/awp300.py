"""What must be true of an emulated bus of AWP-300 gauges that has passed."""

from typing import Any

from pytest_devices.devices.awp300.emulator import Awp300Emulator, EmulatedGauge


def problems(emulator: Awp300Emulator, record: dict[str, Any]) -> list[str]:
    params = record["params"]
    gauges = sorted(emulator.gauges, key=lambda gauge: gauge.serial)
    found = []
    if len(gauges) != int(params["gauges"]):
        found.append(f"the bus holds {len(gauges)} gauges, not {params['gauges']}")
    if [gauge.device_id for gauge in gauges] != list(range(1, len(gauges) + 1)):
        found.append("the IDs are not 1..N in order of serial number")
    if record["info"].get("gauges") != [{"serial": gauge.serial, "id": gauge.device_id} for gauge in gauges]:
        found.append("the record's serial numbers and IDs are not the gauges'")
    for gauge in gauges:
        found += [f"serial {gauge.serial}: {problem}" for problem in _of_one(gauge, params)]
    return found


def _of_one(gauge: EmulatedGauge, params: dict[str, Any]) -> list[str]:
    def param(name: str, default: float) -> float:
        return default if params.get(name) is None else float(params[name])

    wanted = (param("immersion_depth", gauge.immersion_depth), param("cable_length", gauge.cable_length))
    checks = {
        "it is dead": gauge.dead,
        "it is not configured for the depth and cable given": gauge.configured_for != wanted,
        "its range is not adjusted": not gauge.adjusted,
        "it ignores a command": bool(gauge.ignores),
        "it has counted sample errors": gauge.sample_errors > param("max_errors", 0),
        "its status is bad": gauge.status != param("good_status", gauge.status),
        "it is too noisy": gauge.noise > param("max_noise", gauge.noise),
        "its output is saturated or frozen": gauge.offset != 0,
        "it skips scans": 100 * (1 - gauge.answers_scans) > param("max_missed_percent", 20),
    }
    return [problem for problem, holds in checks.items() if holds]
