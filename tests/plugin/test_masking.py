"""No secret gets out, and nothing that merely resembles one is altered."""

import pytest

from pytest_devices import Secret
from pytest_devices._common import secrets
from pytest_devices.records.judging import Criteria, judge
from tests.lamp import STATION
from tests.support import run_source

LONG = "kV9qLm2ZxT7bWc4HsRj8NfDy3GpA6uEi5oYtB1XwQz0MnCvK"


@pytest.mark.parametrize(
    ("secret", "text", "masked"),
    [
        ("0000", "PIN0000 pin=0000.", "PIN*** pin=***."),
        ("0000", "SN000012 reads 1.0000 V at 100000 Hz", None),
        ("0000", r"b'\x020000'", r"b'\x02***'"),
        ("a&b c/d", "a%26b%20c%2Fd a&amp;b c/d", "*** ***"),
        ("first line\nsecond line", "- second line", "- ***"),
        (LONG, f"'{LONG[:12]}...{LONG[-13:]}'", "'***...***'"),
    ],
)
def test_messages(secret, text, masked):
    Secret(secret)
    assert secrets.scrub(text) == (masked or text)


def test_a_measured_value_is_masked_only_if_it_is_the_secret():
    pin, word = Secret("0000"), Secret("hunter2")
    for value in ("SN-0000-12", "".join(["00", "00"]), "hunter22", 0):
        assert judge("x", value, Criteria()).value == value
    assert judge("x", b"0000", Criteria()).value == "30 30 30 30"
    for value in (pin, pin.reveal(), "".join(["hunter", "2"])):
        assert judge("x", value, Criteria()).value == "***"
    compared = judge("x", "hunter3", Criteria(equals=word))
    assert (compared.value, compared.equals, compared.outcome) == ("***", "***", "fail")
    assert judge("x", "hunter2", Criteria(equals=word)).outcome == "pass"


def test_identifiers_stay_whole_in_the_record_and_on_the_label(lamp_folder):
    plan = """
def test_number(lamp, params, unit, measure):
    lamp.login(params.secret("PIN"))
    unit.serial = "SN-0000-12"
    unit.info.update(batch="L-0000", login="admin 0000")
    measure("serial 0000", lamp.ask(f"serial {unit.serial}"), equals=unit.serial)
    unit.warn(f"{unit.serial} has the PIN {params.secret('PIN').reveal()}")
"""
    (lamp_folder / "label.zpl").write_text("^XA^FD{{ serial }}^FS^XZ")
    station = STATION + '[label]\ntemplate = "label.zpl"'
    run = run_source(
        lamp_folder, plan, station, "--station-unit=B0000", "--station-lot=0000", env={"PIN": "0000"}
    )
    assert (run.record["label"], run.record["lot"], run.record["serial"]) == ("B0000", "0000", "SN-0000-12")
    assert run.record["info"] == {"batch": "L-0000", "login": "admin ***"}
    assert run.values == {"serial 0000": "SN-0000-12"}
    assert run.record["warnings"] == ["SN-0000-12 has the PIN ***"]
    assert "SN-0000-12" in (run.folder / "label.zpl").read_text()
    assert b"SN-0000-12\n".hex(" ") in [each.get("hex") for each in run.trace]


def test_no_part_of_a_secret_is_in_any_file(lamp_folder):
    plan = """
import logging, os, warnings, pytest
def test_early(): logging.warning("the key is %s", os.environ["KEY"])
def test_wifi(lamp, params, unit, measure, record_property, subtests):
    wifi = params["wifi"]
    lamp.ask(f"join {wifi['password']} {params['admin_password']} {params['users'][0]['token']}")
    logging.info("joining with %s", wifi)
    unit.info.update(params); measure("psk", f"OK{wifi['password']}")
    record_property("wifi", wifi)
    warnings.warn(wifi["password"])
    try: raise ValueError(wifi["password"])
    except ValueError: logging.exception("failed")
    with subtests.test(wifi["password"], wifi=wifi):
        print(wifi); assert 0
@pytest.mark.parametrize("given", ["correct-horse"])
def test_ids(given): pass
@pytest.mark.parametrize("change", [lambda key: key[:-1] + "!", lambda key: "x" + key[1:], lambda key: "no"])
@pytest.mark.parametrize("kind", [str, str.encode, lambda text: [text]])
def test_long(params, change, kind):
    key = params.secret("KEY").reveal()
    assert kind(key) == kind(change(key))
"""
    params = """
[params]
admin_password = 48151623
users = [{ token = "tok-en-42" }]
[params.wifi]
ssid = "line"
password = "correct-horse"
"""
    options = [
        "--station-continue",
        "--log-file=pytest.log",
        "--log-file-level=INFO",
        "--junitxml=junit.xml",
        "-l",
    ]
    run = run_source(lamp_folder, plan, STATION + params, *options, env={"KEY": LONG})
    assert run.record["params"]["wifi"] == {"ssid": "line", "password": "***"}
    assert "joining with {'ssid': 'line', 'password': '***'}" in (lamp_folder / "pytest.log").read_text()
    pieces = ["48151623", "tok-en-42", "correct-horse", *(LONG[each : each + 7] for each in range(42))]
    written = [each for each in lamp_folder.rglob("*") if each.suffix not in (".py", ".pyc", ".toml")]
    for path in filter(lambda each: each.is_file(), written):
        content = path.read_bytes().decode("latin-1")
        assert [each for each in pieces if each in content or each.encode().hex(" ") in content] == [], path
