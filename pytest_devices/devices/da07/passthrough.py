"""Modbus through the station, to the slaves on its own bus (interface document, section 9)."""

from pytest_devices.devices.da07.messages import BusReply
from pytest_devices.devices.da07.protocol import Command
from pytest_devices.devices.da07.session import Session
from pytest_devices.errors import InvalidValueError, NoReplyError, ProtocolError
from pytest_devices.modbus import pdu
from pytest_devices.modbus.master import Master
from pytest_devices.modbus.pdu import Reply, Request

# The station's longest Modbus timeout, then the longest reply on both wires.
_BUS_SECONDS = 2.0 + 0.8
_WRITES = (pdu.WRITE_COIL, pdu.WRITE_REGISTER)


class Passthrough(Master):
    def __init__(self, session: Session, timeout: float) -> None:
        super().__init__(session.link, timeout=timeout)
        self._session = session
        self._wait = timeout + _BUS_SECONDS

    def _ask(self, request: Request, attempts: int, senders: frozenset[int] | None) -> Reply:
        if request.slave == pdu.BROADCAST or request.pdu[0] not in (*pdu.READS, *_WRITES):
            raise _cannot_carry(request)
        return self.link.retrying(lambda: self._pass(request), attempts)

    def broadcast(self, data: bytes) -> None:
        raise _cannot_carry(Request(pdu.BROADCAST, data))

    def _pass(self, request: Request) -> Reply:
        self._session.sync()  # a reply does not name its register, so an old one would pass for it
        text = f"M{request.slave:02X}{request.pdu.hex().upper()}"
        self._session.send(Command(text, f"pass through: {request}"))
        for message in self._session.listen(self._wait):
            if isinstance(message, BusReply):
                return self._judge(request, message.data)
        raise NoReplyError(f"{self.link}: the station gave no result for {request}. Check the service cable.")

    def _judge(self, request: Request, data: bytes) -> Reply:
        if len(data) < 3:
            raise NoReplyError(
                f"{self.link}: the station got no usable reply to {request}. "
                "Check the slave's address, its wiring and the station's bus_baudrate."
            )
        reply = Reply(data[0], data[1:])
        if reply.slave != request.slave:
            problem: str | None = f"wrong slave: {reply.slave}, not {request.slave}"
        elif reply.pdu[0] == request.pdu[0] | pdu.EXCEPTION_BIT:
            raise pdu.refusal(self.link, request, Reply(reply.slave, reply.pdu[:2]))
        elif reply.pdu[0] == request.pdu[0] and reply.pdu[0] in _WRITES:
            problem = None  # how the station relays a write's reply is not given
        else:
            problem = pdu.mismatch(request.pdu, reply.pdu)
        if problem:
            raise ProtocolError(f"{self.link}: bad reply to {request}: {problem}.")
        return reply


def _cannot_carry(request: Request) -> InvalidValueError:
    return InvalidValueError(
        f"A DA-07 cannot pass through {request}. It carries functions 1 to 6, to one slave at a time."
    )
