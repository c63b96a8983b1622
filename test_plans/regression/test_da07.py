"""The DA-07 against its Service Tool Interface Control Document, by section.

Params: `slave`, the address of a Modbus slave on the station's own bus, turns the passthrough tests on.
"""

from datetime import datetime, timedelta

import pytest

from pytest_devices import InvalidValueError, NoReplyError
from pytest_devices.devices.da07 import Snapshot, Statistics, unrestorable

pytestmark = pytest.mark.regression


@pytest.fixture(scope="module")
def original(da07):
    return da07.snapshot()


@pytest.fixture
def put_back(da07, original, request):
    """Only a destructive test may leave a difference behind."""
    destructive = bool(request.node.get_closest_marker("destructive"))
    before = da07.snapshot() if destructive else original
    yield
    left = da07.restore(before, with_serial=True, erase_other_devices=destructive, partly=True)
    assert destructive or not left, f"Not put back: {'; '.join(map(str, left))}"


@pytest.fixture
def restorable(original, put_back):
    """Drops from a test's values those whose present value, such as a name with an umlaut, would be lost."""
    lost = unrestorable(original)
    return lambda where, values: {
        name: each for name, each in values.items() if f"{where}.{name}" not in lost
    }


@pytest.fixture
def device(original):
    return next((each for each in original.devices.values() if each.channels), None) or pytest.skip(
        "the station has no device with channels"
    )


@pytest.fixture
def channel(device):
    return next(iter(device.channels.values()))


@pytest.fixture
def slave(da07, params):
    return da07.modbus(params.integer("slave", None) or pytest.skip("the param 'slave' is not set"))


def test_capacity(original):
    """5.A0: the first frame gives the model and its capacities"""
    capacity = original.capacity
    assert (capacity.model, capacity.message_version, capacity.devices, capacity.channels) == (7, 1, 16, 10)
    assert (capacity.indicators, capacity.indicator_addresses) == (16, 8)


def test_device_types(original):
    """5.A1: each device type is described, from 1"""
    assert list(original.device_types) == list(range(1, original.capacity.device_types + 1))
    assert all(each.name and each.generic_class <= 8 for each in original.device_types.values())


def test_refresh_repeats(da07, original):
    """4.3: a new refresh starts again, and reports the same"""
    assert original.compare(da07.snapshot()) == []


def test_statistics_every_second(da07, original):
    """4.3 and 5.H: statistics come about once a second"""
    reports = [each for each in da07.listen(4) if isinstance(each, Statistics)]
    assert 2 <= len(reports) <= 6
    assert len(reports[0].device_statuses) == 16


def test_network_and_name(da07, restorable):
    """3.1 and 6: a name is written as text, the serial as hex and an address with dots"""
    values = {"name": "QA 0123456789ABC", "serial": "0A1B2C3D", "local_port": 50001, "subnet_bits": 7}
    values |= {"local_ip": "192.0.2.18", "gateway_ip": "192.0.2.1", "server_ip": "192.0.2.10"}
    values = restorable("settings", values)
    assert vars(da07.write_settings(**values).settings).items() >= values.items()


def test_numbers(da07, restorable):
    """3.1 and 6: the other settings are written as decimal"""
    values = {"update_interval": 300, "report_interval": 12, "comm_loss_timeout": 600, "server_port": 4660}
    values |= {"bus_baudrate": 19200, "poll_devices": 0, "update_control": 2, "pump_address": 17}
    values |= {"flatline_scans": 25, "stacklight_style": 4, "indicator_mode": 3, "beeper_mode": 1}
    values |= {"buffer_mode": 1, "modbus_timeout": 2000}
    values |= {"activation_energy": 80.5, "calibration_pressure": 30.25, "barometric_pressure": 28.75}
    values = restorable("settings", values)
    assert vars(da07.write_settings(**values).settings).items() >= values.items()


def test_harmful_values_are_refused(da07):
    """13: a subnet count above 8 and special option 0x42 never reach the station"""
    with pytest.raises(InvalidValueError):
        da07.write_settings(subnet_bits=16)
    with pytest.raises(InvalidValueError):
        da07.set_special_option(0x42)


def test_device_settings(da07, device, put_back):
    """5.D and 11: a device's address, control byte, delay and serial can be written"""
    values = {"address": 200, "control": 1, "delay": 12, "serial": "A1B2C3"}
    assert vars(da07.write_device(device.index, **values).devices[device.index]).items() >= values.items()


def test_channel_settings(da07, channel, restorable):
    """5.E and 11: a channel's limits, scale, offset and links can be written"""
    values = {"low_alarm": -40.5, "low_warning": -20.0, "high_warning": 60.25, "high_alarm": 85.0}
    values |= {"scale": 0.5, "offset": -1.25, "indicator": 11, "calculation": 2}
    if not (channel.disabled or channel.no_alarm):  # they share its byte, and no command sets them
        values["active"] = not channel.active
    values = restorable(f"devices.{channel.device}.channels.{channel.index}", values)
    after = da07.write_channel(channel.device, channel.index, **values)
    assert vars(after.devices[channel.device].channels[channel.index]).items() >= values.items()


def test_indicator_settings(da07, original, put_back):
    """5.M and 11: an alarm indicator is written as hex"""
    unused = [index for index, each in original.indicators.items() if not each.active]
    index = unused[-1] if unused else pytest.skip("every indicator is in use")
    group = da07.write_indicator(index, active=True, addresses=[16, 171]).indicators[index]
    assert (group.active, group.addresses) == (True, (16, 171, 0, 0, 0, 0, 0, 0))
    assert index in da07.statistics().indicator_states


def test_inputs(da07, device):
    """5.G: each channel has a value and a status"""
    inputs = da07.inputs(device.index)
    assert 1 <= len(inputs.values) == len(inputs.statuses) <= 10


def test_averages(da07, device, original):
    """5.F: averages come in each update interval"""
    assert da07.averages(device.index, timeout=2 * original.settings.update_interval + 5).values


@pytest.mark.destructive
def test_clock(da07):
    """3 and 14.2: the clock is written big-endian and read little-endian, in local time"""
    # Records that are taken meanwhile keep the wrong date, and a clock cannot be unset again.
    held = da07.snapshot()
    try:
        da07.set_clock(datetime(2031, 2, 3, 4, 5, 6))
        assert datetime(2031, 2, 3, 4, 5, 6) < da07.statistics().clock < datetime(2031, 2, 3, 4, 5, 30)
    finally:
        # The station may be in another zone than this computer.
        offset = timedelta(seconds=held.clock_error if held.statistics.clock else 0)
        da07.set_clock(da07.link.wall_time() + offset)


def test_diagnostics(da07):
    """5.K: diagnostics give three times"""
    assert [0 <= each <= 0xFFFF for each in vars(da07.diagnostics()).values()] == [True] * 3


def test_debug_mode(da07, device):
    """10.2: debug mode 1 hides the statuses"""
    da07.set_debug_mode(1)
    try:
        assert da07.inputs(device.index).statuses is None
    finally:
        da07.set_debug_mode(0)


def test_capture(da07, device, original):
    """10.1: a capture mirrors the station's polls, and statistics return after it"""
    if not original.settings.poll_devices:
        pytest.skip("the station does not poll")
    assert any(frame.to_pods for frame in da07.capture(3))
    assert da07.statistics().active_pods


def test_passthrough(slave):
    """9: a read passes through to a slave"""
    assert len(slave.read_holding_registers(0, 2)) == 2


def test_passthrough_timeout(da07, slave):
    """9: a slave that does not answer is reported"""
    with pytest.raises(NoReplyError, match="no usable reply"):
        da07.modbus(247).read_holding_registers(0)


def test_saved_snapshot(da07, original, restorable, tmp_path):
    """4.3 and 11: a saved snapshot can be written back"""
    original.save(tmp_path / "station.json")
    da07.write_settings(**restorable("settings", {"name": "CHANGED", "flatline_scans": 99}))
    assert da07.restore(Snapshot.load(tmp_path / "station.json")) == []


@pytest.mark.destructive
def test_channel_name(da07, channel):
    """11: a channel's name is acknowledged, and never reported"""
    before = da07.snapshot()
    da07.name_channel(channel.device, channel.index, "QA")
    assert before.compare(da07.snapshot()) == []


@pytest.mark.destructive
def test_modbus_channel(da07, channel, put_back):
    """5.W: a DA-07C's channel can be pointed at any register"""
    if not channel.modbus:
        pytest.skip("the station is not a DA-07C")
    after = da07.write_modbus_channel(channel.device, channel.index, data_register=4660)
    assert after.devices[channel.device].channels[channel.index].modbus.data_register == 4660


@pytest.mark.destructive
def test_commands_for_the_server_and_the_pods(da07, device):
    """11: ~F, ~L, ~O, ~T and ~I are acknowledged"""
    da07.request_server_config()
    da07.update_server()
    da07.set_special_option(0)
    da07.reacquire_device(device.index)
    assert not any(each.disabled for each in da07.enable_channels().devices[device.index].channels.values())


@pytest.mark.destructive
def test_reset(da07):
    """11 and 13: a reset gets no acknowledgement, and keeps the settings"""
    before = da07.snapshot()
    da07.reset()
    assert before.compare(da07.snapshot()) == []


@pytest.mark.destructive
def test_erase_buffer(da07):
    """11 and 14.3: ~G erases the buffered records"""
    da07.erase_buffer()
    assert da07.statistics().buffered_records == 0


@pytest.mark.destructive
def test_erase_indicators(da07, put_back):
    """11: ~Q erases the alarm indicators"""
    da07.write_indicator(0, active=True)
    assert not da07.erase_indicators().indicators[0].active


@pytest.mark.destructive
def test_erase_device(da07, device, put_back):
    """11: ~S erases one device"""
    assert device.index not in da07.erase_device(device.index).devices


@pytest.mark.destructive
def test_erase_everything(da07, put_back):
    """11: ~X1 erases every device"""
    assert da07.erase_everything().devices == {}


@pytest.mark.destructive
def test_erase_for_restore(da07, put_back):
    """11 and 14.3: ~R0 erases the EEPROM, and ~R1 restarts the station"""
    da07.erase_for_restore()
    da07.end_erase_for_restore()
    assert da07.snapshot().devices == {}
