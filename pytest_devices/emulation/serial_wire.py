"""A serial cable with emulators on it. It charges for every bit, and takes the time as an argument."""

import bisect
import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from pytest_devices.emulation.line_faults import LATE_SECONDS, POWER_CUT_SECONDS, FaultSchedule
from pytest_devices.emulation.machine import Cut, Output, SerialEmulator

_ADAPTER_LATENCY = 0.016
_ROUNDING = 1e-9


class ByteWire(Protocol):
    """The far side of a port. `write` and `read` raise `OSError` once it is unplugged."""

    #: The host's speed; None stands for whatever the devices use.
    baudrate: int | None

    def write(self, data: bytes, now: float) -> None: ...

    def read(self, now: float) -> bytes:
        """All that has reached the host by `now`."""

    def next_at(self) -> float:
        """When something next happens; infinity if nothing will."""


@dataclass
class _Burst:
    start: float
    data: bytes
    byte_time: float
    sender: SerialEmulator | None
    baudrate: int | None

    @property
    def end(self) -> float:
        return self.start + len(self.data) * self.byte_time

    def bytes_by(self, time: float) -> int:
        return max(0, int((time - self.start + _ROUNDING) / self.byte_time))


class SerialWire:
    def __init__(
        self, emulators: Sequence[SerialEmulator], faults: FaultSchedule | None = None, now: float = 0.0
    ) -> None:
        self.baudrate: int | None = None
        self._emulators = emulators
        self._faults = faults or FaultSchedule()
        self._to_devices: deque[_Burst] = deque()
        self._to_host: list[_Burst] = []
        self._late: list[_Burst] = []
        self._power_returns_at: float | None = now
        self._powered_at = now
        self._unplugged = False
        self._powered = list(emulators)
        for emulator in emulators:
            emulator._wire_power_switch = partial(self._switch, emulator)

    def write(self, data: bytes, now: float) -> None:
        self._advance(now)
        self._faults.next_exchange()
        self._unplugged |= self._faults.strikes("unplug")
        self._check_plugged()
        if self._faults.strikes("power_cut"):
            self.cut_power(now)
        first = self._emulators[0]
        start = max(now, self._to_devices[-1].end) if self._to_devices else now
        byte_time = first.bits_per_byte / (self.baudrate or first.baudrate)
        request = _Burst(start, data, byte_time, None, self.baudrate)
        self._to_devices.append(request)
        if self._faults.strikes("echo"):
            self._queue(_Burst(start, data, byte_time, None, None))
        self._release_late(request.end)

    def read(self, now: float) -> bytes:
        self._check_plugged()
        self._advance(now)
        arrived = b""
        while self._to_host:
            burst = self._to_host[0]
            count = burst.bytes_by(now)
            piece, burst.data = burst.data[:count], burst.data[count:]
            burst.start += len(piece) * burst.byte_time
            arrived += piece if self._same_speed(burst.baudrate) else b"\xfe" * len(piece)
            if burst.data:
                break
            del self._to_host[0]
        return arrived

    def next_at(self) -> float:
        return min(self._next_device_event(), self.reply_ends_at())

    def reply_ends_at(self) -> float:
        """Infinity if nothing is on its way to the host."""
        return self._to_host[0].end if self._to_host else math.inf

    def cut_power(self, now: float, seconds: float = POWER_CUT_SECONDS) -> None:
        self._advance(now)
        self._power_returns_at = now + seconds
        self._to_host = [burst for burst in self._to_host if burst.end <= now]
        self._late.clear()

    def _switch(self, emulator: SerialEmulator, on: bool, now: float) -> None:
        """One device alone, as the relay that switches it may be on this wire too."""
        self._advance(now)
        others = [each for each in self._powered if each is not emulator]
        if not on:
            self._powered = others
            self._cut(emulator, now)
            self._late = [burst for burst in self._late if burst.sender is not emulator]
        elif len(others) == len(self._powered):
            self._powered.append(emulator)
            self._transmit(emulator, emulator.baudrate, emulator.power_on(now), now)

    def _check_plugged(self) -> None:
        if self._unplugged:
            raise OSError("the cable was pulled")

    def _same_speed(self, baudrate: int | None) -> bool:
        return None in (baudrate, self.baudrate) or baudrate == self.baudrate

    def _next_device_event(self) -> float:
        times = [self._to_devices[0].end] if self._to_devices else []
        times += [burst.start for burst in self._late[:1]]
        if self._power_returns_at is not None:
            times.append(self._power_returns_at)
        else:
            times += [at for emulator in self._powered if (at := emulator.wake_at()) is not None]
        return min(times, default=math.inf)

    def _advance(self, now: float) -> None:
        while (at := self._next_device_event()) <= now + _ROUNDING:
            if self._late and self._late[0].start == at:
                self._release_late(at)
            elif self._power_returns_at == at:
                self._power_returns_at, self._powered_at = None, at
                for emulator in self._powered:
                    self._transmit(emulator, emulator.baudrate, emulator.power_on(at), at)
            elif self._to_devices and self._to_devices[0].end == at:
                self._deliver(self._to_devices.popleft())
            else:
                self._wake(next(each for each in self._powered if each.wake_at() == at), at)

    def _deliver(self, request: _Burst) -> None:
        heard = request.data[request.bytes_by(self._powered_at) :]
        for emulator in self._powered:
            if heard and self._power_returns_at is None and request.baudrate in (None, emulator.baudrate):
                # A command that changes the speed is still answered at the old one.
                baudrate = emulator.baudrate
                self._transmit(emulator, baudrate, emulator.receive(heard, request.end), request.end)

    def _wake(self, emulator: SerialEmulator, at: float) -> None:
        self._transmit(emulator, emulator.baudrate, emulator.wake(at), at)
        if (again := emulator.wake_at()) is not None and again <= at:
            raise RuntimeError(f"{type(emulator).__name__}.wake() must move wake_at() on")

    def _transmit(
        self, sender: SerialEmulator, baudrate: int, outputs: Iterable[Output[bytes]], now: float
    ) -> None:
        byte_time = sender.bits_per_byte / baudrate
        for output in outputs:
            if isinstance(output, Cut):
                self._cut(sender, max(output.at, now))
            if not output.data or self._faults.strikes("drop"):
                continue
            data = output.data
            if self._faults.strikes("corrupt"):
                if sender.error_free:
                    continue
                data = self._faults.flip_a_bit(data)
            burst = _Burst(max(output.at, now), self._pad(data), byte_time, sender, baudrate)
            # A wire keeps its order, so nothing overtakes a late reply.
            if self._faults.strikes("late") or self._late:
                burst.start += LATE_SECONDS
                self._late.append(burst)
            elif self._faults.strikes("split"):
                self._queue_in_pieces(burst)
            else:
                self._queue(burst)

    def _cut(self, sender: SerialEmulator, at: float) -> None:
        for burst in self._to_host:
            if burst.sender is sender:
                burst.data = burst.data[: burst.bytes_by(at)]
        self._to_host = [burst for burst in self._to_host if burst.data]

    def _pad(self, data: bytes) -> bytes:
        if self._faults.strikes("double"):
            data *= 2
        if self._faults.strikes("noise"):
            dice = self._faults.random
            data = dice.randbytes(dice.randint(1, 3)) + data + dice.randbytes(dice.randint(0, 2))
        return data

    def _release_late(self, at: float) -> None:
        late, self._late = self._late, []
        for burst in late:
            burst.start = at
            self._queue(burst)

    def _queue_in_pieces(self, burst: _Burst) -> None:
        size = self._faults.random.randint(math.ceil(len(burst.data) / 4), math.ceil(len(burst.data) / 2))
        start = burst.start
        for offset in range(0, len(burst.data), size):
            piece = _Burst(
                start, burst.data[offset : offset + size], burst.byte_time, burst.sender, burst.baudrate
            )
            self._queue(piece)
            start = piece.end + _ADAPTER_LATENCY

    def _queue(self, burst: _Burst) -> None:
        """A sender waits for its own earlier output. Two devices that talk at once garble each other."""
        for other in self._to_host:
            if other.start < burst.end - _ROUNDING and burst.start < other.end - _ROUNDING:
                if burst.sender and other.sender and other.sender is not burst.sender:
                    other.data = _collide(other.data, burst.data)
                    return
                burst.start = other.end
            elif (
                other.sender is burst.sender
                and 0 <= other.start - burst.start <= _ADAPTER_LATENCY + _ROUNDING
            ):
                burst.start = other.end  # nothing slips in between the pieces of a split reply
        bisect.insort(self._to_host, burst, key=lambda each: each.start)


def _collide(first: bytes, second: bytes) -> bytes:
    """A low bit wins, and the two UARTs are never quite in step."""
    length = max(len(first), len(second))
    pairs = zip(first.ljust(length, b"\xff"), second.ljust(length, b"\xff"), strict=True)
    return bytes(one & (other << 1 | 1) & 0xFF for one, other in pairs)
