"""Finds what was sent among what comes back. No I/O."""

import re

#: A terminal's codes for colours, the cursor, modes and the window's title.
ESCAPE = rb"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\r\n]*(?:\x07|\x1b\\)|[ -/]+[0-~]|[0-Z\\^-~])"
# Where a long line wraps, a line editor adds a space or a line end, and may repeat the next character.
_WRAP = rb"(?:%s| \x08| ?\r\n?)*" % ESCAPE
# A line that ends at the last column is wrapped all the same, and bash then goes up and draws its row again.
_END = rb"(?:%s)*(?: \r(?:\x1b\[A[^\r\n]*|(?:%s)*)\r*\n| *\r*\n|\r)" % (ESCAPE, ESCAPE)
_LONGEST_EDITED_LINE = 4096


def terminal_echo(sent: bytes) -> re.Pattern[bytes]:
    """A line as a terminal repeats it: with a line end of its own choice, and perhaps wrapped."""
    line = sent.rstrip(b"\r\n")
    body = re.escape(line)
    if len(line) <= _LONGEST_EDITED_LINE:
        characters = (re.escape(bytes([each])) for each in line)
        body = _WRAP.join(rb"%s(?:\r%s)?" % (each, each) for each in characters)
    return re.compile(body if line == sent else body + _END)


def find_echo(echo: re.Pattern[bytes] | bytes, buffer: bytes) -> tuple[int, int] | None:
    if isinstance(echo, bytes):
        return (start, start + len(echo)) if (start := buffer.find(echo)) >= 0 else None
    return found.span() if (found := echo.search(buffer)) else None
