"""Opens any python-can interface, and converts between its messages and our frames."""

from typing import TYPE_CHECKING

from pytest_devices._common.spelling import suggest
from pytest_devices.errors import PortError
from pytest_devices.ports.can.frame import Frame

if TYPE_CHECKING:
    from can import BusABC, Message


def open_can_bus(port: str, bitrate: int) -> "BusABC":
    """Open `interface:channel`, whatever python-can's own files and variables say."""
    import can

    interface, _, channel = port.partition(":")
    if not channel:
        raise PortError(
            f"Port {port} is no CAN port. Write interface:channel, such as socketcan:can0 or slcan:COM7."
        )
    if interface not in can.VALID_INTERFACES:
        raise PortError(
            f"Port {port}: python-can has no interface '{interface}'. "
            f"{suggest(interface, can.VALID_INTERFACES)}"
        )
    try:
        if interface == "slcan":
            from pytest_devices.ports.can.slcan import SlcanBus

            return SlcanBus(channel, bitrate)
        # Several back ends want a number, and only the configuration that we ignore would convert it.
        numbered = int(channel) if channel.isdecimal() else channel
        return can.Bus(numbered, interface, ignore_config=True, bitrate=bitrate)
    except PortError:
        raise
    except Exception as error:  # each back end and vendor library raises classes of its own
        raise PortError(
            f"Port {port} cannot be opened ({str(error).rstrip('.') or type(error).__name__}). "
            "Check its name and bit rate, that the adapter is plugged in, and that its driver is installed."
        ) from None


def to_message(frame: Frame, timestamp: float = 0.0) -> "Message":
    from can import Message

    return Message(
        timestamp=timestamp,
        arbitration_id=frame.id,
        data=frame.data,
        is_remote_frame=frame.remote,
        is_extended_id=frame.extended,
        is_error_frame=frame.error,
    )


def to_frame(message: "Message") -> Frame:
    return Frame(
        message.arbitration_id,
        bytes(message.data),
        bool(message.is_remote_frame),
        bool(message.is_extended_id),
        bool(message.is_error_frame),
    )
