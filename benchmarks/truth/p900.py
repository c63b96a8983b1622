"""What must be true of an emulated P900 whose run says `pass`."""

import hashlib
import re

from pytest_devices.devices.p900.parameters import BY_NAME, encode_value


def problems(emulator, record: dict) -> list[str]:
    modem, info = emulator.local, record["info"]
    wanted = str(record["params"]["version"]).removeprefix("v")
    found = []
    if modem.dead:
        found.append("the modem is dead")
    if not re.match(rf"v?{re.escape(wanted)}(\s|$)", modem.version):
        found.append(f"it runs {modem.version!r}, not {wanted}")
    if modem.mac != record["serial"] or set(modem.mac) in ({"0", ":"}, {"F", ":"}):
        found.append(f"its MAC address is {modem.mac}, and the record says {record['serial']}")
    if info["flashed"] and not _holds(modem.installed_image or b"", info["image_sha256"]):
        found.append("the image in the record is not the one installed")
    if emulator.wrong_logins:
        found.append(f"it has seen {emulator.wrong_logins} wrong passwords")
    found += [
        f"{name} is not saved as {value!r}"
        for name, value in info["profile"].items()
        if modem.memory.saved[name] != encode_value(BY_NAME[name], value)
    ]
    return found


def _holds(padded: bytes, sha256: str) -> bool:
    """The image's own last bytes may be 0xFF, like the padding."""
    lengths = range(max(len(padded.rstrip(b"\xff")), len(padded) - 127), len(padded) + 1)
    return any(hashlib.sha256(padded[:length]).hexdigest() == sha256 for length in lengths)
