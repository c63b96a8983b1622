"""The cells of a workbook as text, with all that changes their meaning: formats, merging and hiding."""

import io
import zipfile
from importlib import import_module
from pathlib import Path

from pytest_devices._common.spelling import suggest
from pytest_devices._common.workbooks.sheet import Sheet, TooLargeError
from pytest_devices.errors import ConfigError

#: A workbook may unpack to this many times the limit on its file.
EXPANSION = 5
_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND_FILE))


def read_sheets(path: Path, data: bytes, what: str, limit: int, wanted: str | None) -> list[Sheet]:
    """The named sheet, or else each visible one."""
    names = []

    def is_wanted(name: str, visible: bool) -> bool:
        names.append(name)
        return visible if wanted is None else name.strip().lower() == wanted.strip().lower()

    try:
        reader = import_module(f"{__name__}.{_kind(data, limit * EXPANSION)}")
        sheets: list[Sheet] = list(reader.read(data, is_wanted))
    except TooLargeError as error:
        raise ConfigError(f"{path}: the {what} {error}. Is it the right file?") from None
    except Exception:  # the libraries pass on whatever a damaged part makes their parsers raise
        raise ConfigError(
            f"{path}: the {what} is damaged, has a password, or is no spreadsheet. "
            "Save it again as plain xlsx or CSV."
        ) from None
    if wanted is not None and not sheets:
        raise ConfigError(f"{path}: there is no sheet '{wanted}'. {suggest(wanted, names)}")
    return sheets


def _kind(data: bytes, limit: int) -> str:
    if data.startswith(_COMPOUND_FILE):
        return "xls"
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(each.file_size for each in archive.infolist()) > limit:
            raise TooLargeError(f"unpacks to more than the limit of {limit:,} bytes")
        return "ods" if "content.xml" in archive.namelist() else "xlsx"
