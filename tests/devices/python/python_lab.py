"""A vendor's SDK, which writes down all that is done to the real thing."""

import collections
import dataclasses
import enum
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

Point = collections.namedtuple("Point", "x y")


class Mode(enum.Enum):
    DC = 1


@dataclasses.dataclass
class Reading:
    volts: float
    mode: Mode


class OverRangeError(Exception):
    def __init__(self, channel, volts):
        super().__init__(f"channel {channel} at {volts} V")


class Channel:
    level = 0.0

    def read(self):
        return 1.5 + self.level

    def __enter__(self):
        return self

    def __exit__(self, *raised):
        return None


class Practice:
    def __init__(self):
        self.channels = [Channel(), Channel()]
        self.first = self.channels[0]
        self.link, self.identity, self.volts = "its own link", "its own identity", 3.3

    def log(self, text):
        pass

    @property
    def serial(self):
        return "M-17\n"

    def read(self):
        self.log("read")
        return self.volts

    def everything(self):
        return {"a": (1, b"\xff", float("inf")), 2: [Point(1, 2), Reading(3.3, Mode.DC), {Decimal("1.10")}]}

    async def stop_later(self, on=False):
        self.log("stopped")

    def overload(self):
        raise OverRangeError(1, 99)

    def give_up(self):
        sys.exit("no licence")

    def check(self):
        raise AssertionError("not connected")

    def log_in(self, accounts):
        return len(accounts[0]["password"])

    def level_of(self, channel):
        return type(channel) is Channel and channel.level

    def unlock(self, password):
        return len(password)

    def output(self, on):
        self.log(f"output {on}")

    def shutdown(self):
        self.log("shutdown")

    def disconnect(self):
        self.log("disconnect")


class Meter(Practice):
    def __init__(self, address, log="meter.log"):
        super().__init__()
        self._log = Path(log)
        if address == "absent":
            raise OSError("no such instrument")
        self.log(f"made {address}")

    def log(self, text):
        with self._log.open("a") as file:
            print(text, file=file)


class Served(Meter):
    """It works through a server, which it starts when it connects."""

    def connect(self):
        self._server = subprocess.Popen([sys.executable, "-S", "-c", "input()"], stdin=subprocess.PIPE)

    def output(self, on):
        super().output(on if self._server.poll() is None else "unchanged")

    def disconnect(self):
        self._server.communicate(b"\n")


Alias = Meter
