import pytest

from pytest_devices.devices.registry import device_type
from pytest_devices.emulation.virtual_serial import connect
from pytest_devices.ports.trace import Trace
from pytest_devices.station.bench import Bench
from pytest_devices.station.device_config import configure_device
from pytest_devices.station.schema import PowerTable
from tests.support import Scripted


def bench_of(kind, *, power=False, **keys):
    """A bench of one device, named `it`, and the list that its trace fills."""
    trace, entries = Trace(), []
    trace.listeners.append(entries.append)
    device = configure_device("it", {"type": kind, "port": "emulated", **keys}, "station.toml", emulate=False)
    return Bench({"it": device}, trace, power=PowerTable(device="it") if power else None), entries


def emulated(kind, **keys):
    return bench_of(kind, **keys)[0].driver("it")


def scripted(kind, *replies, **keys):
    """A driver whose far side is literal bytes, and the list of what it sends."""
    peer, device = Scripted(*replies), device_type(kind)
    return device.driver(connect(peer), device.settings(**keys)), peer.requests


def defects(kind):
    return [fault.name for fault in device_type(kind).faults]


def stop_the_next_wait(link):
    def stop(*_, **__):
        del link.receive
        raise KeyboardInterrupt

    link.receive = stop
    return pytest.raises(KeyboardInterrupt)
