"""A number in one of Excel's formats, as text that keeps every digit and all that the format adds."""

import re
from decimal import Decimal

from pytest_devices._common.numerals import Stored

# Quoted text, an escaped character, a currency, what only pads or colours, digits, or a bare character.
_PIECE = re.compile(
    r'"(?P<quoted>[^"]*)"|\\(?P<escaped>.)|\[\$(?P<currency>[^\]-]*)[^\]]*\]|[_*].|\[[^\]]*\]|@'
    r"|(?P<digits>General|Standard|[.,]{0,9}[#?0][#?0.,]*(?:E[-+]0+)?(?:/[#?\d]+)?)|(?P<bare>.)",
    re.IGNORECASE | re.DOTALL,
)


def show_number(value: float, style: str) -> str:
    # A spreadsheet keeps 15 digits, so a longer whole number is shown as the estimate that it is.
    text = f"{value:.15g}"
    if style == "General":
        return Stored(text)
    if re.search(r"\[[<>=]", style) and re.search(r'["\\]|,(?![#0?])', style):
        return f"{text} in the format {style}"  # its unit depends on its size, so nothing will read it
    pieces = []
    for piece in _PIECE.finditer(style):
        if piece["bare"] == ";":
            break
        pieces.append(piece)
    places = [index for index, piece in enumerate(pieces) if piece["digits"]]
    if not places:
        return Stored(text)
    texts = [each["quoted"] or each["escaped"] or each["currency"] or each["bare"] or "" for each in pieces]
    if text.isdigit() and all(re.fullmatch("#*0+", pieces[place]["digits"]) for place in places):
        for place in reversed(places):
            width = pieces[place]["digits"].count("0")
            texts[place] = (text if place == places[0] else text[-width:]).zfill(width)
            text = text[:-width]
    else:
        last = pieces[places[-1]]["digits"]
        thousands = len(last) - len(last.rstrip(","))
        shift = 2 * any(piece["bare"] == "%" for piece in pieces) - 3 * thousands
        shown = f"{Decimal(text).scaleb(shift).normalize():f}" if shift else text
        texts[places[0] : places[-1] + 1] = [shown]
    return Stored("".join(texts).strip())
