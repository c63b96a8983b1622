import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_devices._common.tables import Row, read_table
from pytest_devices.errors import ConfigError
from pytest_devices.serials.list_files import read_list
from pytest_devices.serials.pools import LIST_LIMIT


@pytest.fixture
def read(tmp_path):
    def read_content(content, **keys):
        (tmp_path / "list").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_list(tmp_path / "list", **keys)

    return read_content


def workbook(path, style="General", **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in sheet["A"]:
            cell.number_format = style
    book.save(path / "list.xlsx")
    return path / "list.xlsx"


@pytest.mark.parametrize(
    "content",
    [
        "007\n008",
        "007,\n008,\n",
        "serial,\n007,a note with no heading\n008,\n",
        "Order 12, March\n\n007\n008\n",
        "Nummern\r007\r008\r",
        "\ufeff SERIAL_No. \r\n\r\n 007\u00a0\r\n'008\r\n",
        "Serial numbers\nSerial\n007\nSerial\n008\n",
        "Serials, for March;;\n;;\nItem;S/N;Price\n1;007;1,5\n;;\n2;008;2,5\n",
        'sep=|\nnote|serial\n"two\nlines"|="007"\nb|"008"\n',
        "note\tserial\na, b\t007\nc\t008\n".encode("utf-16"),
        "Gr\u00f6\u00dfe,serial\n5 \u00b5m,007\n,008\nTotal,\n".encode("cp1252"),
    ],
)
def test_lists_as_people_save_them(read, content):
    assert read(content) == ["007", "008"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "has no numbers"),
        ("serial\n", "has no numbers"),
        ("serial\n007\n\n7", "row 4: '7' repeats the number in row 2"),
        ("serial\n1.23457E+11", "row 2: '1.23457E+11' was reformatted"),
        ("serial\n1,000\n1,001", "was reformatted"),
        ("1,000\n1,001", "no column is headed"),
        ("serial\n1000.0", "was reformatted"),
        ("serial,note\n1,000,x", "row 2: it has more cells than the header"),
        ('serial,note\n1,"open\n2,x\n3,y\n', "row 2: a quote is never closed"),
        ("serial\n10000\nTotal", "does not look like"),
        ("serial\n\uff11\uff12", "full-width"),
        ("serial\n100 101x", "is not a serial number"),
        ("serial\n#REF!", "a formula, an error"),
        ("Batch42\n1000\n1001", "a title or a number"),
        ("SN 1000\n1001\n1002", "row 1: is 'SN 1000' a title or a number"),
        ("item,serial\na,1000\nTotal:,7", "row 3: '7' looks like a total"),
        ("serial\n1000\n1001\n2", "row 4: '2' looks like a total"),
        ("serial\n13-26\nMar-26", "row 3: 'Mar-26' is a date"),
        ("serial\n01.03.2026", "is a date"),
        ("serial\nAB\u20130001", "typographic dash"),
        ("serial,mac\n1,2", "several columns"),
        (b"serial\n\xc41", "does not name its code page"),
        (b"\xd0\xcf\x11\xe0old", "old .xls"),
        (b"PK\x03\x04cut", "damaged"),
        (b"%PDF-1.7 some text\x00\x01", "neither text nor xlsx"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_explained(read, content, message):
    with pytest.raises(ConfigError) as error:
        read(content)
    assert message in str(error.value)


def test_a_column_and_an_encoding_can_be_named(read):
    assert read(b"serial;Ger\xe4t\n1;\xc41", column="ger\u00e4t", encoding="cp1252") == ["\u00c41"]
    with pytest.raises(ConfigError, match="Did you mean 'Board'"):
        read("Board,Case\n1,2", column="bord")


@pytest.mark.parametrize(
    ("style", "first"),
    [
        ("General", "7"),
        ("#,##0.00", "7"),
        ("[$-409]0000_);[Red]0000", "0007"),
        ('"SN-"000', "SN-007"),
        (r"\S\N00\-00", "SN00-07"),
        ('"SN"General', "SN7"),
    ],
)
def test_a_workbook_is_read_as_it_is_shown(tmp_path, style, first):
    path = workbook(tmp_path, style, notes=[["for March"]], numbers=[["Order"], [], ["Serial"], [7], ["008"]])
    assert read_list(path) == [first, "008"]


@pytest.mark.parametrize(("cell", "message"), [(12345678901234567, "reformatted"), ("=A2+1", "a formula")])
def test_a_cell_that_does_not_hold_its_number_is_refused(tmp_path, cell, message):
    with pytest.raises(ConfigError, match=f"row 3.*{message}"):
        read_list(workbook(tmp_path, numbers=[["serial"], [1], [cell]]))


def test_two_likely_sheets_need_a_choice(tmp_path):
    path = workbook(tmp_path, March=[["serial"], [1]], April=[["serial"], [2]])
    with pytest.raises(ConfigError, match="several sheets could be meant: March, April"):
        read_list(path)
    assert read_list(path, sheet="april") == ["2"]


def test_size_limits(read, tmp_path):
    with pytest.raises(ConfigError, match="larger than the limit"):
        read(b"1" * (LIST_LIMIT + 1))
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 100_000)
    with pytest.raises(ConfigError, match="unpacks to more than the limit of 5,000"):
        read_table(tmp_path / "a.xlsx", "table", 1000, any)


def test_a_table_keeps_its_row_numbers_and_delimiter(tmp_path):
    (tmp_path / "a.csv").write_text("Limits, March\n Name ;LOW_limit\n\nrail;3,1\n", encoding="utf-8")
    table = read_table(tmp_path / "a.csv", "table", 1000, lambda cells: "name" in cells)
    assert (table.header, table.rows, table.delimiter) == (
        ["name", "low limit"],
        [Row(4, ["rail", "3,1"])],
        ";",
    )


@given(
    st.lists(st.sampled_from(["serial", "1", "07", "A", ",", ";", '"', "\n", "\t", " ", "'", "=", "sep="]))
)
def test_any_text_gives_numbers_or_a_message(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any-list.csv"
    path.write_text("".join(pieces), encoding="utf-8")
    try:
        assert all(number and number.isprintable() for number in read_list(path))
    except ConfigError as error:
        assert str(path) in str(error)
