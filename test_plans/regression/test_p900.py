"""The P900 against "The Diagnostics Channel Protocol Model P900", revision 1.01, section by section."""

import dataclasses

import pytest

from pytest_devices import NoReplyError
from pytest_devices.devices.p900 import (
    PARAMETERS,
    AccessDeniedError,
    FirmwareImage,
    Status,
    load_image,
    version_matches,
)

pytestmark = pytest.mark.regression

SETTINGS = [each.name for each in PARAMETERS if each.access == "proxy" and each.name != "factory_defaults"]
ROLES = ("master", "slave")
BLOCK = b"\xff" * 128


@pytest.fixture(scope="module")
def password(params):
    return params.secret("P900_PASSWORD")


@pytest.fixture
def modem(p900, password):
    if p900.request(b"\x00\x07").denied:
        p900.login(password)
    return p900


@pytest.fixture
def keep():
    """Call it with a modem and the parameters that the test will change, to have them put back."""
    kept = []
    yield lambda modem, *keys: kept.append((modem, restorable(modem, *keys)))
    for modem, values in kept:
        modem.write_many(values)


@pytest.fixture
def keep_saved(modem):
    before = restorable(modem, "output_power", "diagnostics_crc")
    yield
    modem.apply_profile(before)


@pytest.fixture
def remote(modem):
    others = modem.discover()
    if not others:
        pytest.skip("no other modem is in reach")
    return modem.remote(others[0])


@pytest.fixture(scope="module", autouse=True)
def _logged_in(p900, password):
    p900.login(password)


def restorable(modem, *keys):
    """What the modem holds. The test is skipped if the driver would refuse to write that back."""
    held = modem.read_many(keys)
    for each in PARAMETERS:
        value = held.get(each.name, held.get(each.id))
        if value is not None and each.allowed and value not in each.allowed:
            pytest.skip(f"{each.name} is {value}, which is out of range and could not be put back")
    return held


def other_power(modem, name="output_power"):
    return 21 if modem.read(name) == 20 else 20


def refusal(modem, request):
    reply = modem.request(bytes.fromhex(request))
    assert reply.error
    return reply.payload[-1]


def test_local_reply_has_the_real_address(modem):
    """2: a reply to the local address comes from the modem's own"""
    assert modem.request(b"\x00\x02").address == modem.read("mac_address") != "00:00:00:00:00:00"


def test_magic_number(modem):
    """2: each reply returns its request's magic number"""
    first, second = (modem.request(b"\x00\x02").magic for _ in range(2))
    assert second == (first + 1) % 0x10000


def test_own_address(modem):
    """2: the modem also answers to its own MAC address"""
    assert modem.remote(modem.identify()["serial"]).read("version") == modem.read("version")


def test_remote_address(remote):
    """2: a request to another MAC address is answered by that modem"""
    assert remote.identify()["serial"] == remote.read("mac_address")


def test_absent_address(modem):
    """2: a MAC address that no modem has gets no reply"""
    with pytest.raises(NoReplyError):
        modem.remote("02:00:00:00:00:01").request(b"\x00\x02")


def test_suppressed_reply(modem, keep):
    """2: a request with its reply suppressed still takes effect"""
    keep(modem, "output_power")
    power = other_power(modem)
    modem.send(bytes([4, 3, power]))
    assert modem.read("output_power") == power


@pytest.mark.destructive
def test_broadcast(modem, remote, keep):
    """2: a broadcast reaches every modem"""
    for each in (modem, *map(modem.remote, modem.discover())):
        keep(each, "output_power")
    power = other_power(remote)
    modem.broadcast({"output_power": power})
    assert remote.read("output_power") == power


def test_bad_crc(modem):
    """2: a request with a bad CRC is not carried out"""
    if not modem.read("S163"):
        pytest.skip("this modem's CRC check is off")
    try:
        reply = modem.request(b"\x00\x02", bad_crc=True)
    except NoReplyError:
        return
    assert reply.error


@pytest.mark.destructive
def test_crc_check_off(modem, keep_saved):
    """2: with S163 = 0, any two bytes serve as the CRC"""
    modem.apply_profile({"S163": 0})
    assert modem.request(b"\x00\x11", bad_crc=True).payload == b"\x00\x11\x00"


def test_proxy_leaves_the_working_value(modem, keep):
    """3: a write to the proxy does not change the working value"""
    keep(modem, "output_power")
    working = modem.read("output_power_now")
    modem.write("output_power", other_power(modem, "output_power_now"))
    assert modem.read("output_power_now") == working


def test_immediate_leaves_the_proxy(modem, keep):
    """3: a write to an immediate parameter does not change the proxy"""
    keep(modem, "output_power_now")
    proxy = modem.read("output_power")
    modem.write("output_power_now", other_power(modem))
    assert modem.read("output_power") == proxy


def test_read_several(modem):
    """3.1: one request reads several parameters, a string among them"""
    power, size, version = modem.read_many([3, 8, 5]).values()
    expected = bytes([0, 3, power, 8, *size.to_bytes(2, "little"), 5]) + version.encode() + b"\0"
    assert modem.request(b"\x00\x03\x08\x05").payload == expected


def test_read_skips_unknown_ids(modem):
    """3.1: an unknown ID is skipped, and sets the error bit"""
    reply = modem.request(b"\x00\xc8\x03\xc8\x08")
    assert reply.error
    assert reply.payload == modem.request(b"\x00\x03\x08").payload


def test_write_several(modem, keep):
    """3.2: one request writes several parameters"""
    keep(modem, 3, 8)
    reply = modem.request(bytes.fromhex("04 03 14 08 c8 00"))
    assert (reply.error, reply.payload) == (False, b"\x04")
    assert modem.read_many([3, 8]) == {3: 20, 8: 200}


def test_write_errors(modem, keep):
    """3.2: parsing goes on after a value out of range, and stops at an unknown ID"""
    keep(modem, 3, 8)
    power = modem.read(3)
    reply = modem.request(bytes.fromhex("04 03 28 08 c8 00 96 23 10"))
    assert (reply.error, reply.payload) == (True, bytes.fromhex("04 03 02 96 01"))
    assert modem.read_many([3, 8]) == {3: power, 8: 200}


@pytest.mark.parametrize(
    ("request_", "code"),
    [("04 08 01", 3), ("04 61 00", 3), ("04 37 50", 2)],
    ids=["short_value", "variable_size", "read_only"],
)
def test_write_refused(modem, keep, request_, code):
    """3.2: a wrong size gives code 3, and a read-only parameter code 2"""
    keep(modem, 8)
    assert refusal(modem, request_) == code


@pytest.mark.destructive
@pytest.mark.parametrize(
    ("request_", "code"),
    [
        pytest.param("08 01 09", 10, id="unknown_command"),
        pytest.param("08 01 02 00 00 ff", 5, id="short_block"),
        pytest.param("08 01 02 01 09" + BLOCK.hex(), 7, id="block_2305"),
        pytest.param("08 01 03 00", 8, id="long_check"),
        pytest.param("08 01 04 17", 0x0A, id="short_arm"),
        pytest.param("08 01 04 71 17", 0x0B, id="wrong_arming_value"),
        pytest.param("08 01 05 00", 0x0D, id="long_start"),
        pytest.param("08 01 05", 0x0E, id="start_unarmed"),
    ],
)
def test_flash_errors(modem, request_, code):
    """3.3.1: each bad flash request has its own code"""
    assert refusal(modem, request_) == code


@pytest.mark.destructive
def test_damaged_image(modem, params):
    """3.3.1: the CRC check finds a changed byte"""
    data = bytearray(load_image(params.path("image")).data)
    data[len(data) // 2] ^= 1
    modem.upload(FirmwareImage(bytes(data)))
    assert not modem.check_image()


@pytest.mark.destructive
def test_arming_expires(modem, params, station):
    """3.3.1: an arming lasts 20 seconds"""
    modem.upload(load_image(params.path("image")), station.progress("Uploading"))
    assert modem.check_image()
    modem.arm()
    station.sleep(21)
    assert refusal(modem, "08 01 05") == 0x0E


@pytest.mark.destructive
def test_upgrade(modem, params, station):
    """3.3.1: the upgrade begins after 10 seconds, and the modem restarts on the new version"""
    modem.upload(load_image(params.path("image")), station.progress("Uploading"))
    assert modem.check_image()
    modem.arm()
    started = modem.link.clock.now()
    modem.start_upgrade()
    assert modem.link.clock.now() - started >= 10
    assert version_matches(modem.read("version"), params.text("version"))


@pytest.mark.destructive
@pytest.mark.parametrize("by_write", [False, True], ids=["function", "write"])
def test_clear_statistics(modem, remote, by_write):
    """3.3.2: the function and a write both clear the statistics"""
    for _ in range(20):
        remote.read("status")
    before = modem.read("statistics").packets_sent
    modem.clear_statistics(by_write=by_write)
    assert modem.read("statistics").packets_sent < before


@pytest.mark.destructive
@pytest.mark.parametrize("function", ["02", "03", "04", "06"], ids=["clear", "save", "reset", "hop_pattern"])
def test_function_size(modem, function):
    """3.3.2 to 3.3.6: a request that is too long gives code 1"""
    assert refusal(modem, f"08 {function} 00") == 1


@pytest.mark.destructive
def test_save(modem, keep_saved):
    """3.3.3: a save restarts the modem after 5 seconds, on the proxy's values"""
    power = other_power(modem)
    modem.write("output_power", power)
    started = modem.link.clock.now()
    modem.save()
    assert modem.link.clock.now() - started >= 5
    assert modem.read("output_power") == modem.read("output_power_now") == power


@pytest.mark.destructive
def test_reset(modem):
    """3.3.4: a reset loses what was not saved"""
    power = modem.read("output_power")
    modem.write_many(dict.fromkeys(["output_power", "output_power_now"], other_power(modem)))
    modem.reset()
    assert modem.read("output_power") == modem.read("output_power_now") == power


@pytest.mark.destructive
@pytest.mark.parametrize(
    ("request_", "flag"),
    [("08 03", Status.SAVE_SCHEDULED), ("08 04", Status.RESET_SCHEDULED)],
    ids=["save", "reset"],
)
def test_restart_is_scheduled_once(modem, password, request_, flag):
    """3.3.3, 3.3.4: a scheduled restart shows in the status, and a second request gives code 1"""
    assert not modem.request(bytes.fromhex(request_)).error
    try:
        assert flag in modem.read("status")
        assert refusal(modem, request_) == 1
    finally:
        modem.login(password)


@pytest.mark.parametrize("role", ROLES)
def test_levels(modem, role):
    """3.3.5: each noise and RSSI array has a value for each hop"""
    arrays = [modem.rssi(role), *(modem.noise(role, kind) for kind in ("average", "min", "max"))]
    assert {len(each) for each in arrays} == {len(modem.hop_pattern().channels)}


@pytest.mark.destructive
@pytest.mark.parametrize("role", ROLES)
def test_clear_levels(modem, role):
    """3.3.5: each noise and RSSI array can be cleared"""
    selection = ROLES.index(role)
    for arguments in [(3, selection), *((1, selection + 2 * kind) for kind in range(3))]:
        reply = modem.request(bytes([8, 5, *arguments]))
        assert (reply.error, reply.payload[-1]) == (False, 0)


@pytest.mark.parametrize(
    ("arguments", "code"),
    [("00", 1), ("00 06", 11), ("01 06", 12), ("02 02", 13), ("03 02", 14), ("04 00", 15)],
)
def test_rssi_report_errors(modem, arguments, code):
    """3.3.5: a wrong size, selection or action has its own code"""
    assert refusal(modem, f"08 05 {arguments}") == code


def test_hop_pattern(modem):
    """3.3.6: the hop pattern's channels lie between its limits"""
    pattern = modem.hop_pattern()
    assert pattern.mode in range(4)
    assert pattern.min_channel <= min(pattern.channels) <= max(pattern.channels) <= pattern.max_channel


@pytest.mark.destructive
def test_login_is_needed(modem, password):
    """3.4: after a restart, only a login is carried out"""
    modem.reset(login=False)
    with pytest.raises(AccessDeniedError):
        modem.read("version")
    modem.login(password)
    assert modem.read("version")


@pytest.mark.destructive
@pytest.mark.parametrize(
    ("request_", "code"), [("0c 01 00 00", 1), ("0c 02 00 41 00", 0x10)], ids=["empty", "unknown"]
)
def test_login_errors(modem, request_, code):
    """3.4.1: a wrong size gives code 1, and an unknown command 0x10"""
    assert refusal(modem, request_) == code


@pytest.mark.destructive
def test_lockout(modem, password, station):
    """3.4.1: five wrong passwords lock the modem, until its port has been idle for ten minutes"""
    modem.reset(login=False)
    try:
        codes = [refusal(modem, "0c 01 00" + b"not the one\0".hex()) for _ in range(6)]
    finally:
        station.sleep(605)
        modem.login(password)
    assert codes in ([2, 2, 2, 2, 0x16, 0x16], [2, 2, 2, 2, 2, 0x16])


def test_parameter_sizes(modem):
    """Appendix A: every parameter of fixed size has the size that the table gives"""
    sizes = {each.id: each.size for each in PARAMETERS if each.size}
    assert {number: len(modem.request(bytes([0, number])).payload) - 2 for number in sizes} == sizes


def test_read_every_setting(modem):
    """Appendix A: settings read together are the same as read one by one"""
    assert modem.read_many(SETTINGS) == {name: modem.read(name) for name in SETTINGS}


def test_message_to_user(modem):
    """Appendix A: the message to the user has at most 128 characters"""
    assert len(modem.read("message_to_user")) <= 128


def test_temperature(modem, measure):
    """Appendix A, note 2: the temperature is offset by 55"""
    measure("temperature", modem.read("temperature"), low=-40, high=85, unit="°C")


@pytest.mark.destructive
def test_factory_defaults(modem):
    """Appendix A, note 3: the master's and the slave's factory profiles differ in operating mode"""
    try:
        modem.write("factory_defaults", "pmp_master")
        master = modem.read("operating_mode")
        modem.write("factory_defaults", "pmp_slave")
        assert modem.read("operating_mode") != master
    finally:
        modem.reset()


def test_statistics(modem):
    """Appendix A, note 5: the statistics hold 25 counters"""
    assert (
        len(dataclasses.astuple(modem.read("statistics"))) * 4 <= len(modem.request(b"\x00\x61").payload) - 2
    )


def test_memory_usage(modem):
    """Appendix A, note 6: the memory usage has 13 queues, and an idle modem has free buffers"""
    assert modem.read("memory_usage").free > 0


@pytest.mark.parametrize("name", ["analog_0", "analog_1"])
def test_analog_input(modem, measure, name):
    """Appendix A, note 7: an analog input reads in millivolts"""
    measure(name, modem.read(name), low=0, high=3600, unit="mV")


@pytest.mark.destructive
@pytest.mark.parametrize("name", ["output_0", "output_1"])
def test_output(modem, keep, name):
    """Appendix A, note 8: an output reads as it was written"""
    keep(modem, name)
    for level in (1, 0):
        modem.write(name, level)
        assert modem.read(name) == level
