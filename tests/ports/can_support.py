import contextlib

from pytest_devices import CanEmulator, Frame, Output, open_device

ASK = Frame(0x1F, remote=True)
REPLY = Frame(0x20, b"\x04\x02")


class Answers(CanEmulator):
    fd = True

    def __init__(self, *frames):
        self.frames = frames

    def receive(self, data, now):
        return [Output(now, frame) for frame in self.frames]


def ours(frame):
    return frame if frame.id == 0x20 and not frame.extended else None


@contextlib.contextmanager
def opened(port, **keys):
    with open_device("can", port, **keys) as node:
        yield node.link
