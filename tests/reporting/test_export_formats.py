import csv
import io
import json
import math
import zipfile
from dataclasses import replace
from datetime import datetime
from xml.etree import ElementTree

import openpyxl
import pytest

from pytest_devices.records.model import Attempt, ClaimRecord, LogLine, to_dict
from pytest_devices.reporting.exports import FORMATS, tables
from tests.reporting.samples import measured, record, step

SUPPLY = measured("supply", 12.5, low=11, high=14, unit="V")
GOOD = record(
    step("test_supply", "pass", SUPPLY, measured("wave", [1, -2.5], high=3), measured("model", "L-2")),
    label="007",
    lot="L1",
    slot="2",
)
BAD = record(
    step("test_supply", "fail", measured("supply", 9, low=11, unit="V"), measured("drift", math.nan)),
    step("test_lock", "not_run"),
    label="008",
    lot="L1",
    outcome="fail",
)
UNSAVED = record(step(), outcome="error", reason="The pump may be on\x07", emulated=True, product="valve")
EMPTY = record(outcome="incomplete", reason="No step ran.")
RUNS = [GOOD, BAD, UNSAVED, EMPTY]
CURVE = measured("gain", [0, -3], x=[10, 1000], x_unit="Hz", lows=[-1, -2], low_exclusive=True)
RAIL = measured("rail", 3.39, low=3.2, high=3.4, marginal_low=3.25, marginal_high=3.38)
RETRIED = record(
    step(
        "test_rail",
        "fail",
        *(RAIL, CURVE, measured("id", 7)),
        attempts=[Attempt(outcome="fail", message="too low", measurements=[measured("rail", 1, low=3.2)])],
        log=[LogLine(time=1.5, level="INFO", logger="plan", message="warming up")],
    ),
    outcome="fail",
)
FORMULAS = ["=1+1", "+1", "-1+1", "@SUM(A1)", "\t=1", " =1", "#N/A", "a;=1+1"]


def export(name, runs):
    file = io.BytesIO()
    FORMATS[name].write(iter(runs), file)
    file.seek(0)
    return file


def csv_rows(runs):
    return list(csv.DictReader(io.TextIOWrapper(export("csv", runs), "utf-8-sig", newline="")))


def test_csv_has_a_row_for_each_value_and_misses_no_step_or_run():
    keys = ("unit", "mode", "outcome", "step_outcome", "measurement", "index", "value", "low", "result")
    assert ["|".join(row[key] for key in keys) for row in csv_rows(RUNS)] == [
        "007|real|pass|pass|supply||12.5|11|pass",
        "007|real|pass|pass|wave|1|1||pass",
        "007|real|pass|pass|wave|2|-2.5||pass",
        "007|real|pass|pass|model||L-2||recorded",
        "008|real|fail|fail|supply||9|11|fail",
        "008|real|fail|fail|drift||NaN||fail",
        "008|real|fail|not_run|||||",
        "|EMULATED|error|pass|||||",
        "|real|incomplete||||||",
    ]


def test_csv_has_every_try_every_limit_and_the_log():
    rows = csv_rows([RETRIED])
    keys = (
        "try",
        "last_try",
        "value",
        "low",
        "low_exclusive",
        "marginal_high",
        "x",
        "point_result",
        "result",
    )
    assert ["|".join(row[key] for key in keys) for row in rows] == [
        "1|False|1|3.2|||||fail",
        "2|True|3.39|3.2||3.38|||marginal",
        "2|True|0|-1|True||10|pass|fail",
        "2|True|-3|-2|True||1000|fail|fail",
        "2|True|7||||||recorded",
    ]
    assert [row["step_log"] for row in rows[:2]] == ["1.500 s INFO plan: warming up", ""]
    assert (rows[0]["step_message"], rows[0]["unjudged_values"]) == ("too low", "1")


def test_junit_has_every_try_and_the_log():
    suite = ElementTree.parse(export("junit", [RETRIED])).getroot()[0]
    assert suite.find("properties/property[@name='unjudged_values']").get("value") == "1"
    for part in ("Try 1: rail: 1 (at least 3.2)", "marginal below 3.25 or above 3.38", "warming up"):
        assert part in suite.findtext("testcase/system-out")


def test_no_csv_cell_is_a_formula_with_either_separator():
    runs = [record(step("s", "pass", measured("m", text)), label=text) for text in FORMULAS]
    assert csv_rows(runs)[0]["unit"] == "'=1+1"
    for separator in ",;":
        rows = csv.reader(io.StringIO(export("csv", runs).read().decode(), newline=""), delimiter=separator)
        assert [cell for row in rows for cell in row if cell.strip().startswith(tuple("=+-@"))] == []


def test_xlsx_keeps_text_as_text_and_numbers_as_numbers():
    file = export("xlsx", [*RUNS, *(record(label=text, serial=10**18 + 1) for text in FORMULAS)])
    book = openpyxl.load_workbook(file)
    header, *rows = book["Runs"].values
    runs = [dict(zip(header, row, strict=True)) for row in rows]
    assert [each["unit"] for each in runs] == ["007", "008", None, None, *FORMULAS]
    assert (runs[0]["started"], runs[-1]["serial"]) == (datetime(2026, 3, 31, 14), "1000000000000000001")
    assert (runs[2]["mode"], runs[2]["reason"]) == ("EMULATED", "The pump may be on\\x07")
    assert dict(zip(*list(book["Measurements"].values)[:2], strict=True))["value"] == 12.5
    with zipfile.ZipFile(file) as parts:
        assert not any(b"<f>" in parts.read(name) for name in parts.namelist())


def test_a_full_sheet_goes_on_in_the_next(monkeypatch):
    monkeypatch.setattr(tables, "SHEET_ROWS", 6)
    book = openpyxl.load_workbook(export("xlsx", RUNS))
    assert {sheet.title: sheet.max_row for sheet in book} == {
        "Runs": 5,
        "Measurements": 6,
        "Measurements 2": 5,
    }


def test_json_lines_are_whole_records():
    assert [json.loads(line) for line in export("jsonl", RUNS)] == list(map(to_dict, RUNS))


def test_in_junit_only_a_passed_unit_is_green():
    suites = ElementTree.parse(export("junit", RUNS)).getroot()
    counts = [[int(suite.get(key)) for key in ("tests", "failures", "errors", "skipped")] for suite in suites]
    assert counts == [[1, 0, 0, 0], [2, 1, 0, 1], [2, 0, 1, 0], [1, 0, 1, 0]]
    assert suites[2].get("name").startswith("EMULATED")
    assert "supply: 12.5 V (11 to 14 V)" in suites[0].findtext("testcase/system-out")


def stdf_records(runs):
    parser = pytest.importorskip("pystdf.IO").Parser(inp=export("stdf", runs))
    found = {}

    class Sink:
        def after_send(self, _source, data):
            kind, values = data
            found.setdefault(type(kind).__name__, []).append(dict(zip(kind.fieldNames, values, strict=True)))

    parser.addSink(Sink())
    parser.parse()
    return found


def columns(rows, *keys):
    return [tuple(row[key] for key in keys) for row in rows]


def test_pystdf_reads_the_parts_and_their_tests():
    assert export("stdf", RUNS).read(6) == bytes.fromhex("0200 000a 02 04")
    found = stdf_records([*RUNS, record(step(), label="008")])
    parts = columns(found["Prr"], "PART_FLG", "HARD_BIN", "SITE_NUM", "NUM_TEST", "TEST_T")
    assert parts[:3] == [(0, 1, 2, 4, 500), (0x08, 2, 1, 4, 1000), (0x1C, 3, 1, 1, 500)]
    assert columns(found["Prr"], "PART_ID", "PART_FLG")[-1] == ("008", 0x01)
    assert found["Prr"][2]["PART_TXT"].startswith("EMULATED")
    keys = ("TEST_TXT", "RESULT", "LO_LIMIT", "HI_LIMIT", "UNITS", "TEST_FLG", "PARM_FLG", "OPT_FLAG")
    assert columns(found["Ptr"][:2], *keys) == [
        ("test_supply/supply", 12.5, 11, 14, "V", 0, 0xC0, 0x0E),
        ("test_supply/supply", 9, 11, 0, "V", 0x80, 0xD0, 0x8E),
    ]
    assert found["Ptr"][0]["TEST_NUM"] == found["Ptr"][1]["TEST_NUM"] != found["Ptr"][2]["TEST_NUM"]
    assert found["Ptr"][2]["TEST_FLG"] == 0x82
    assert columns(found["Mpr"], "RTN_RSLT", "HI_LIMIT", "TEST_TXT") == [([1, -2.5], 3, "test_supply/wave")]
    functional = columns(found["Ftr"], "TEST_TXT", "RSLT_TXT", "TEST_FLG")
    assert {("test_supply/model", "L-2", 0x40), ("test_lock", "Not run.", 0x50)} <= set(functional)
    assert columns(found["Mir"], "PART_TYP", "NODE_NAM", "MODE_COD") == [("(mixed)", "eol-1", "D")]
    assert columns(found["Pcr"], "PART_CNT", "GOOD_CNT", "ABRT_CNT", "RTST_CNT") == [(5, 2, 2, 1)]
    assert ("test_supply/supply", 2, 1) in columns(found["Tsr"], "TEST_NAM", "EXEC_CNT", "FAIL_CNT")
    assert columns(found["Hbr"][:2], "HBIN_CNT", "HBIN_PF") == [(2, "P"), (1, "F")]
    assert columns(found["Mrr"], "FINISH_T") == [(1774965609,)]


def test_stdf_keeps_the_serial_number_beside_the_label():
    claim = ClaimRecord(pool="mac", number="00:04:25:19:18:10", state="confirmed")
    found = stdf_records([record(label="B-1", serial=0, claims=[claim], lot="L" * 300)])
    assert (found["Prr"][0]["PART_ID"], found["Prr"][0]["PART_TXT"][:9]) == ("B-1", "serial=0 ")
    assert columns(found["Dtr"], "TEXT_DAT") == [("number mac=00:04:25:19:18:10 confirmed",)]


def test_stdf_gives_each_slot_a_site_of_its_own_in_any_order():
    places = [("a", "left"), ("a", None), ("a", "1"), ("a", "01"), ("a", "3"), ("a", "300"), ("b", "1")]
    for order in (places, places[::-1]):
        found = stdf_records([record(step("s", "pass", SUPPLY), station=a, slot=b) for a, b in order])
        sites = columns(found["Prr"], "HEAD_NUM", "SITE_NUM")
        assert dict(zip(order, sites, strict=True)) == dict(
            zip(places, [(1, 6), (1, 2), (1, 1), (1, 4), (1, 3), (1, 5), (2, 1)], strict=True)
        )
        assert all(columns(found[kind], "HEAD_NUM", "SITE_NUM") == sites for kind in ("Pir", "Ptr", "Ftr"))
        assert columns(found["Sdr"], "HAND_ID", "CONT_ID") == [(a, b or "") for a, b in order]


def test_stdf_spells_signs_out():
    units = {"°C": "degC", "µA": "uA", "k\N{OHM SIGN}": "kOhm", "m/s²": "m/s2", "℉": "degF"}
    found = stdf_records([record(step("s", "pass", *(measured("Höhe", 1, unit=each) for each in units)))])
    assert columns(found["Ptr"], "TEST_TXT", "UNITS") == [("s/Hohe", each) for each in units.values()]


@pytest.mark.parametrize(
    ("value", "limits", "warned"),
    [
        (867999990, {}, True),
        (868000020.0, {"low": 8e8, "high": 9e8}, True),
        (868e6, {"low": 867999990}, True),
        (10.0000001, {}, True),
        ([1, 2**24 + 1], {}, True),
        (1 + 1e-15, {"high": 1}, True),
        (3.3, {"low": 3.2, "high": 3.4}, False),
        (10 / 3, {"low": 3, "high": 4}, False),
        (868e6, {}, False),
    ],
)
def test_stdf_warns_of_rounding_that_matters_and_keeps_the_exact_value(value, limits, warned):
    runs = [record(step("s", "pass", measured("f", value, **limits)))] * 2
    assert len(FORMATS["stdf"].write(runs, io.BytesIO())) == warned
    notes = columns(stdf_records(runs).get("Dtr", []), "TEXT_DAT")
    assert [text.startswith(f"exact s/f value={value}") for (text,) in notes] == [True, True] * warned


def test_stdf_has_curves_monitors_tries_and_the_log():
    found = stdf_records([RETRIED])
    assert columns(found["Ptr"][1:3], "TEST_TXT", "LO_LIMIT", "TEST_FLG", "PARM_FLG") == [
        ("test_rail/gain @ 10 Hz", -1, 0, 0x80),
        ("test_rail/gain @ 1000 Hz", -2, 0x80, 0x90),
    ]
    notes = " ".join(each["TEXT_DAT"] for each in found["Dtr"])
    assert "Try 1: rail: 1" in notes and "warming up" in notes and "unjudged=1" in found["Prr"][0]["PART_TXT"]
    samples = replace(measured("heat", [1, None, 3], x=[2, 2.5, 3], x_unit="s"), monitor=True)
    (series,) = stdf_records([record(step("s", "pass", samples))])["Mpr"]
    assert columns([series], "START_IN", "INCR_IN", "UNITS_IN", "RSLT_CNT") == [(2, 0.5, "s", 3)]


def test_stdf_holds_what_outgrows_its_fields():
    values = measured("é" * 300, 1e200), measured("long", [0.5] * 20_000), measured("huge", 10**400)
    found = stdf_records([record(step("s", "pass", *values), lot="L1")])
    assert columns(found["Mir"], "LOT_ID", "MODE_COD") == [("L1", "P")]
    assert (len(found["Ptr"][0]["TEST_TXT"]), found["Ptr"][0]["TEST_FLG"] & 0x02) == (255, 0x02)
    assert sum(len(each["RTN_RSLT"]) for each in found["Mpr"]) == 20_000


@pytest.mark.parametrize("name", FORMATS)
def test_no_runs_make_a_valid_file(name):
    assert bool(export(name, []).read()) == (name != "jsonl")
