"""Defects of a bus of gauges. A defect of one gauge strikes the last."""

import random
from collections.abc import Callable

from pytest_devices.devices.awp300.emulator import Awp300Emulator, EmulatedGauge
from pytest_devices.devices.awp300.protocol import Register
from pytest_devices.devices.base import Fault

Defect = Callable[[Awp300Emulator], None]


def _set(**attributes: object) -> Defect:
    return lambda bus: vars(bus.gauges[-1]).update(attributes)


def _add(count: int) -> Defect:
    """Further gauges, all behind one identifier that no other gauge has or will be given."""

    def apply(bus: Awp300Emulator) -> None:
        taken = {gauge.source for gauge in bus.gauges}
        source = next((source for source in range(63, 0, -1) if source not in taken), 0)
        bus.gauges += [EmulatedGauge(64_000 + 64 * n + source, 0, bus.settings) for n in range(count)]

    return apply


def _twin(*, serial_step: int, device_id: int = 0) -> Defect:
    """The last gauge becomes a twin of the first; a lone gauge gets one."""

    def apply(bus: Awp300Emulator) -> None:
        first = bus.gauges[0]
        first.device_id = device_id
        twin = EmulatedGauge((first.serial + serial_step) & 0xFFFF, device_id, bus.settings)
        twin.random = random.Random(-1)
        bus.gauges[max(len(bus.gauges) - 1, 1) :] = [twin]

    return apply


FAULTS = (
    Fault("dead_gauge", "one gauge never answers", _set(dead=True)),
    Fault("extra_gauge", "there is one gauge too many", _add(1)),
    Fault("hidden_pair", "two further gauges hide each other behind one identifier", _add(2)),
    Fault("serials_64_apart", "two fresh gauges answer with the same identifier", _twin(serial_step=64)),
    Fault("duplicate_ids", "two gauges arrive with the same ID", _twin(serial_step=1, device_id=7)),
    Fault("cloned_serial", "two gauges have the same serial number", _twin(serial_step=0)),
    Fault(
        "id_does_not_stick",
        "a gauge acknowledges its ID and does not take it",
        _set(forgets=frozenset({Register.HOLDING_DEVICE_ID})),
    ),
    Fault(
        "depth_does_not_stick",
        "a gauge acknowledges the immersion depth and keeps the old one",
        _set(forgets=frozenset({Register.IMMERSION_DEPTH})),
    ),
    Fault(
        "clear_unanswered", "a gauge ignores Clear Config", _set(ignores=frozenset({Register.CLEAR_CONFIG}))
    ),
    Fault(
        "config_fails",
        "Execute Config ends in a device failure",
        _set(fails=frozenset({Register.EXECUTE_CONFIG})),
    ),
    Fault(
        "config_does_not_stick",
        "a gauge acknowledges Execute Config and does nothing",
        _set(forgets=frozenset({Register.EXECUTE_CONFIG})),
    ),
    Fault(
        "dead_probe",
        "every acquisition fails, and the output is flat",
        _set(error_rate=1.0, amplitude=0, noise=0),
    ),
    Fault("intermittent_probe", "one acquisition in twenty fails", _set(error_rate=0.05)),
    Fault("bad_status", "a gauge reports a status that the others do not", _set(status=0x0004)),
    Fault("noisy_gauge", "a gauge has 12,000 counts of noise", _set(noise=12_000)),
    Fault("saturated_output", "a gauge's output sits at the top of its range, +29,500", _set(offset=0xFFFF)),
    Fault("saturated_low", "a gauge's output sits at the bottom of its range", _set(offset=-0xFFFF)),
    Fault(
        "frozen_output",
        "a gauge repeats one plausible sample, and counts no error",
        _set(offset=1234, amplitude=0, noise=0),
    ),
    Fault("skips_scans", "a gauge answers only every other scan", _set(answers_scans=0.5)),
)
