import errno
import sys
import threading
from pathlib import Path

import pytest

from pytest_devices._common import files


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows refuses to move an open file")
@pytest.mark.parametrize("held", ["new", "folder/old"])
def test_a_file_that_a_scanner_has_open_is_waited_for(tmp_path, held):
    def scan(path):
        threading.Timer(0.3, path.open("rb").close).start()

    new, old = tmp_path / "new", tmp_path / "folder/old"
    old.parent.mkdir()
    new.write_text("new"), old.write_text("old")
    scan(tmp_path / held)
    files.rename(new, old)
    assert old.read_text() == "new"
    scan(old)
    files.delete(old)
    old.touch()
    scan(old)
    files.delete_folder(old.parent)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("code", "refusals", "tries"), [(errno.EACCES, 3, 4), (errno.ENOSPC, 3, 1)])
def test_only_a_refusal_that_may_pass_is_tried_again(tmp_path, monkeypatch, code, refusals, tries):
    calls = []

    def replace(source, target):
        calls.append(source)
        if len(calls) <= refusals:
            raise OSError(code, "refused")

    monkeypatch.setattr(Path, "replace", replace)
    try:
        files.rename(tmp_path / "a", tmp_path / "b")
    except OSError as error:
        assert error.errno == errno.ENOSPC
    assert len(calls) == tries


def test_a_file_that_stays_held_is_an_error_in_the_end(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "held")

    monkeypatch.setattr(files, "_PATIENCE", 0.02)
    monkeypatch.setattr(Path, "unlink", refuse)
    with pytest.raises(PermissionError):
        files.delete(tmp_path / "a")
    files.discard(tmp_path / "a")
