"""The AT modem of an emulated GSM module, in text mode, with the commands that the firmware uses."""

import re

_OK = "\r\nOK\r\n"
_ERROR = "\r\nERROR\r\n"


class Radio:
    def __init__(self) -> None:
        self.present = True
        self.registered = True
        self.signal = 15
        #: Each SMS as (number, text).
        self.sent: list[tuple[str, str]] = []
        self.inbox: dict[int, tuple[str, str]] = {}
        self.commands: list[str] = []
        self._text_mode = False
        self._recipient: str | None = None

    def exchange(self, text: str) -> str:
        """The answer to a command line, or to a message that ends in Ctrl-Z."""
        if not self.present:
            return ""
        if self._recipient is not None:
            return self._send(text.removesuffix("\x1a"))
        command = text.strip()
        self.commands.append(command)
        if recipient := re.fullmatch(r'AT\+CMGS="(.+)"', command):
            self._recipient = recipient[1] if self._text_mode else None
            return "\r\n> " if self._text_mode else _ERROR
        if index := re.fullmatch(r"AT\+CMGD=([0-9]+)", command):
            return _OK if self.inbox.pop(int(index[1]), None) else _ERROR
        self._text_mode |= command == "AT+CMGF=1"
        listing = "".join(
            f'\r\n+CMGL: {number},"REC UNREAD","{sender}",,"14/10/19,12:00:00+00"\r\n{body}'
            for number, (sender, body) in self.inbox.items()
        )
        registration = '2,1,"00A1","1B2C"' if self.registered else "2,2"
        return {
            **dict.fromkeys(("AT", "AT+CREG=0", "AT+CREG=2", "AT+CMGF=1"), _OK),
            "AT+CREG?": f"\r\n+CREG: {registration}\r\n{_OK}",
            "AT+CSQ": f"\r\n+CSQ: {self.signal if self.registered else 99},0\r\n{_OK}",
            'AT+CMGL="ALL"': f"{listing}\r\n{_OK}",
        }.get(command, _ERROR)

    def _send(self, text: str) -> str:
        recipient, self._recipient = self._recipient, None
        if not (self.registered and recipient):
            return "\r\n+CMS ERROR: 331\r\n"
        self.sent.append((recipient, text))
        return f"\r\n+CMGS: {len(self.sent)}\r\n{_OK}"
