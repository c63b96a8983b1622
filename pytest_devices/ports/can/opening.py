"""Opens a real CAN port."""

from pytest_devices.errors import PortError
from pytest_devices.ports.can.bus import PythonCanPort, open_python_can
from pytest_devices.ports.can.frame import BusFormat
from pytest_devices.ports.can.port import CanPort, KeptPort
from pytest_devices.ports.can.slcan import SlcanPort
from pytest_devices.ports.can.socketcan import SocketcanPort
from pytest_devices.ports.usb.address import with_system_name


def open_can_port(port: str, form: BusFormat) -> CanPort:
    port = with_system_name(port)
    interface, _, channel = port.partition(":")
    if not channel:
        raise PortError(
            f"Port {port} is no CAN port. Write interface:channel, such as socketcan:can0 or slcan:COM7."
        )
    if interface == "slcan":
        return KeptPort(SlcanPort.open(port, form))
    if interface == "socketcan":
        return KeptPort(SocketcanPort.open(port, form))
    return KeptPort(PythonCanPort(port, open_python_can(port, form), form))
