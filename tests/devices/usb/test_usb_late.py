"""A stand-in for what `make test-kernel` shows with libusb and no udevd."""

import usb.backend.libusb1
import usb.core

from pytest_devices.ports.usb import devices


def test_libusb_gets_a_new_session_whenever_the_kernels_list_changes(monkeypatch, tmp_path):
    class Session:
        def __init__(self, lib=None):
            self.lib = lib

    used = []
    monkeypatch.setattr(usb.backend.libusb1, "get_backend", Session)
    monkeypatch.setattr(usb.core, "find", lambda _, backend: used.append(backend) or [])
    monkeypatch.setattr(devices, "_DEVICE_NODES", tmp_path)
    monkeypatch.setattr(devices, "_sessions", [])
    (tmp_path / "001").mkdir()
    for node in ("001", "001", "002"):
        (tmp_path / "001" / node).touch()
        devices.list_devices()
    assert used[0] is used[1] is not used[2]
