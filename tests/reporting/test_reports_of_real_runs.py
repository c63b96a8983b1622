"""Both reports, and the user's own --html and --alluredir, from whole pytest runs."""

import base64
import json
import shutil
from xml.etree import ElementTree

import jsonschema
import pytest

from pytest_devices.reporting.exports import SCHEMA
from pytest_devices.reporting.unit_page import write_plain_page
from tests.reporting.samples import (
    HOSTILE,
    allure_results,
    measured,
    named_values,
    pytest_html_rows,
    record,
    step,
)
from tests.reporting.schema_of_model import implied_schema
from tests.support import run_pytest, run_source

STATION = '[devices.dtcp24m]\nport = "emulated"\n'
OWN = ("--html=own/page.html", "--alluredir=own/allure")
PASSWORD = "hunter2-xyz"
BUSY_PLAN = f"""
import allure, pytest, pytest_html

@pytest.fixture(scope="session")
def jig():
    with allure.step("Close the jig"):
        pass
    yield "jig 7"
    allure.attach("opened", name="jig log")

@allure.feature("Supply")
@allure.title("Identify in {{jig}}")
def test_identify(jig, dtcp24m, measure, unit, params, extras):
    password = params.secret("PASSWORD").reveal()
    dtcp24m.identify()
    measure({HOSTILE!r}, 12.1, 11, 14, "V")
    unit.attach("log.txt", "all well")
    print("logging in with", password)
    with allure.step("Log in with " + password):
        allure.attach(password, name="typed")
    allure.dynamic.parameter("password", password)
    allure.dynamic.story("Rails")
    extras.append(pytest_html.extras.text(password, name={HOSTILE!r}))
    extras.append(pytest_html.extras.html("<b id=mine>mine</b>"))

@pytest.mark.parametrize("data", [b"1", b"2"], ids=[{HOSTILE!r}, "two"])
def test_frame(data, params):
    with allure.step("Compare"):
        assert data == b"1", params.secret("PASSWORD").reveal()

@allure.feature("Lock")
def test_lock():
    pass
"""
CONFTEST = """
import pytest

def pytest_html_report_title(report):
    report.title = "Acme final test"

@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    report.bench = "bench 3"
    return report

def pytest_html_results_table_header(cells):
    cells.append("<th>Bench</th>")

def pytest_html_results_table_row(report, cells):
    cells.append(f"<td>{report.bench}</td>")

def pytest_html_results_summary(prefix, session):
    prefix.append(f"<p>{session.testscollected} collected</p>")
"""


def page_at(path):
    return path.read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("busy")
    (folder / "conftest.py").write_text(CONFTEST)
    (folder / "own/allure").mkdir(parents=True)
    (folder / "own/allure/stale-result.json").write_text("{}")
    options = (*OWN, "--clean-alluredir", f"--station-unit={HOSTILE}", "--metadata", "rig", HOSTILE)
    run = run_source(folder, BUSY_PLAN, STATION, "-phtml_fixtures", *options, env={"PASSWORD": PASSWORD})
    assert run.outcome == "fail", run.output
    assert "\nWarning:" not in run.output
    return run


def test_allure_has_the_record_and_what_the_plan_told_it(busy):
    results = allure_results(busy.folder / "allure-results")
    identify = results["Identify in jig 7"]
    steps = [each["name"] for each in identify["steps"]]
    assert steps == ["Close the jig", "Log in with ***", f"{HOSTILE}: 12.1 V (11 to 14 V)"]
    assert [each["name"] for each in identify["attachments"]] == ["stdout", "log.txt", "wire trace"]
    labels = named_values(identify["labels"])
    assert (labels["feature"], labels["story"], labels["tag"]) == ("Supply", "Rails", "EMULATED")
    assert named_values(identify["parameters"])["unit"] == HOSTILE
    assert results["test_frame[two]"]["status"] == results["Verdict"]["status"] == "failed"
    assert named_values(results["test_frame[two]"]["parameters"])["case"] == "two"
    assert results["test_lock"]["statusDetails"]["message"] == "Not run."
    assert named_values(results["test_lock"]["labels"])["feature"] == "Lock"
    attached = [each for result in results.values() for each in result["attachments"]]
    assert "jig log" in [each["name"] for each in attached]
    assert all((busy.folder / "allure-results" / each["source"]).is_file() for each in attached)


def test_pytest_html_hooks_and_extras_work(busy):
    page = page_at(busy.folder / "report.html")
    rows = pytest_html_rows(page)
    assert [each["result"] for each in rows.values()] == ["Passed", "Passed", "Failed", "Skipped"]
    assert rows["test_identify"]["resultsTableRow"][-1] == "<td>bench 3</td>"
    assert base64.b64decode(rows["test_identify"]["extras"][0]["content"].rpartition(",")[2]) == b"***"
    assert ">Acme final test</title>" in page
    assert "<p>4 collected</p>" in page


def test_the_users_own_reports_are_the_same(busy):
    own = busy.folder.parent.parent / "own"
    assert sorted(each.name for each in own.iterdir()) == ["allure", "page.html"]
    assert page_at(own / "page.html") == page_at(busy.folder / "report.html")
    assert allure_results(own / "allure") == allure_results(busy.folder / "allure-results")


def test_no_file_holds_the_secret(busy):
    files = [each for each in busy.folder.rglob("*") if each.is_file()]
    assert len(files) > 10
    assert [each.name for each in files if PASSWORD.encode() in each.read_bytes()] == []


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium)


def test_on_paper_numbers_stay_whole_and_the_signature_precedes_the_steps(browser, tmp_path):
    carrier = measured("carrier", 24000000000, low=23999999999.25, high=24000000001.75, unit="Hz")
    write_plain_page(record(step("test_radio", "pass", carrier)), tmp_path)
    page = browser.new_page(viewport={"width": 600, "height": 900})
    page.emulate_media(media="print")
    page.goto((tmp_path / "report.html").as_uri())
    count_lines = "e => { const r = new Range(); r.selectNodeContents(e); return r.getClientRects().length }"
    for number in ("24000000000", "23999999999.25", "24000000001.75"):
        assert page.get_by_text(number, exact=True).evaluate(count_lines) == 1
    assert page.locator(".signatures").bounding_box()["y"] < page.locator(".step").bounding_box()["y"]
    assert not page.locator(".shares").is_visible()


def test_in_a_browser_no_script_runs_and_nothing_is_fetched(browser, busy):
    requests, errors, address = [], [], (busy.folder / "report.html").as_uri()
    with browser.new_page() as page:
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(address)
        page.click("#show_all_details")
        assert page.evaluate("window.ran") is None
        assert page.locator("img[src=x]").count() == 0
        assert page.inner_text(".verdict h1") == "FAIL"
        assert page.inner_text(".unit") == HOSTILE
        assert HOSTILE in page.inner_text("#results-table")
        assert page.inner_text("#mine") == "mine"
    assert (requests, errors) == ([address], [])


def test_run_json_follows_the_schema(busy):
    validator = jsonschema.Draft202012Validator(json.loads(SCHEMA.read_bytes()))
    validator.check_schema(validator.schema)
    validator.validate(busy.record)
    assert not validator.is_valid(busy.record | {"outcome": "passed"})


def test_the_schema_is_the_model():
    def undescribed(pairs):
        return {key: value for key, value in pairs.items() if key != "description"}

    schema = json.loads(SCHEMA.read_bytes(), object_hook=undescribed)
    del schema["$schema"], schema["title"]
    assert schema == implied_schema()


def test_an_aborted_step_is_never_passed_or_left_out(tmp_path):
    plan = "def test_a(): pass\ndef test_b(): raise KeyboardInterrupt\ndef test_c(): pass"
    run = run_source(tmp_path, plan, "", *OWN)
    for folder in (run.folder / "allure-results", tmp_path / "own/allure"):
        statuses = {name: each["status"] for name, each in allure_results(folder).items()}
        assert statuses == {"test_a": "passed", "test_b": "broken", "test_c": "skipped", "Verdict": "broken"}
    page = page_at(tmp_path / "own/page.html")
    assert [each["result"] for each in pytest_html_rows(page).values()] == ["Passed", "Error", "Skipped"]
    assert "ABORTED</h1>" in page


def test_an_incomplete_run_is_not_green_and_a_broken_hook_costs_no_report(tmp_path):
    (tmp_path / "conftest.py").write_text("def pytest_html_results_summary(): 1 / 0")
    run = run_source(tmp_path, "def test_a(): pass\ndef test_b(): pass", "", "-k", "test_a")
    assert "pytest_html_results_summary raised ZeroDivisionError" in run.output
    assert pytest_html_rows(page_at(run.folder / "report.html"))["verdict"]["result"] == "Error"
    assert allure_results(run.folder / "allure-results")["Verdict"]["status"] == "broken"


def test_the_reports_are_written_with_their_plugins_switched_off(tmp_path):
    run = run_source(tmp_path, "def test_a(): pass", "", "-pno:html", "-pno:metadata", "-pno:allure_pytest")
    assert "PASS</h1>" in page_at(run.folder / "report.html"), run.output
    assert allure_results(run.folder / "allure-results")["test_a"]["status"] == "passed"


def test_collecting_leaves_nothing_behind(tmp_path):
    (temporary := tmp_path / "tmp").mkdir()
    run = run_source(
        tmp_path, "def test_a(): pass", "", "--collect-only", *OWN, env={"TMPDIR": str(temporary)}
    )
    assert run.exit_code == 0, run.output
    assert not (tmp_path / "reports").exists()
    assert list(temporary.iterdir()) == list((tmp_path / "own/allure").iterdir()) == []


def test_under_xdist_the_users_reports_cover_every_worker(tmp_path):
    for name, check in (("a", "True"), ("b", "False")):
        suite = f"import pytest\npytestmark = pytest.mark.regression\ndef test_{name}(): assert {check}"
        (tmp_path / f"test_{name}.py").write_text(suite)
    (tmp_path / "station.toml").write_text("")
    run = run_pytest(tmp_path, "-pxdist", "-n2", "--station=station.toml", *OWN)
    page = page_at(tmp_path / "own/page.html")
    assert "FAIL</h1>" in page, run.output
    assert [each["result"] for each in pytest_html_rows(page).values()] == ["Passed", "Failed"]
    results = allure_results(tmp_path / "own/allure")
    assert (results["test_a"]["status"], results["test_b"]["status"]) == ("passed", "failed")
    assert all((each.parent / "report.html").is_file() for each in tmp_path.glob("reports/*/run.json"))


RETESTED_PLAN = """
import allure, os
class TestRadio:
    def test_zero(self, measure):
        "Set the carrier"
        measure("carrier", float(os.environ["HZ"]), 867999990, 868000020, "Hz")
def test_after(measure):
    measure("sweep", [1, 2, 3], 0, 4)
@allure.sub_suite("Mine")
def test_own(): pass
"""


@pytest.fixture(scope="module")
def retested(tmp_path_factory):
    folder = tmp_path_factory.mktemp("retested")
    for label, hertz in (("A", "1"), ("B", "2"), ("A", "868e6")):
        run = run_source(folder, RETESTED_PLAN, "", f"--station-unit={label}", env={"HZ": hertz})
    assert run.outcome == "pass", run.output
    return run.folder


def test_a_passing_retest_shows_the_failure_before_it(retested):
    page = page_at(retested / "report.html")
    assert "1 earlier run, of which 1 failed" in page and "carrier is 1 Hz" in page and "is 2 Hz" not in page
    results = allure_results(retested / "allure-results")
    assert results["Verdict"]["steps"][1]["steps"][0]["name"].startswith("FAIL on 20")


def test_allure_groups_steps_in_the_plans_order_and_has_the_plots(retested):
    results = allure_results(retested / "allure-results")
    groups = [
        named_values(results[name]["labels"])["subSuite"] for name in ("test_zero", "test_after", "test_own")
    ]
    assert groups == ["1 Set the carrier", "2 After", "Mine"]
    (picture,) = results["test_after"]["steps"][0]["attachments"]
    assert ElementTree.parse(retested / "allure-results" / picture["source"]).getroot().tag.endswith("}svg")


SEQUENCED_PLAN = """
import itertools, logging, pytest
volts = iter([2.0, 3.3])

@pytest.mark.retry_group(1)
class TestRail:
    def test_set(self, params):
        params.secret("PIN").reveal()
        logging.getLogger("plan").warning("relay closed")

    def test_read(self, measure):
        measure("rail", next(volts), 3, 4, "V")

def test_curve(measure):
    measure("gain", [0, -1, -3], low=[-1, -2, -4], high=1, x=[10, 100, 1000], x_unit="Hz")
    measure("mac", "AA0000BB")

def test_burn_in(dtcp24m, station):
    heat = itertools.count(20)
    with station.monitor("heat", lambda: next(heat), every=60, high=99, unit="C"):
        station.sleep(1800)
"""


def test_groups_logs_curves_and_monitors_reach_every_report_and_no_pin_alters_a_label(tmp_path):
    (tmp_path / "label.zpl").write_text("^XA^FD{{ label }} {{ values.mac }}^FS^XZ")
    station = f'{STATION}[label]\ntemplate = "label.zpl"\n'
    run = run_source(tmp_path, SEQUENCED_PLAN, station, "--station-unit=SN000012", env={"PIN": "0000"})
    assert run.outcome == "pass", run.output
    assert "^FDSN000012 AA0000BB^FS" in page_at(run.folder / "label.zpl")
    page = page_at(run.folder / "report.html")
    for part in ("repeated with its group", "Try 1: FAIL", "relay closed", "3 points", "time, min"):
        assert part in page
    results = allure_results(run.folder / "allure-results")
    by_step = {name.rpartition("::")[2]: each for name, each in results.items()}
    assert [each["name"] for each in by_step["test_set"]["attachments"]] == ["log"]
    assert by_step["test_read"]["statusDetails"]["flaky"]
    assert by_step["test_burn_in"]["steps"][0]["attachments"][0]["name"] == "plot of heat"
