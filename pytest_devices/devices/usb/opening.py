"""Opens the link of a `usb` device: through libusb, an emulated back end, or a recording."""

from collections.abc import Callable
from typing import Any

from pytest_devices.devices.base import Opening
from pytest_devices.devices.usb.emulator import UsbEmulator
from pytest_devices.emulation.serial_wire import ByteWire, SerialWire
from pytest_devices.emulation.usb_replay import ReplayedControl
from pytest_devices.emulation.virtual_serial import virtual_port
from pytest_devices.ports.serial.port import SerialPort
from pytest_devices.ports.usb.address import UsbAddress, is_usb, parse_usb
from pytest_devices.ports.usb.devices import list_devices
from pytest_devices.ports.usb.link import Control, UsbLink
from pytest_devices.ports.usb.port import UsbPort


def open_link(opening: Opening) -> UsbLink:
    settings = opening.settings
    if opening.emulators:
        name, (wanted, backend) = "emulated", _plug_in(opening)
    else:
        name, wanted, backend = opening.port, parse_usb(opening.port), None
        list_devices()  # so that a missing libusb shows before the first step
    detach, timeout = settings.detach_kernel_driver, settings.timeout
    port = UsbPort(
        name,
        wanted,
        opening.settings._line_format(),
        backend=backend,
        detach=detach,
        timeout=timeout,
        handshake=settings._handshake(),
    )
    return _link(opening, port, port, echo=settings.echo)


def replay_link(opening: Opening, recorded_wire: Callable[[str], ByteWire]) -> UsbLink:
    bulk = virtual_port(recorded_wire(opening.name), opening.clock, opening.settings._line_format())
    return _link(opening, bulk, ReplayedControl(opening.name, recorded_wire, opening.clock), echo=False)


def _plug_in(opening: Opening) -> tuple[UsbAddress, Any]:
    """The other emulators on the port sit behind the bulk endpoints. With none, data is looped back."""
    from pytest_devices.emulation.usb_backend import EmulatedBackend, Plugged

    firmware = next(each for each in opening.emulators if isinstance(each, UsbEmulator))
    carried = [each for each in opening.emulators if not isinstance(each, UsbEmulator)]
    firmware.loops_back = not carried
    wire = SerialWire(carried or [firmware], opening.faults, opening.clock.now())
    backend = EmulatedBackend([Plugged(firmware, wire)], opening.clock)
    return UsbAddress(position="1-1"), backend


def _link(opening: Opening, bulk: SerialPort, control: Control, *, echo: bool) -> UsbLink:
    # An emulated device has one function, whichever the port names.
    named = is_usb(opening.port) and not opening.emulators
    return UsbLink(
        opening.name,
        bulk,
        control,
        opening.clock,
        opening.trace,
        patience=opening.settings.enumeration_timeout,
        interface=parse_usb(opening.port).interface if named else None,
        echo=echo,
        line=opening.settings._line_format(),
        timeout=opening.settings.timeout,
    )
