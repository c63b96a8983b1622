"""Lists USB devices through pyusb, and turns its failures into messages with a cure."""

import errno
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from pytest_devices.errors import PortError
from pytest_devices.ports.usb.address import UsbAddress

#: A `usb.core.Device`; pyusb has no type annotations.
Device = Any
_HUB_CLASS = 9
_DEVICE_NODES = Path("/dev/bus/usb")
# None is ever closed: freeing a device after its session has ended crashes libusb.
_sessions: list[tuple[set[str], Any]] = []
_GET_LIBUSB = {
    "win32": "Put libusb-1.0.dll from libusb.info on the PATH",
    "darwin": "Run `brew install libusb`",
}


def list_devices(backend: Any = None) -> list[Device]:
    """All but hubs, from the system's own list. No device is opened."""
    import usb.core

    try:
        return [
            each
            for each in usb.core.find(True, backend or _current_libusb())
            if each.bDeviceClass != _HUB_CLASS
        ]
    except usb.core.NoBackendError:
        cure = _GET_LIBUSB.get(sys.platform, "Install it, as with `apt install libusb-1.0-0`")
        raise PortError(f"USB needs libusb, which is missing or finds no USB controller. {cure}.") from None
    except OSError as error:
        raise PortError(f"The USB devices cannot be listed ({error}). Check that USB is enabled.") from None


def _current_libusb() -> Any:
    """libusb on Linux lists devices once, and hears of changes only from udevd, which may not be running.

    So each change to the kernel's own list gets a new session. None leaves the choice to pyusb.
    """
    import usb.backend.libusb1

    plugged = {str(node) for node in _DEVICE_NODES.glob("*/*")}
    if not plugged or (first := usb.backend.libusb1.get_backend()) is None:
        return None
    if not _sessions or _sessions[-1][0] != plugged:
        _sessions.append((plugged, type(first)(first.lib)))
    return _sessions[-1][1]


def address_of(device: Device) -> UsbAddress:
    """Without the serial number, for which the device would have to be opened."""
    path = ".".join(map(str, device.port_numbers or ()))
    return UsbAddress(device.idVendor, device.idProduct, None, f"{device.bus}-{path}" if path else None)


def survey(wanted: UsbAddress, devices: list[Device]) -> list[tuple[UsbAddress, Device]]:
    """Each device's address. Only one with the right IDs is opened, and only for its serial number."""
    known = []
    for device in devices:
        there = replace(address_of(device), interface=wanted.interface)
        if wanted.serial and replace(wanted, serial=None).matches(there):
            there = replace(there, serial=_serial_of(device, str(wanted)))
        known.append((there, device))
    return known


def _serial_of(device: Device, port: str) -> str | None:
    import usb.util

    try:
        # Asked for apart, because `device.serial_number` hides a lack of permission.
        languages = usb.util.get_langids(device)
        return usb.util.get_string(device, device.iSerialNumber, languages[0]) if languages else None
    except (OSError, NotImplementedError, ValueError, IndexError) as error:
        if getattr(error, "errno", None) == errno.EACCES or isinstance(error, NotImplementedError):
            raise explain_failure(port, device, error) from None
        return None
    finally:
        usb.util.dispose_resources(device)


def require_access(port: str, device: Device) -> None:
    """Any other failure is left to the request that meets it."""
    import usb.util

    try:
        device.get_active_configuration()  # pyusb has no call that only opens a device
    except (OSError, NotImplementedError, ValueError, IndexError) as error:
        if getattr(error, "errno", None) == errno.EACCES:
            raise explain_failure(port, device, error) from None
    finally:
        usb.util.dispose_resources(device)


def explain_failure(port: str, device: Device, error: Exception) -> PortError:
    code = getattr(error, "errno", None)
    if isinstance(error, NotImplementedError) or (code == errno.EACCES and sys.platform == "win32"):
        return PortError(
            f"Port {port} cannot be opened through libusb. Close any program that uses it; "
            "on Windows, bind the WinUSB driver to it, as Zadig does."
        )
    if code == errno.EACCES:
        rule = f'ATTR{{idVendor}}=="{device.idVendor:04x}", ATTR{{idProduct}}=="{device.idProduct:04x}"'
        return PortError(
            f"Port {port}: permission denied. On Linux, put this line in /etc/udev/rules.d/70-station.rules "
            f'and replug the device:\n  SUBSYSTEM=="usb", {rule}, GROUP="dialout", MODE="0660"'
        )
    if code == errno.EBUSY:
        return PortError(f"Port {port} is busy: another run or program has claimed it. Close that one first.")
    return PortError(f"Port {port} was lost ({getattr(error, 'strerror', None) or error}). Check its cable.")
