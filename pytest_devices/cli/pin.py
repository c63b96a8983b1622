"""`pytest-devices pin`."""

import getpass
import json
import sys
from typing import Annotated

import typer

from pytest_devices._common import system
from pytest_devices._common.labels import ScanLines
from pytest_devices.errors import ConfigError
from pytest_devices.station.people import hash_pin


def command(name: Annotated[str, typer.Argument(help="The supervisor's name.")] = "Supervisor") -> None:
    """Ask for a PIN, and print the line for [supervisors] in the station file. A pipe may give the PIN."""
    if system.is_keyboard():
        pin = getpass.getpass("PIN: ")
        if getpass.getpass("The same PIN again: ") != pin:
            raise ConfigError("The two PINs differ. Try again.")
    else:
        lines = ScanLines()
        pin = next(iter(lines.feed(sys.stdin.buffer.read()) + lines.end()), "")
    # With escapes, it survives any console's code page. TOML has none for the halves of a rare character.
    key = json.dumps(name.strip(), ensure_ascii=max(name, default="") <= "\uffff")
    print(f'{key} = "{hash_pin(pin)}"')
