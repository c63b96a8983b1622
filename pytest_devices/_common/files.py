"""Every rename and delete in the package, as Windows refuses both while another program has the file open.

A virus scanner, an indexer or a backup opens each new file for a moment, so a refusal is tried again.
"""

import contextlib
import errno
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

_PATIENCE = 3.0
_LONGEST_PAUSE = 0.1
# A folder is "not empty" until the last program has let go of a file that was deleted from it.
_MAY_PASS = (errno.EACCES, errno.EBUSY, errno.ENOTEMPTY)


def rename(source: Path, target: Path) -> None:
    """Replaces a file that is in the way, in one step."""
    _patiently(lambda: source.replace(target))


def delete(path: Path) -> None:
    """A file that is gone already is no error."""
    _patiently(lambda: path.unlink(missing_ok=True))


def discard(path: Path) -> None:
    """Delete a file that does no harm if it stays."""
    with contextlib.suppress(OSError):
        delete(path)


def delete_folder(folder: Path) -> None:
    """With all that it holds. A folder that is gone already is no error."""
    _patiently(lambda: shutil.rmtree(folder) if folder.exists() else None)


@contextlib.contextmanager
def scratch_folder(prefix: str = "pytest-devices-", inside: Path | None = None) -> Iterator[Path]:
    """A new folder, deleted afterwards as far as it can be."""
    folder = Path(tempfile.mkdtemp(prefix=prefix, dir=inside))
    try:
        yield folder
    finally:
        try:
            delete_folder(folder)
        except OSError:
            shutil.rmtree(folder, ignore_errors=True)


def _patiently(action: Callable[[], object]) -> None:
    deadline, pause = time.monotonic() + _PATIENCE, 0.002
    while True:
        try:
            action()
            return
        except OSError as error:
            may_pass = error.errno in _MAY_PASS or (isinstance(error, PermissionError) and not error.errno)
            if not may_pass or time.monotonic() >= deadline:
                raise
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)
