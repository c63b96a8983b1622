"""The driver against literal frames, and its calls against the emulator."""

from datetime import datetime

import pytest

from pytest_devices.devices.da07 import AlarmTimes, Notice
from pytest_devices.errors import InvalidValueError, NoReplyError, ProtocolError, ReadBackError, RefusedError
from pytest_devices.modbus import ModbusExceptionError
from tests.devices.da07.da07_support import (
    ACK,
    IDLE,
    NAK,
    REFRESH,
    SMALL,
    STATISTICS,
    driver_for,
    emulated,
    emulator,
    frame,
    replies,
)
from tests.support import Scripted

DIAGNOSTICS = frame("K010002000300")


def test_a_snapshot_of_literal_frames():
    station = Scripted(*replies())
    driver, steps = driver_for(station), []
    snapshot = driver.snapshot(lambda done, total: steps.append(done / total))
    assert list(vars(snapshot.settings).values()) == [
        *("Fridge 7       ³", 60, 5, "0A1B2C3D", 300, "00:03:F4:01:02:03", "192.168.2.18", 4660, 8),
        *("192.168.2.1", "10.0.0.5", 50001, 7, "2.17", 9600, 1, 83.0, 2, 17, 20, 0.1, 30.0, 4, 3, 1, 0),
        *(65536, 500),
    ]
    assert snapshot.devices[0].channels[0].low_alarm == -10
    assert station.requests == [b"~ABF\r"] + [ACK] * (len(REFRESH) - 1)
    assert (driver.identity["serial"], driver.identity["firmware"]) == ("0A1B2C3D", "2.17")
    assert (steps == sorted(steps), steps[-1]) == (True, 1)


def test_an_idle_frame_is_answered_in_kind_and_a_damaged_frame_with_a_nak():
    script = replies()
    script[3:3] = [IDLE, script[3].replace(b"3C00", b"3D00")]
    station = Scripted(*script, *replies())
    assert driver_for(station).snapshot().settings.update_interval == 60
    assert station.requests[3:7] == [ACK, IDLE, NAK, ACK]


def test_old_frames_are_neither_taken_nor_acknowledged():
    script = replies()
    script[0] = frame("B021Update Interval (sec)\t0100") + frame(STATISTICS) + ACK + script[0]
    station = Scripted(*script)
    assert driver_for(station).snapshot().settings.update_interval == 60
    assert len(station.requests) == len(REFRESH)


@pytest.mark.parametrize("lost", [1, 6, 29, 30, 31, 32])
def test_a_frame_that_vanishes_without_a_trace_is_fetched_by_another_refresh(lost):
    whole = driver_for(Scripted(*replies())).snapshot()
    first, second = REFRESH[:lost] + REFRESH[lost + 1 :], REFRESH[:2] + REFRESH[3:]
    snapshot = driver_for(Scripted(*replies(first), *replies(second))).snapshot()
    assert (snapshot.compare(whole), snapshot.device_types) == ([], whole.device_types)


def test_a_station_that_reports_fewer_channels_than_its_type_has_is_believed_the_second_time():
    texts = [each.replace("A010101", "A010401") for each in REFRESH]
    assert list(driver_for(Scripted(*replies(texts) * 2)).snapshot().devices[0].channels) == [0]


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        (REFRESH[:6] + REFRESH[7:], "27 of the 28 station settings came, without comm_loss_timeout"),
        ([*REFRESH[:30], "B1D0Debug Level\t", *REFRESH[30:]], "'Debug Level' is not a DA-07's"),
        ([*REFRESH[:3], REFRESH[4], REFRESH[3], *REFRESH[5:]], "out of order"),
        ([each.replace("\t3C00", "\t3C") for each in REFRESH], "update_interval has 1 bytes, not 2"),
        (["A002101100A011008", *REFRESH[1:]], "model 33"),
    ],
)
def test_nothing_is_written_to_another_table(texts, words):
    station = Scripted(*replies(texts) * 4)
    with pytest.raises(ProtocolError, match=words):
        driver_for(station).write_settings(local_ip="10.0.0.1")
    assert not any(request.startswith(b"~B") for request in station.requests)


def test_a_write_is_sent_again_at_the_next_idle_frame():
    station = Scripted(*replies(), [(1.0, IDLE)], ACK, *replies())
    driver_for(station).write_settings(update_interval=60)
    assert station.requests[len(REFRESH) + 1 :][:3] == [frame("B0260"), frame("B0260"), b"~ABF\r"]


def test_an_old_acknowledgement_does_not_hide_a_lost_write():
    station = emulator(**SMALL, ignore_write_every=2)
    driver_for(station, "double").write_settings(update_interval=5, report_interval=6)
    assert (station.memory.settings["update_interval"], station.memory.settings["report_interval"]) == (5, 6)


def test_an_old_acknowledgement_does_not_stand_for_a_command_that_cannot_be_read_back():
    with pytest.raises(NoReplyError, match="erase the outgoing buffer"):
        driver_for(Scripted(ACK + DIAGNOSTICS)).erase_buffer()


def test_a_write_that_does_not_stick():
    with pytest.raises(ReadBackError, match=r"settings\.update_interval is 60, not 61"):
        driver_for(Scripted(*replies(), *[ACK, *replies()] * 2)).write_settings(update_interval=61)


def test_a_refused_write():
    with pytest.raises(RefusedError, match=r"NAK to write settings\.name"):
        driver_for(Scripted(*replies(), *[NAK] * 9)).write_settings(name="x")


def test_a_station_that_reports_its_serial_reversed():
    driver, station = emulated(**SMALL)
    station.mishear = lambda text: [
        text[:3] + bytes.fromhex(text[3:])[::-1].hex() if text[0] == "B" else text
    ]
    assert driver.write_settings(serial="01020304").settings.serial == "01020304"


def test_the_clock_is_written_big_endian_and_must_move():
    ticked = frame(STATISTICS.replace("00E1F565", "01E1F565"))
    station = Scripted(ACK, frame(STATISTICS), [(1.0, ticked)])
    driver = driver_for(station)
    driver.set_clock(datetime(2024, 3, 16, 18, 12, 16))
    assert (station.requests[0], driver.link.clock.now() > 1) == (frame("K65F5E100"), True)
    with pytest.raises(InvalidValueError, match="2014"):
        driver.set_clock(datetime(2001, 1, 1))


@pytest.mark.parametrize(
    ("call", "arguments", "text"),
    [
        ("request_server_config", (), "F"),
        ("erase_buffer", (), "G"),
        ("enable_channels", (), "I"),
        ("update_server", (), "L"),
        ("reset", (), "N"),
        ("set_special_option", (2,), "O02"),
        ("set_debug_mode", (1,), "P01"),
        ("erase_indicators", (), "Q"),
        ("erase_for_restore", (), "R0"),
        ("end_erase_for_restore", (), "R1"),
        ("erase_device", (10,), "S0A"),
        ("reacquire_device", (15,), "T0F"),
        ("erase_everything", (), "X1"),
        ("name_channel", (0, 1, "Door"), "D00010BDoor            "),
    ],
)
def test_each_command_is_sent_once(call, arguments, text):
    driver, station = emulated(**SMALL)
    getattr(driver, call)(*arguments)
    assert [each for each in station.commands if each not in "AJ"] == [text]


@pytest.mark.parametrize(
    "call",
    [
        lambda driver: driver.set_special_option(0x42),
        lambda driver: driver.erase_device(16),
        lambda driver: driver.write_device(5, delay=1),
        lambda driver: driver.write_device(5, type=99),
        lambda driver: driver.write_channel(0, 2, scale=2),
        lambda driver: driver.write_modbus_channel(0, 0, mode=1),
        lambda driver: driver.write_indicator(0, addresses=[1] * 9),
        lambda driver: driver.write_settings(name="ok", subnet_bits=24),
        lambda driver: driver.modbus(1).write_registers(0, [1, 2]),
        lambda driver: driver.modbus(0).write_register(0, 1),
    ],
)
def test_what_cannot_work_is_refused_before_it_is_sent(call):
    driver, station = emulated(**SMALL)
    with pytest.raises(InvalidValueError):
        call(driver)
    assert set(station.commands) <= {"A"}


def test_an_erase_is_read_back():
    driver, station = emulated(**SMALL)
    station.mishear = lambda text: [] if text[0] == "S" else [text]
    with pytest.raises(ReadBackError, match="erase device 0"):
        driver.erase_device(0)


def test_live_values_are_fresh():
    driver, station = emulated(**SMALL)
    driver.write_channel(0, 1, scale=2, offset=1)
    driver.link.clock.sleep(20)
    channel = station.memory.pods[0].channels[1]
    channel.input, channel.status = 7.5, 0x43
    inputs = driver.inputs(0)
    assert (inputs.values, inputs.statuses) == ((20.5, 7.5), (0, 0x43))
    assert driver.averages(0).values == (20.5, 16)
    station.alarm_times, station.notice = {2: 99}, 1
    assert [each for each in driver.listen(2) if type(each) in (AlarmTimes, Notice)] == [
        AlarmTimes({2: 99}),
        Notice(1),
    ]
    with pytest.raises(NoReplyError, match="inputs of device 3"):
        driver.inputs(3, timeout=2)


def test_debug_mode_hides_statuses_and_ends_with_the_run():
    driver, station = emulated(**SMALL)
    driver.set_debug_mode(1)
    assert driver.snapshot().inputs[0].statuses is None
    driver.make_safe()
    assert station.debug_mode == 0


def test_debug_mode_that_a_killed_run_left_on_is_ended():
    driver, station = emulated(**SMALL)
    station.debug_mode, driver.state_unknown = 1, True
    driver.make_safe()
    assert station.debug_mode == 0


def test_a_capture_outlasts_the_stations_own_limit_and_is_stopped():
    driver, station = emulated(**SMALL)
    frames = driver.capture(40)
    assert len(frames) >= 78
    assert (frames[0].to_pods, frames[0].data[:6].hex(), frames[1].to_pods) == (True, "650300000002", False)
    assert not station.capturing


def test_a_capture_that_was_left_on_does_not_block_a_snapshot():
    driver, station = emulated(**SMALL)
    driver.link.send(frame("Y1"), "by another program")
    assert driver.snapshot().devices
    assert not station.capturing


def test_passthrough_of_section_12_ignores_an_old_reply():
    station = Scripted(frame("J11030400090009") + DIAGNOSTICS, frame("J110304000A0102"))
    assert driver_for(station).modbus(0x11).read_holding_registers(0x64, 2) == [10, 258]
    assert station.requests[1] == frame("M110300640002")


@pytest.mark.parametrize(
    ("reply", "error", "words"),
    [
        ("J00", NoReplyError, "no usable reply"),
        ("J01", NoReplyError, "no usable reply"),
        ("J118302", ModbusExceptionError, "illegal data address"),
        ("J1203020001", ProtocolError, "wrong slave"),
        ("J1104020001", ProtocolError, "wrong function"),
        ("J11030400010002", ProtocolError, "wrong register count"),
    ],
)
def test_bad_passthrough_replies(reply, error, words):
    with pytest.raises(error, match=words):
        driver_for(Scripted(*[DIAGNOSTICS, frame(reply), None] * 3)).modbus(0x11).read_holding_registers(0)


def test_passthrough_reaches_the_thermometer():
    driver, station = emulated(**SMALL, bus=[{"type": "dtcp24m", "emulator": {"temperature_c": -2.5}}])
    driver.snapshot()
    assert driver.modbus(1).read_holding_value(2, "int16") == -640
    driver.modbus(1).write_register(0, 9, verify=False)
    assert station.slaves[0].address == 9
    driver.write_settings(bus_baudrate=19200)
    with pytest.raises(NoReplyError, match="bus_baudrate"):
        driver.modbus(9).read_holding_registers(0)
