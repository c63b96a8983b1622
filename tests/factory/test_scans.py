"""One label is one unit, however it was scanned."""

import pytest

from pytest_devices._common.labels import ScanError, ScanLines, label_key, read_scan

SPELLINGS = {
    "B-1": [
        *("B-1", " B-1\t", "B-1\r\n", "B-1\tB-1", "B-1\tb-1\t\n", "\x02B-1\x03", "\ufeffB-1", "B-\u200b1"),
        *("]C0B-1", "]c0B-1", "]d2\x1dB-1", "]Q3B-1\t]Q3B-1", "\uff22\uff0d\uff11", "B\u20131", "\x1b[AB-1"),
    ],
    "0104012345678901107A21S9": ["0104012345678901107A\x1d21S9", "]C10104012345678901107A\u241d21S9"],
    "Caf\xe9 1": ["Cafe\u0301\xa01"],
    "1212": ["1212"],
    "a]C0<b>": ["a]C0<b>"],
}


def test_every_spelling_gives_the_label_and_its_key():
    for label, scans in SPELLINGS.items():
        assert [read_scan(scan) for scan in scans] == [label] * len(scans)
        assert {label_key(scan) for scan in [*scans, label.swapcase()]} == {label.upper()}


def test_different_labels_keep_different_keys():
    labels = ["B-1", "B1", "B-01", "B 1", "B-1B-1", "007", "7", "B-1\tB-2", "]C0", "]C1", "板-1", "版-1"]
    assert len(set(map(label_key, labels))) == len(labels)


@pytest.mark.parametrize(
    ("scan", "words"),
    [
        ("B\x00-\x001", "cannot be decoded"),
        ("B-\udcff", "cannot be decoded"),
        ("B-\ufffd", "cannot be decoded"),
        ("B-2\x081", "cannot be decoded"),
        ("B-1\tB-2", "more than one"),
        ("]C0", "no label"),
        ("B" * 201, "at most 200"),
        ("B'1", "keyboard layout"),
    ],
    ids=range(8),
)
def test_what_is_no_label_is_refused(scan, words):
    with pytest.raises(ScanError, match=words) as refused:
        read_scan(scan, r"B-\d")
    assert str(refused.value).encode().decode().isprintable()


def test_a_pattern_undoes_caps_lock_and_may_spell_out_a_separator():
    assert read_scan("]c0aB-1", r"Ab-\d") == "Ab-1"
    assert read_scan("10A\x1d21B", r"10\w+\x1d21\w+") == "10A21B"
    assert read_scan(" \t\r\n", r"B-\d") is None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_a_piped_list_gives_its_labels_in_any_encoding_and_any_pieces(encoding):
    for mark in ("", "\ufeff"):
        data = f"{mark}B-1\r\n\r\n上-2\r\nB-3".encode(encoding)
        for size in (1, 3, 100):
            lines = ScanLines()
            pieces = [data[at : at + size] for at in range(0, len(data), size)]
            assert [line for piece in pieces for line in lines.feed(piece)] + lines.end() == [
                "B-1",
                "上-2",
                "B-3",
            ]


def test_a_short_answer_is_not_held_back_and_a_bad_byte_spoils_one_line():
    lines = ScanLines()
    assert lines.feed(b"y\n") == ["y"]
    assert lines.feed(b"B-\xe9\nB-2\n") == ["B-\ufffd", "B-2"]
