"""Images, versions and radio profiles, as people give them."""

import pytest

from pytest_devices import ConfigError
from pytest_devices.devices.p900 import load_image, load_profile, version_matches
from pytest_devices.devices.p900.emulator.flash import demo_image
from tests.support import ROOT

REAL = "v1.33 build 1.2232 Sep 27 2017 11:50:19"


@pytest.mark.parametrize("wanted", ["1.33", "v1.33", " V1.33 ", "1.33 build 1.2232", REAL])
def test_versions_that_match(wanted):
    assert version_matches(REAL, wanted)
    assert version_matches(f"P900 {REAL}\r\n", wanted)


@pytest.mark.parametrize(
    ("reported", "wanted"),
    [
        *((REAL, wanted) for wanted in ("1.3", "1", "1.330", "1.2232", "1.33 build 1.22", "2017", "", " ")),
        *((reported, "1.3") for reported in ("v1.33", "v11.3", "v1.3.1", "v1.3b", "v1.3-rc1", "v1x3", "")),
    ],
)
def test_versions_that_do_not(reported, wanted):
    assert not version_matches(reported, wanted)


@pytest.mark.parametrize(
    ("size", "message"), [(None, "does not exist"), (0, "is empty"), (294_913, "294,912 bytes")]
)
def test_bad_images(tmp_path, size, message):
    if size is not None:
        (tmp_path / "image.bin").write_bytes(bytes(size))
    with pytest.raises(ConfigError, match=f"image.bin: .*{message}"):
        load_image(tmp_path / "image.bin")


def test_the_shipped_image_is_what_the_emulator_makes():
    assert load_image(ROOT / "fixtures/p900/demo-1.34.bin").data == demo_image(
        "v1.34 build 1.0001 demo", 3000
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_profile_as_notepad_saves_it(tmp_path, encoding):
    text = '# Gerät\r\n\r\n  s108 = " 27"\r\nNetwork_ID=0x10\r\n"&K" = 0\r\n"user string" = "007"\r\n'
    (tmp_path / "radio.toml").write_bytes(text.encode(encoding))
    expected = {"output_power": 27, "network_id": 16, "handshaking": 0, "user_string": "007"}
    assert load_profile(tmp_path / "radio.toml") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing", "is empty"),
        ("S108 = 40", "from 20 to 30, not 40"),
        ("S101 = 200", "one of 0, 1, 2, 4, 5, 6, not 200"),
        ("S101 = 3", "not 3"),
        ("S112 = 0", "from 1 to 256, not 0"),
        ("S111 = 500\nS112 = 10", "from 1 to 256, not 500"),
        ("S112 = 10\npacket_size_min = 11", "would be 11, above packet_size_max"),
        ("S110 = 0", "from 1 to 10"),
        ("S0 = 2", "from 0 to 1"),
        ("S108 = 20\noutput_power = 21", "given twice"),
        ("output_power_now = 20", "lost at a restart"),
        ("version = '1'", "read-only"),
        ("[radio]\nS108 = 20", r"Remove the line \[radio\]"),
        ("S104 = [1]", "whole number"),
        ("S108 = 20,5", "not valid TOML"),
        pytest.param("#" * 70_000, "65,536 bytes", id="too large"),
    ],
)
def test_bad_profiles(tmp_path, text, message):
    (tmp_path / "radio.toml").write_text(text, encoding="utf-8")
    with pytest.raises(ConfigError, match=f"radio.toml: .*{message}"):
        load_profile(tmp_path / "radio.toml")
