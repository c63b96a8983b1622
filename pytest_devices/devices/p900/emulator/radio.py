"""What an emulated modem measures on the air: its hop pattern, levels and counters."""

import struct

_HOPS = 50
_COUNTERS = 25
_PACKETS_SENT, _PACKETS_RECEIVED = 7, 8
# By whether the array holds RSSI, and by its selection.
_LEVELS = {False: (-108, -107, -114, -113, -99, -98), True: (-62, -64)}


class EmulatedRadio:
    def __init__(self) -> None:
        self.counters = [0] * _COUNTERS
        self.levels: dict[tuple[bool, int], list[int]] = {}
        self.restart()

    def restart(self) -> None:
        self.clear_statistics()
        self.levels = {
            (rssi, selection): [level + index * 7 % 5 - 2 for index in range(_HOPS)]
            for rssi, levels in _LEVELS.items()
            for selection, level in enumerate(levels)
        }

    def clear_statistics(self) -> None:
        self.counters = [0] * _COUNTERS

    def count_packet(self, *, sent: bool) -> None:
        self.counters[_PACKETS_SENT if sent else _PACKETS_RECEIVED] += 1

    def statistics(self) -> bytes:
        return struct.pack(f"<{_COUNTERS}I", *self.counters)

    def average(self, rssi: bool, selection: int) -> bytes:
        return struct.pack("b", round(sum(self.levels[rssi, selection]) / _HOPS))

    def report(self, arguments: bytes) -> tuple[int, bytes]:
        """The result code and data of the RSSI report."""
        if len(arguments) != 2:
            return 1, b""
        action, selection = arguments
        if action > 3:
            return 15, b""
        key = (action >= 2, selection)
        if key not in self.levels:
            return 11 + action, b""
        if action % 2:
            self.levels[key] = [0] * _HOPS
            return 0, b""
        return 0, struct.pack(f"{_HOPS}b", *self.levels[key])

    def hop_pattern(self, pattern: int) -> bytes:
        channels = [(pattern + 37 * index) % 101 for index in range(_HOPS)]
        return struct.pack(f"<BHBHHHI{_HOPS}H", 0, 0, _HOPS, 0, 100, 250, 902_400, *channels)
