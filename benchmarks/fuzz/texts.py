"""Parsers of free text: what consoles, instruments, programs and scanners send."""

import contextlib
from functools import partial

from benchmarks.fuzz.wires import frames_in, parse_with, tell
from pytest_devices._common.labels import ScanLines, label_key, read_scan
from pytest_devices.devices import outputs
from pytest_devices.devices.console.screen import Screen, at_end, render
from pytest_devices.devices.console.settings import ConsoleSettings, readings
from pytest_devices.devices.scpi import protocol as scpi
from pytest_devices.devices.serial import protocol as lines
from pytest_devices.errors import DevicesError

LONGEST = 8192
_CONSOLE = ConsoleSettings(prompt=["uart:~$ ", r"\w+@\w+:\S*[#$] ", "=> "])


def console_screen(data):
    """\\1 starts and ends a typed line, and \\2 is a pause in what arrives, at which the text is taken."""
    assert "\x1b" not in render(data), "an escape code was left in the text"
    screen = Screen(_CONSOLE)
    for place, part in enumerate(data.split(b"\1")[:12]):
        if place % 2:
            screen.expect_echo(part.decode(errors="replace"), "END" if part.endswith(b"END") else None)
            continue
        for piece in part.split(b"\2")[:12]:
            *whole, rest = piece.split(b"\n")
            for line in [*(each + b"\n" for each in whole), rest]:
                screen.feed(line)
                screen.was_echo(line.endswith(b"\n"))
            screen.look_for_alarm()
            text = screen.text
            prompt = at_end(readings(_CONSOLE.prompt), screen.last_lines)
            assert screen.take(min(prompt, len(text))) + screen.text == text, "text was lost"
    outputs.last_words(data.decode(errors="replace"))


def console_requests(data):
    """Few lines, as the emulated wire takes quadratic time to queue hundreds of replies."""
    tell("console", *data[:600].splitlines(keepends=True)[:6], b"\n", prompt="# ")


def scpi_blocks(data):
    for find in (scpi.find_piece, partial(scpi.find_piece, in_fields=False)):
        frames_in(find, data)
    block = b"#%d%d%s" % (len(str(len(data))), len(data), data)
    assert scpi.find_piece(block + b"\n").message.block == data, "a block's bytes were changed"


def text_lines(data):
    for line in frames_in(lambda each: lines.find_line(each, "utf-8", b"> "), data + b"\n"):
        parse_with(line.text, lines.parse_number, scpi.holds_overload, scpi.error_code, scpi.parse_identity)
        parse_with(line.text, scpi.parse_reading, scpi.is_query, partial(scpi.without_header, query="VOLT1?"))
    tell("scpi", data[:600] + b"\n")


def scans(data):
    """However the bytes are cut up, the labels are the same, and reading one again changes nothing."""
    whole, pieces = ScanLines(), ScanLines()
    found = whole.feed(data) + whole.end()
    assert found == pieces.feed(data[:5]) + pieces.feed(data[5:]) + pieces.end()
    for text in (*found, data.decode(errors="replace")):
        key = label_key(text)
        with contextlib.suppress(DevicesError):
            if label := read_scan(text):
                assert read_scan(label) == label, "a label changes when it is read again"
                assert label_key(label) == key, "a scan and its label are two units"
            read_scan(text, r"B-\d{6}")


TARGETS = {
    console_screen: [
        b"\x1b[1;32muart:~$ \x1b[m\1kernel version\1kernel ver\2sion\r\nZephyr 3.7\r\nuart:~$ ",
        b"\1cat x; echo END\1\x1b]0;title\acat x; echo END\r\n[    1.000000] usb\r\nab\b\bc\nroot@b:~# ",
        b"=> \1a\1\1b\1a\r\n=> b\r\n\x1b[8D\x1b[JI (12) wifi: up\r\x1b[KKernel panic\r",
    ],
    console_requests: [b"\nroot\nuname -a; echo $? 'a' \"b\"\nreboot", b" \nprintenv\nsetenv a 1\nboot\n\3"],
    scpi_blocks: [b"#15hello\n", b':CURV #204\n\r\0\1,#13abc;"#11x"\r\n', b"#0abc\n1,2\n"],
    text_lines: [
        b'+9.9E37VDC\r\n-113,"Undefined header"\n> ',
        b"*IDN?\nVOLT 5;CURR 1;INST:NSEL 2;OUTP ON;MEAS:RES?",
        b":SOUR:VOLT1 600mV\n1.5e3 MOHM\nACME,PS1,7,1.0",
    ],
    scans: [
        *(each.encode() for each in ("]C0B-000001\tb-000001\r\n", "\uff22\u2013e\u0301\x1d1\x1b[A\u200b\n")),
        *("B-1\r\nB-2\r\n".encode(each) for each in ("utf-16", "utf-16-be", "utf-32-le")),
    ],
}
