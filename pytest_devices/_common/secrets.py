"""Keeps passwords out of everything that is shown or stored."""

MASK = "***"
_known: set[str] = set()


class Secret:
    """A password. It prints as a mask, and from now on `scrub` removes it from any text."""

    __slots__ = ("_value",)

    def __init__(self, value: str) -> None:
        self._value = value
        if value:
            _known.add(value)

    def reveal(self) -> str:
        return self._value

    def __repr__(self) -> str:
        return MASK


def scrub(text: str) -> str:
    for secret in sorted(_known, key=len, reverse=True):
        raw = secret.encode(errors="replace")
        for spelling in (secret, repr(secret)[1:-1], repr(raw)[2:-1]):
            text = text.replace(spelling, MASK)
        # The hex of a very short secret would match innocent frames.
        if len(raw) >= 4:
            for spelling in (raw.hex(), raw.hex(" ")):
                text = text.replace(spelling, MASK).replace(spelling.upper(), MASK)
    return text


def scrub_bytes(data: bytes) -> bytes:
    for secret in sorted(_known, key=len, reverse=True):
        data = data.replace(secret.encode(errors="replace"), MASK.encode())
    return data
