"""The upgrade never arms a bad image, and never says more than it knows."""

import random
import runpy

import pytest

from pytest_devices import DevicesError, InvalidValueError, RefusedError, UnitError
from pytest_devices.devices.p900 import DEVICE, FirmwareImage
from tests.devices.p900.p900_support import (
    IMAGE,
    PASSWORD,
    conversation,
    driver,
    emulator,
    flash,
    logged_in,
    payloads,
)
from tests.support import ROOT

TAKEN, CHECKING, ARMED, STARTED = (f"08 01 {command:02x} 00" for command in range(2, 6))
IDLE, RUNNING, GOOD, BAD, SCHEDULED = (f"00 07 {bits:02x}" for bits in (0, 2, 5, 1, 0x25))
DENIED = ("00", 0x10)
UP_TO_ARMING = (TAKEN, IDLE, CHECKING, GOOD, GOOD, ARMED)
TINY = FirmwareImage(b"\x01")
PROFILE = {"network_id": 77, "user_string": "A"}
problems = runpy.run_path(str(ROOT / "benchmarks/truth/p900.py"))["problems"]
RECORD = {
    "params": {"version": "1.34"},
    "serial": "12:34:56:78:AB:CD",
    "info": {"flashed": True, "image_sha256": IMAGE.sha256, "profile": PROFILE},
}


def armed(*answers):
    modem, script = conversation(*UP_TO_ARMING, *answers)
    modem.upload(TINY)
    modem.check_image()
    modem.arm()
    return modem, script


def test_blocks_are_numbered_from_zero_padded_and_resent_when_busy_or_lost():
    modem, script = conversation(TAKEN, ("08 01 02 06", 8), None, TAKEN)
    progress = []
    modem.upload(FirmwareImage(b"\x11" * 128 + b"\x22"), lambda *done: progress.append(done))
    assert payloads(script) == ["08 01 02 00 00" + " 11" * 128, *["08 01 02 01 00 22" + " ff" * 127] * 3]
    assert progress == [(1, 2), (2, 2)]


def test_a_reply_without_its_code_is_no_success():
    for reply in ("08 01 02", ("08 01 02 00", 8)):
        with pytest.raises(UnitError, match=r"no (result )?code"):
            conversation(reply)[0].upload(TINY)


def test_the_documented_sequence():
    modem, script = armed(STARTED, SCHEDULED, None, DENIED)
    modem.start_upgrade()
    assert [each for each in payloads(script)[1:] if each != "00 07"] == [
        "08 01 03",
        "08 01 04 17 71",
        "08 01 05",
    ]


@pytest.mark.parametrize(
    "statuses", [(GOOD, GOOD, RUNNING, BAD), ("00 07 07", "00 07 07", BAD), (GOOD,) * 30 + (BAD,) * 80]
)
def test_a_stale_good_result_is_not_taken(statuses):
    modem, script = conversation(TAKEN, GOOD, CHECKING, *statuses)
    modem.upload(TINY)
    assert modem.check_image() is False
    with pytest.raises(InvalidValueError, match="not arming"):
        modem.arm()
    assert "08 01 04 17 71" not in payloads(script)


def test_a_check_that_is_instant_after_a_stale_one_still_ends():
    assert conversation(GOOD, CHECKING, *[GOOD] * 100)[0].check_image()


def test_arming_needs_a_check_of_the_latest_whole_upload():
    modem, device = logged_in()
    modem.upload(IMAGE)
    assert modem.check_image()

    def jam(done, total):
        device.local.flash.always_busy = done == 4

    with pytest.raises(RefusedError, match="take block 4"):
        modem.upload(FirmwareImage(b"x" * 1000), jam)
    device.local.flash.always_busy = False
    assert modem.check_image()
    for call in (modem.arm, modem.start_upgrade):
        with pytest.raises(InvalidValueError, match="without a checked image"):
            call()


@pytest.mark.parametrize(
    ("answers", "starts"),
    [
        ((None, SCHEDULED, DENIED), 1),
        ((None, DENIED, DENIED), 1),
        ((*[None] * 8, DENIED), 1),
        ((None, GOOD, STARTED, DENIED), 2),
        ((("08 01 05 0f", 8), GOOD, STARTED, DENIED), 2),
    ],
    ids=["scheduled", "restarted", "silent", "request lost", "busy"],
)
def test_start_is_resent_only_when_the_status_shows_that_it_was_missed(answers, starts):
    modem, script = armed(*answers)
    modem.start_upgrade()
    assert payloads(script).count("08 01 05") == starts
    assert not script.replies


def test_one_lost_reply_is_not_a_restart():
    modem, _ = conversation("08 03 00", *[IDLE] * 55, None, *[IDLE] * 20, restart_timeout=2)
    with pytest.raises(UnitError, match="did not restart within 7 s"):
        modem.save()


def test_a_modem_with_no_password_is_seen_to_restart():
    modem, script = conversation("08 04 00", *["00 07 80"] * 50, None, IDLE)
    modem.reset()
    assert not script.replies


def test_a_careless_host_bricks_the_emulator():
    modem, device = logged_in()
    modem.upload(FirmwareImage(IMAGE.data[:600]))
    modem.request(bytes.fromhex("08 01 04 17 71"))
    modem.request(bytes.fromhex("08 01 05"))
    modem.link.clock.sleep(30)
    modem.link.drain()
    assert device.local.dead


@pytest.mark.parametrize(
    ("data", "table", "version"),
    [
        (b"\x80" * 300, {"upgrades_to": "v2.00"}, "v2.00"),
        (b"\x80\x81v1.40 build 7\0\x82", {}, "v1.40 build 7"),
        (b"\x80" * 300, {"version": "v1.09"}, "v1.09"),
    ],
)
def test_a_users_own_image(data, table, version):
    assert flash(logged_in(**table)[0], FirmwareImage(data)) == version


def test_the_largest_image_goes_at_the_speed_of_the_wire():
    modem, device = logged_in()
    image = FirmwareImage(random.Random(1).randbytes(2304 * 128))
    started = modem.link.clock.now()
    modem.upload(image)
    floor = 2304 * ((145 + 16) * 10 / 115_200 + 0.020)
    assert floor <= modem.link.clock.now() - started <= 1.005 * floor
    assert (device.local.flash.image, device.gap_violations) == (image.data, 0)


def produce(modem):
    """The shipped plan's calls."""
    modem.login(PASSWORD)
    assert modem.identify()["serial"] != "FF:FF:FF:FF:FF:FF"
    if not modem.read("version").startswith("v1.34 "):
        assert flash(modem).startswith("v1.34 ")
    assert modem.identify()["serial"] == RECORD["serial"]
    modem.apply_profile(PROFILE)


class Cut(BaseException):
    pass


@pytest.mark.parametrize("power_too", [False, True], ids=["station stops", "power fails"])
@pytest.mark.parametrize(
    "seconds", [0.03, 0.06, 0.2, 0.42, 0.5, 1.0, 1.5, 1.52, 1.55, 1.6, 6, 11.5, 13, 17, 19, 23]
)
def test_the_next_run_finishes_a_flash_that_was_cut_off(seconds, power_too):
    device = emulator()
    modem = driver(device)
    link, send = modem.link, modem.link.send

    def send_until_cut(*arguments, **options):
        send(*arguments, **options)
        if link.clock.now() >= seconds:
            raise Cut

    link.send = send_until_cut
    with pytest.raises(Cut):
        produce(modem)
    link.send = send
    if power_too:
        link.drain(0.02)
        device.power_on(link.clock.now())
    produce(type(modem)(link))
    assert problems(device, RECORD) == []


@pytest.mark.parametrize("fault", DEVICE.faults, ids=lambda fault: fault.name)
def test_each_defect_is_the_units_fault(fault):
    device = emulator()
    fault.apply(device)
    with pytest.raises((UnitError, AssertionError)):
        produce(driver(device, restart_timeout=10))
    assert problems(device, RECORD)


def campaign(faults, seeds):
    passed = 0
    for seed in seeds:
        device = emulator(remotes=[])
        # Short waits keep the test quick; the driver cannot tell.
        device.local.upgrade_delay = device.local.upgrade_seconds = 0.3
        try:
            produce(driver(device, *faults, seed=seed))
        except (DevicesError, AssertionError):
            assert not device.local.dead
        else:
            passed += 1
            assert problems(device, RECORD) == []
        assert (device.wrong_logins, device.gap_violations) == (0, 0)
    return passed


def test_good_units_pass_with_one_reply_in_a_hundred_lost_or_corrupted():
    assert campaign(["drop=0.01", "corrupt=0.01"], range(100)) == 100


def test_a_terrible_line_gives_no_false_pass_and_no_brick():
    faults = [f"{name}=0.12" for name in ("drop", "corrupt", "split", "late", "double", "noise", "echo")]
    assert 0 < campaign([*faults, "power_cut=0.01"], range(40)) < 40
