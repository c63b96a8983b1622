import csv
import io
import json
import math
import zipfile
from datetime import datetime
from xml.etree import ElementTree

import openpyxl
import pytest

from pytest_devices.records.model import to_dict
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


def test_stdf_holds_what_outgrows_its_fields():
    values = measured("é" * 300, 1e200), measured("long", [0.5] * 20_000), measured("huge", 10**400)
    found = stdf_records([record(step("s", "pass", *values), lot="L1")])
    assert columns(found["Mir"], "LOT_ID", "MODE_COD") == [("L1", "P")]
    assert (len(found["Ptr"][0]["TEST_TXT"]), found["Ptr"][0]["TEST_FLG"] & 0x02) == (255, 0x02)
    assert sum(len(each["RTN_RSLT"]) for each in found["Mpr"]) == 20_000


@pytest.mark.parametrize("name", FORMATS)
def test_no_runs_make_a_valid_file(name):
    assert bool(export(name, []).read()) == (name != "jsonl")
