"""Saving, comparing and restoring."""

import json
import math

import pytest

from pytest_devices.devices.da07 import Snapshot
from pytest_devices.errors import ConfigError, InvalidValueError, RecordError
from tests.devices.da07.da07_support import SMALL, emulated


@pytest.fixture(scope="module")
def snapshot():
    driver, station = emulated(**SMALL, variant="07C")
    station.memory.pods[0].channels[0].numbers[:2] = [math.nan, -math.inf]
    return driver.snapshot()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_snapshot_is_strict_json_and_loads(snapshot, tmp_path, encoding):
    path = tmp_path / "station.json"
    snapshot.save(path)
    text = path.read_text(encoding="ascii")
    assert json.loads(text, parse_constant=pytest.fail)["format"] == 1
    path.write_text(text, encoding=encoding, newline="\r\n")
    loaded = Snapshot.load(path)
    assert (loaded.compare(snapshot), loaded.to_json()) == ([], text)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"format": 1', '"format": 2', "format is 2.*Upgrade"),
        ('"kind"', '"sort"', "not a DA-07 snapshot"),
        ('"format": 1,', '"format": 1', "not valid JSON.*line 4"),
        ('"local_ip"', '"locl_ip"', "unknown key 'settings.locl_ip'"),
        ('"local_port": 10001,', "", "'settings.local_port' is missing"),
        ('"local_port": 10001', '"local_port": "x"', "'settings.local_port' is 'x'"),
        ('"local_port": 10001', '"local_port": 1, "local_port": 2', "there twice"),
        ('"index": 0', '"index": 3', "'devices.0.index' is 3"),
        ("{", "{" + " " * 2**20, "larger than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_explained(snapshot, tmp_path, old, new, words):
    path = tmp_path / "station.json"
    path.write_text(snapshot.to_json().replace(old, new, 1), encoding="utf-8")
    with pytest.raises(ConfigError, match=words):
        Snapshot.load(path)


def test_a_bad_path_is_explained(snapshot, tmp_path):
    with pytest.raises(ConfigError, match="does not exist"):
        Snapshot.load(tmp_path / "none.json")
    with pytest.raises(RecordError, match="cannot save"):
        snapshot.save(tmp_path / "none" / "station.json")


def test_compare_names_each_difference():
    driver, _ = emulated(**SMALL)
    before = driver.snapshot()
    driver.write_channel(0, 1, scale=0.1)
    after = driver.write_indicator(2, addresses=[0, 9])
    assert list(map(str, before.compare(after))) == [
        "devices.0.channels.1.scale: 1.0 -> 0.1",
        "indicators.2.addresses.1: 0 -> 9",
    ]


def test_a_blank_station_is_restored_but_keeps_its_own_serial():
    source, original = emulated(variant="07C", pods=2, device_types=9)
    source.write_settings(name="SOURCE", serial="11223344", barometric_pressure=1013.25)
    source.write_modbus_channel(1, 3, data_register=40001, error_bit_7=5, options=3)
    source.write_channel(1, 3, active=False, calculation=4, high_alarm=-0.001)
    saved = source.write_indicator(4, active=True, addresses=[200])
    target, copy = emulated(variant="07C", pods=0, device_types=9)
    left = target.restore(saved)
    assert [each.where for each in left] == ["settings.serial", "devices.0.channels.0.ct_serial"]
    target.restore(saved, with_serial=True)
    original.memory.pods[0].channels[0].ct_serial = b""
    assert copy.memory == original.memory


def test_other_devices_are_erased_only_when_asked():
    saved = emulated(**SMALL)[0].snapshot()
    driver, station = emulated(device_types=2, pods=2)
    with pytest.raises(InvalidValueError, match=r"slots \[1\]"):
        driver.restore(saved)
    assert station.memory == station.initial_memory
    assert driver.restore(saved, erase_other_devices=True) == []


def test_a_snapshot_that_does_not_fit_writes_nothing(snapshot):
    source, original = emulated(**SMALL)
    original.memory.settings |= {"name": b"OTHER", "subnet_bits": 16}
    driver, station = emulated(**SMALL)
    for saved, words in [
        (source.snapshot(), "subnet_bits cannot be 16"),
        (snapshot, "DA-07C"),
        (emulated(device_types=9, pods=2)[0].snapshot(), r"type 9 \(PD-17\)"),
    ]:
        with pytest.raises(InvalidValueError, match=words):
            driver.restore(saved)
    assert set(station.commands) == {"A"}
