import shutil
import socket
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from pytest_devices import ConfigError, PortError
from pytest_devices.records.model import RunRecord
from pytest_devices.reporting.labels.delivery import Labeller
from pytest_devices.reporting.labels.template import LabelTemplate
from pytest_devices.station.file import load_station
from tests import lamp
from tests.support import ROOT, run_source

SHIPPED = ROOT / "fixtures" / "labels"
PASSED = RunRecord(
    id="0" * 32,
    station="eol",
    plan="test_plan.py",
    product="lamp",
    emulated=False,
    outcome="pass",
    serial=1000,
    started="2026-03-31T18:00:00+02:00",
)


def fill(folder, name, source, **facts):
    (folder / name).write_text(source, encoding="utf-8")
    return LabelTemplate(folder / name).fill(replace(PASSED, **facts)).decode()


def test_a_template_saved_as_utf16_gives_a_label_that_parses(tmp_path):
    source = '<?xml version="1.0" encoding="UTF-16"?>\n<svg>größe {{ serial }}</svg>'
    (tmp_path / "label.svg").write_text(source, encoding="utf-16")
    assert ElementTree.fromstring(LabelTemplate(tmp_path / "label.svg").fill(PASSED)).text == "größe 1000"


def labeller(folder, keys):
    (folder / "label.zpl").write_text("^XA^FD{{ serial }}^FS^XZ")
    (folder / "station.toml").write_text(f'[label]\ntemplate = "label.zpl"\n{keys}')
    station = load_station(folder / "station.toml")
    return Labeller(station, station.document.label)


@pytest.mark.parametrize(
    ("source", "label", "expected"),
    [
        ("^FDS/N {{ label }}^FS", "B-1", "^FDS/N B-1^FS"),
        ("^FDa_b {{ label }}^FS", "^XZ~JR_é", "^FH^FDa_5Fb _5EXZ_7EJR_5F_C3_A9^FS"),
        ("^FH\\^FD\\41{{ label }}^FS", "\\^", "^FH\\^FD\\41\\5C\\5E^FS"),
        ("^BCN,70^FD{{ label }}^FS^FD{{ label }}^FS", ">5", "^BCN,70^FH^FD_3E05^FS^FH^FD_3E5^FS"),
        ("^FH\\^CI28^FD\\41_{{ label }}^FS", "é_", "^FH\\^CI28^FD\\41_\\C3\\A9\\5F^FS"),
        ("^fh#\n^A0N,28\n^FV{{ label }}^FS^FD{{ label }}^FS", "#", "^fh#\n^A0N,28\n^FV#23^FS^FH^FD_23^FS"),
        ("^FH^FO9,9^FD_41{{ label }}^FS", "^", "^FH^FO9,9^FD_41_5E^FS"),
        ("^PQ{{ label }}", "2", "^PQ2"),
    ],
)
def test_text_stays_text_in_zpl(tmp_path, source, label, expected):
    assert fill(tmp_path, "a.zpl", f"^XA{source}^XZ", label=label) == f"^XA{expected}^XZ"


@pytest.mark.parametrize(
    ("name", "source"),
    [("a.zpl", "^FD{{ info.batch }}^XZ"), ("a.svg", "{{ barcode(info.batch, 0, 0, 9, 9) }}</svg>")],
)
def test_a_text_that_masking_has_altered_is_never_printed(tmp_path, monkeypatch, name, source):
    monkeypatch.setattr("pytest_devices.reporting.labels.template.has_secrets", lambda: True)
    with pytest.raises(ConfigError, match="the label would be wrong"):
        fill(tmp_path, name, source, info={"batch": "L-***"})


def test_text_stays_text_in_svg(tmp_path):
    page = fill(tmp_path, "a.svg", "<svg><text>{{ label }}</text></svg>", label="<script>&\x1b")
    assert ElementTree.fromstring(page)[0].text == "<script>&\\x1b"


@pytest.mark.parametrize(
    ("name", "source", "message"),
    [
        ("a.txt", "", r"\.zpl or an \.svg"),
        ("a.zpl", "hello", r"has no \^XZ"),
        ("a.zpl", "^XA\n{{ serial ^XZ", "line 2"),
        ("a.zpl", "{{ serail }}^XZ", "Did you mean 'serial'"),
        ("a.zpl", "^FD{{ lot }}^XZ", "This unit has no lot"),
        ("a.zpl", "^PQ{{ label }}^XZ", "outside a field"),
        ("a.svg", "{{ barcode('é', 0, 0, 9, 9) }}</svg>", "Code 128 cannot hold"),
    ],
)
def test_a_bad_template_is_explained(tmp_path, name, source, message):
    with pytest.raises(ConfigError, match=message):
        fill(tmp_path, name, source, label="1~JR")


@pytest.mark.skipif(
    not (shutil.which("zbarimg") and shutil.which("chromium")), reason="needs zbar and Chromium"
)
def test_a_scanner_reads_the_shipped_svg_as_the_serial(tmp_path):
    from playwright.sync_api import sync_playwright

    serials = ["1000", "12345", "991234", "CDM-2612-00417", "00:1B:44:11:3A:B7", "a~<b>"]
    template = LabelTemplate(SHIPPED / "serial.svg")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(
            device_scale_factor=4
        )
        page.set_content(
            "<br>".join(template.fill(replace(PASSED, serial=each)).decode() for each in serials)
        )
        page.screenshot(path=tmp_path / "labels.png", clip={"x": 0, "y": 0, "width": 220, "height": 640})
    read = subprocess.run(["zbarimg", "-q", "--raw", tmp_path / "labels.png"], capture_output=True, text=True)
    assert sorted(read.stdout.split()) == sorted(serials)


def test_only_a_real_unit_that_passed_is_printed(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as printer:
        keys = f'folder = "out"\nprinter = "socket://127.0.0.1:{printer.getsockname()[1]}"'
        labels = labeller(tmp_path, keys)
        labels.label(replace(PASSED, serial=1, outcome="fail"), tmp_path / "failed")
        labels.label(replace(PASSED, serial=2, kind="regression"), tmp_path / "suite")
        labels.label(replace(PASSED, serial=3, emulated=True), tmp_path / "emulated")
        labels.label(PASSED, tmp_path / "real")
        with printer.accept()[0] as job:
            assert job.recv(100) == b"^XA^FD1000^FS^XZ"
    made = sorted(path.relative_to(tmp_path).as_posix() for path in tmp_path.glob("*/*.zpl"))
    assert made == ["emulated/label.zpl", "out/real.zpl", "real/label.zpl"]
    assert "EMULATED" in (tmp_path / made[0]).read_text()


def test_a_label_that_cannot_be_printed_is_kept(tmp_path):
    with pytest.raises(PortError, match=r"does not exist.*The label is kept as"):
        labeller(tmp_path, f"printer = '{tmp_path / 'unplugged'}'").label(PASSED, tmp_path / "run")
    assert (tmp_path / "run" / "label.zpl").read_bytes() == b"^XA^FD1000^FS^XZ"


def test_a_plan_leaves_its_label_with_its_run(lamp_folder):
    run = run_source(
        lamp_folder, lamp.PLAN, f"{lamp.STATION}\n[label]\ntemplate = '{SHIPPED / 'serial.zpl'}'"
    )
    assert "^FDS/N 12^FS" in (run.folder / "label.zpl").read_text()
