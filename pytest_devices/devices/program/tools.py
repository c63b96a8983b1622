"""Finds a program and the files given to it, and knows the ways of the common tools."""

import hashlib
import os
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from pytest_devices.errors import ConfigError


class Ways(NamedTuple):
    #: The arguments that make it print its version and do nothing else.
    version: tuple[str, ...] = ("--version",)
    #: What it prints when it fails for want of its probe, its port or a file, or is called wrongly.
    station_errors: tuple[str, ...] = ()


_WAYS = {
    "esptool": Ways(
        ("version",),
        ("Could not open .*port", "(?i)^ *usage: ", "No such file or directory", "Permission denied"),
    ),
    "openocd": Ways(
        station_errors=(
            "unable to find a matching CMSIS-DAP device",
            "Error: open failed",
            "No J-Link device found",
            "(?i)unable to open ftdi device",
            "LIBUSB_ERROR_(ACCESS|BUSY)",
            "Error: Can't find ",
            "couldn't (open|bind) ",
            "invalid command name",
            "Debug Adapter has to be specified",
        )
    ),
    "pyocd": Ways(station_errors=("No connected debug probes", "not recognized", "^usage: ")),
    "dfu-util": Ways(station_errors=("Could not open file", "LIBUSB_ERROR_ACCESS", "^Usage: ")),
    "jlinkexe": Ways((), ("Cannot connect to (the probe|J-Link)", "Failed to open file")),
    "jlink": Ways((), ("Cannot connect to (the probe|J-Link)", "Failed to open file")),
    "ssh": Ways(("-V",), ("Host key verification failed", "Could not resolve hostname", "^usage: ")),
    "nrfjprog": Ways(),
    "probe-rs": Ways(),
    "st-flash": Ways(),
}
_INTERPRETER = re.compile(r"python[\d.]*w?|py|sh|bash|dash|perl|node")
_TAKES_VERSION = re.compile(rb"""["'\0]--version["'\0]|--version ?[)|\]]""")
_IMAGE = re.compile(r"(?i).+\.(bin|hex|ihex|elf|axf|uf2|dfu|srec|s19|img)")
_LARGEST_SCRIPT = 20_000_000
# The exit codes of a POSIX shell, and of cmd.exe, for a command that is missing or cannot be run.
_NOT_STARTED = (126, 127, 9009)


def _stem(word: str) -> str:
    return re.sub(r"\.(exe|py|bat|cmd)$", "", PureWindowsPath(word).name.lower())


def _tool_of(command: Sequence[str]) -> list[str]:
    """The words that start the tool: its name, after its interpreter's if it has one."""
    if _INTERPRETER.fullmatch(_stem(command[0])):
        for place, word in enumerate(command[1:], 1):
            if word == "-c":
                break
            if not word.startswith("-"):
                return list(command[: place + 1])
    return list(command[:1])


def _ways_of(command: Sequence[str]) -> Ways | None:
    return _WAYS.get(_stem(_tool_of(command)[-1]))


def station_errors(command: Sequence[str]) -> list[str]:
    """What the tool prints when it fails through no fault of the unit."""
    ways = _ways_of(command) or Ways()
    # What ssh prints of this kind comes from the unit.
    return [*ways.station_errors, *([] if _is_remote_shell(command) else [_not_installed(command)])]


def could_not_start(command: Sequence[str], code: int | None) -> bool:
    """Whether a script has ended for want of a program that it calls."""
    return code in _NOT_STARTED and not _is_remote_shell(command)


def _is_remote_shell(command: Sequence[str]) -> bool:
    return _stem(command[0]) in ("ssh", "sshpass", "plink", "adb")


def _not_installed(command: Sequence[str]) -> str:
    script = re.escape(_tool_of(command)[-1])
    return (
        "No module named |can't open file '|error while loading shared libraries"
        f"|{script}: No such file|cannot open {script}"
    )


def version_command(command: Sequence[str], program: str, folder: Path) -> list[str]:
    """Empty unless it is safe to ask: a script that ignores its arguments would flash a unit instead."""
    tool = _tool_of(command)
    if ways := _ways_of(command):
        return [*tool, *ways.version] if ways.version else []
    try:
        with (folder / (program if len(tool) == 1 else tool[-1])).open("rb") as file:
            return [*tool, "--version"] if _TAKES_VERSION.search(file.read(_LARGEST_SCRIPT)) else []
    except (OSError, ValueError):
        return []


def find_program(name: str, folder: Path, environment: Mapping[str, str], device: str) -> str:
    """A path starts from the station file. A bare name is on the PATH, or installed with this Python."""
    import sysconfig

    spelt = os.path.expanduser(name.replace("\\", "/"))  # noqa: PTH111, as pathlib's raises on ~stranger
    if "/" in spelt:
        path = folder / spelt
        found = shutil.which(path.name, path=path.parent)
        cure = f"Correct 'devices.{device}.command'; a path in it starts from the station file."
        if not found and os.path.isfile(path):  # noqa: PTH113, as pathlib's raises on a long name
            raise ConfigError(
                f"{device}: the program {path} cannot be run. Make it executable, or name its interpreter "
                "first in 'command'."
            )
    else:
        places = [environment.get("PATH", os.defpath), sysconfig.get_path("scripts")]
        found = shutil.which(spelt, path=os.pathsep.join(places))
        cure = f"Install it, or give its whole path in 'devices.{device}.command'."
        if " " in spelt:
            cure = "No shell splits the command, so make each of its words an item of the list."
    if not found:
        raise ConfigError(f"{device}: the program '{name}' was not found. {cure}")
    return str(Path(found).absolute())


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113, as pathlib's raises on an argument too long for a name


def _names_in(word: str) -> Iterator[str]:
    """Tools take files as in `--file=a.bin`, `flash:w:a.hex:i` and `program {a b.elf} verify`."""
    yield word
    yield word.partition("=")[2]
    yield from re.findall(r"""[{"']([^{}"']+)[}"']""", word)
    yield from re.findall(r"""(?:\b[A-Za-z]:(?=[\\/]))?[^\s,;:=@{}"']+""", word)


def hash_files(words: Sequence[str], folder: Path) -> dict[str, str]:
    """The SHA-256 of each file that the arguments name, by its path."""
    hashes = {}
    for word in words:
        for name in [word] if _is_file(folder / word) else filter(None, _names_in(word)):
            if _is_file(path := folder / name) and path.as_posix() not in hashes:
                try:
                    with path.open("rb") as file:
                        hashes[path.as_posix()] = hashlib.file_digest(file, "sha256").hexdigest()
                except OSError as error:
                    raise ConfigError(f"Cannot read {path}: {error.strerror}. Check its rights.") from None
    return hashes


def missing_images(words: Sequence[str], folder: Path) -> list[str]:
    """Firmware that the arguments name and that is not there, which is no fault of the unit."""
    missing = []
    for word in words:
        images = [folder / name for name in _names_in(word) if _IMAGE.fullmatch(name)]
        if images and not any(map(_is_file, images)):
            missing.append(str(images[-1]))
    return missing
