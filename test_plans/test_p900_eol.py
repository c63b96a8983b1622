"""P900 radio modem: log in, flash the firmware, and apply a radio profile if there is one."""

from types import SimpleNamespace

import pytest

from pytest_devices import ConfigError
from pytest_devices.devices.p900 import load_image, load_profile, version_matches

BLANK_MACS = ("00:00:00:00:00:00", "FF:FF:FF:FF:FF:FF")


@pytest.fixture(scope="module")
def job(params):
    """All that the plan is told, read and checked before anything is sent."""
    version = params.text("version").strip()
    if not version:
        raise ConfigError("The param 'version' is empty. Give the version that the image holds.")
    profile = params.path("profile", default=None)
    return SimpleNamespace(
        image=load_image(params.path("image")),
        version=version,
        profile=load_profile(profile) if profile else {},
        password=params.secret("P900_PASSWORD"),
    )


def test_files(job, unit):
    """Check the firmware image and the radio profile"""
    unit.info["image_sha256"] = job.image.sha256
    unit.info["profile"] = job.profile


def test_login(p900, job):
    """Log in"""
    p900.login(job.password)


def test_identify(p900, unit, measure):
    """Identify the modem"""
    identity = p900.identify()
    measure("mac", identity["serial"])
    measure("firmware_before", identity["firmware"])
    assert identity["serial"] not in BLANK_MACS, "The modem has no MAC address."
    unit.serial = identity["serial"]


@pytest.mark.irreversible
def test_flash(p900, job, station, unit):
    """Flash the firmware"""
    unit.info["flashed"] = False
    if version_matches(p900.read("version"), job.version):
        return  # a skip would leave the unit incomplete
    p900.upload(job.image, station.progress("Uploading"))
    assert p900.check_image(), "The image failed the modem's CRC check. If every unit does, replace the file."
    p900.arm()
    p900.start_upgrade()
    unit.info["flashed"] = True


def test_version(p900, job, unit, measure):
    """Confirm the firmware version"""
    if "flashed" not in unit.info:
        pytest.skip("the firmware step has not run")
    identity = p900.identify()
    firmware = identity["firmware"]
    measure("mac_after", identity["serial"], equals=unit.serial)
    measure("firmware", firmware)
    assert version_matches(firmware, job.version), f"The modem runs '{firmware}', not {job.version}."


@pytest.mark.irreversible
def test_profile(p900, job):
    """Apply and verify the radio profile, if there is one"""
    if job.profile:
        p900.apply_profile(job.profile)
