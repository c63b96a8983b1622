import pytest

from tests.lamp import PLAN, STATION, LampEmulator
from tests.support import needs_pty, on_pty, run_source


def claims(run):
    return [(claim["number"], claim["state"]) for claim in run.record["claims"]]


def test_numbers_skip_what_the_device_rules_out_and_only_a_proven_blank_releases_one(lamp_folder):
    runs = [
        run_source(lamp_folder, PLAN, STATION, *options)
        for options in (["--station-fault=lamp:serial-lost"], [], ["--station-fault=lamp:drop@3"], [])
    ]
    assert [claims(run) for run in runs] == [
        [(12, "released")],
        [(12, "confirmed")],
        [(14, "in_doubt")],
        [(15, "confirmed")],
    ]
    assert [run.outcome for run in runs] == ["fail", "pass", "fail", "pass"]
    assert "14 is in doubt" in runs[2].output


def test_no_number_is_claimed_after_a_failure_even_without_the_marker(lamp_folder):
    plan = PLAN.replace("@pytest.mark.irreversible", "")
    run = run_source(lamp_folder, plan, STATION, "--station-fault=lamp:low_supply", "--station-continue")
    assert (run.outcome, claims(run)) == ("fail", [])


def test_a_claim_that_the_plan_forgets_to_confirm_is_an_error(lamp_folder):
    run = run_source(lamp_folder, PLAN.replace("claim.confirm()", ""), STATION)
    assert (run.outcome, claims(run)) == ("error", [(12, "in_doubt")])


@needs_pty
def test_emulated_runs_spend_no_real_numbers_and_a_mixed_run_gets_none(lamp_folder):
    run_source(lamp_folder, PLAN, STATION)
    lamp = LampEmulator()
    with on_pty(lamp) as port:
        second = '[devices.spare]\ntype = "lamp"\nport = "emulated"'
        mixed = run_source(lamp_folder, PLAN, STATION + second, f"--station-port=lamp={port}")
        real = run_source(lamp_folder, PLAN, STATION, f"--station-port=lamp={port}")
    assert (mixed.outcome, mixed.record["emulated"], claims(mixed)) == ("error", True, [])
    assert (real.record["emulated"], claims(real)) == (False, [(12, "confirmed")])
    assert [line for line in lamp.heard if line.startswith("serial")] == ["serial 12"]


def test_an_empty_pool_stops_the_run_before_the_unit_is_touched(lamp_folder):
    station = STATION.replace("5000", "12")
    assert run_source(lamp_folder, PLAN, station).outcome == "pass"
    run = run_source(lamp_folder, PLAN, station)
    assert (run.outcome, run.exit_code) == ("error", 1)
    assert not [each for each in run.trace if each["kind"] == "tx"]


def test_a_pulled_cable_is_the_stations_fault_and_a_retry_shows_in_the_record(lamp_folder):
    faults = ["--station-fault=lamp:drop@2", "--station-fault=lamp:unplug@4"]
    run = run_source(lamp_folder, PLAN, STATION, *faults)
    assert (run.outcome, run.record["blame"]) == ("error", "station")
    assert "no reply to ask volts" in run.record["steps"][0]["retries"][0]
    assert any("lamp may not be safe" in warning for warning in run.record["warnings"])


def test_a_password_reaches_no_file_and_no_screen(lamp_folder):
    plan = """
import logging
def test_login(lamp, params, unit, measure):
    password = params.secret("LAMP_PASSWORD")
    lamp.login(password)
    plain = password.reveal()
    print(plain); logging.warning(plain)
    unit.info["note"] = plain; unit.attach("log.txt", plain); unit.warn(plain)
    measure("text", plain); measure("bytes", plain.encode())
    assert plain == "other"
"""
    options = ["--showlocals", "--station-fault=lamp:echo", "--junitxml=junit.xml"]
    run = run_source(lamp_folder, plan, STATION, *options, env={"LAMP_PASSWORD": "hunter2"})
    assert run.outcome == "fail"
    for path in (each for each in lamp_folder.rglob("*") if each.is_file()):
        content = path.read_bytes()
        assert b"hunter2" not in content, path
        assert b"hunter2".hex(" ").encode() not in content, path


def test_info_and_attachments_stay_strict_json_and_inside_the_runs_folder(tmp_path):
    plan = """
from decimal import Decimal
def test_a(unit):
    unit.info["odd"] = {1: [float("nan"), Decimal("1.5"), b"\\x01"]}
    unit.attach("../../dump.bin", b"\\x00\\x01")
    unit.serial = "SN-7"
"""
    run = run_source(
        tmp_path, plan, '[params]\nnoise_limt = 3\napi_token = "abcdef"', "--station-unit=../a/<b>"
    )
    record = run.record
    assert (record["info"], record["serial"]) == ({"odd": {"1": ["NaN", 1.5, "01"]}}, "SN-7")
    assert (run.folder / record["steps"][0]["attachments"][0]["path"]).read_bytes() == b"\x00\x01"
    assert record["params"] == {"noise_limt": 3, "api_token": "***"}
    assert "never read the param 'noise_limt'" in run.output


ASKING = """
def test_ask(operator, measure):
    operator.confirm("Close the lid")
    measure("colour", operator.choose("Which colour?", ["red", "green"]), equals="green")
    measure("gap", operator.number("Gap in mm?"), high=2)
    operator.scan("Scan the board", pattern="B-[0-9]+")
    operator.pass_fail("Is the LED lit?")
"""


@pytest.mark.parametrize(("last", "outcome"), [("pass", "pass"), ("fail", "fail"), ("maybe", "error")])
def test_scripted_answers_go_in_the_record(tmp_path, last, outcome):
    run = run_source(
        tmp_path, ASKING, "", *(f"--station-answer={each}" for each in ("y", "2", "1.5", "B-7", last))
    )
    answers = [prompt["answer"] for prompt in run.record["steps"][0]["prompts"]]
    assert (run.outcome, answers[:4]) == (outcome, [True, "green", 1.5, "B-7"])


def test_with_nobody_to_ask_a_prompt_is_an_error_at_once(tmp_path):
    run = run_source(tmp_path, ASKING)
    assert (run.outcome, run.record["blame"]) == ("error", "operator")
    assert "--station-answer" in run.record["reason"]


def test_a_fault_marker_gives_its_tests_a_broken_unit_and_the_next_a_good_one(lamp_folder):
    suite = """
import pytest
pytestmark = pytest.mark.regression
def test_before(lamp): assert lamp.volts() == 12
@pytest.mark.fault("lamp:low_supply")
def test_sagging(lamp): assert lamp.volts() == 9
def test_after(lamp): assert lamp.volts() == 12
"""
    assert list(run_source(lamp_folder, suite, STATION).steps.values()) == ["pass"] * 3


@needs_pty
def test_a_destructive_test_needs_asking_for_on_a_real_port_only(lamp_folder):
    suite = (
        "import pytest\npytestmark = pytest.mark.regression\n@pytest.mark.destructive\ndef test_a(lamp): pass"
    )
    with on_pty(LampEmulator()) as port:
        real = f"--station-port=lamp={port}"
        runs = [
            run_source(lamp_folder, suite, STATION, *each)
            for each in ([], [real], [real, "--station-destructive"])
        ]
    assert [run.steps["test_a"] for run in runs] == ["pass", "skipped", "pass"]


def test_the_supply_is_on_before_the_first_step_and_off_after_a_failure(lamp_folder):
    supply = '[devices.supply]\ntype = "lamp"\nport = "emulated"\n[power]\ndevice = "supply"\nsettle = 2'
    run = run_source(lamp_folder, PLAN, STATION + supply, "--station-fault=lamp:low_supply")
    sent = [
        (each["device"], bytes.fromhex(each["hex"]), each["time"])
        for each in run.trace
        if each["kind"] == "tx"
    ]
    assert (sent[0][:2], sent[-1][:2]) == (("supply", b"power True\n"), ("supply", b"power False\n"))
    assert sent[1][2] >= 2


def test_data_that_cannot_be_stored_costs_a_warning_and_no_record(tmp_path):
    plan = """
import functools, itertools
class Hostile:
    def __str__(self): raise RuntimeError
def test_a(unit):
    loop = []; loop.append(loop)
    deep = functools.reduce(lambda inner, _: [inner], range(5000), [])
    unit.info.update(good=[1], loop=loop, own=unit.info, deep=deep, endless=itertools.count(), odd=Hostile())
    unit.info["huge"] = 16**5000
"""
    run = run_source(tmp_path, plan)
    info = run.record["info"]
    assert (run.outcome, info["good"], info["loop"]) == ("pass", [1], "(not stored: it refers to itself)")
    assert (len(run.record["warnings"]), info["huge"]) == (5, "0x1" + "0" * 5000)


def test_a_step_keeps_its_log_and_the_verdict_counts_what_nothing_judged(lamp_folder):
    plan = """
import logging
from pytest_devices import Claim, Measure, Monitor, Operator, Params, Serials, Station, Unit
def test_a(station: Station, measure: Measure, unit: Unit, operator: Operator, params: Params,
           serials: Serials):
    given = {Station: station, Measure: measure, Unit: unit, Operator: operator, Params: params,
             Serials: serials}
    assert all(isinstance(each, kind) for kind, each in given.items())
    station.sleep(2)
    logging.getLogger("jig").info("emulated: %s", station.emulated)
    logging.debug("not kept")
    measure("style", 3, equals=None); measure("noise", 1); measure("rail", 5, nominal=5, tolerance="2%")
def test_b(): logging.warning("second")
"""
    run = run_source(lamp_folder, plan, STATION)
    first, second = (step["log"] for step in run.record["steps"])
    assert first == [{"time": 2, "level": "INFO", "logger": "jig", "message": "emulated: True"}]
    assert [line["message"] for line in second] == ["second"]
    assert "Note:    2 values were recorded but not judged: style, noise" in run.output
